//! Where data and parity lie. A block's *number* counts all blocks, and its *index* only those of data.
//!
//! A group's parity comes after the next group's data. So data never waits, a block's place does
//! not depend on the archive's length, and the last group can take in a short remainder, which
//! alone would get too little parity to outlast a burst.

use std::fmt;
use std::ops::Range;

/// Data blocks in each group but the last, which has fewer than twice as many. Unit tests have
/// small groups, so that they can try every length around their bounds.
pub(super) const GROUP: u64 = if cfg!(test) { 40 } else { 8192 };

/// How much repair data an archive has, as a share of its size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Parity(u8);

impl Parity {
    /// No repair data.
    pub const NONE: Parity = Parity(0);

    /// `None` if `percent` is over 100.
    pub fn new(percent: u8) -> Option<Parity> {
        (percent <= 100).then_some(Parity(percent))
    }

    /// From 0 to 100.
    pub fn percent(self) -> u8 {
        self.0
    }
}

impl fmt::Display for Parity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", self.0)
    }
}

/// All that the layout depends on, but for the length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::storage) struct Spec {
    /// Never none.
    pub parity: Parity,
    /// It is made for an encrypted file, which is lost 16 blocks at a time.
    pub for_chunks: bool,
}

impl Spec {
    /// The parity blocks for a group of `data` blocks. The least is what one bad sector can cost.
    pub(super) fn count(self, data: u64) -> u64 {
        (data * u64::from(self.parity.0)).div_ceil(100).max(if self.for_chunks { 32 } else { 2 })
    }

    pub(super) fn number(self, index: u64) -> u64 {
        index + self.count(GROUP) * (index / GROUP).saturating_sub(1)
    }

    /// The data blocks before the block `number`, if the data go on that far.
    pub(super) fn data_before(self, number: u64) -> u64 {
        let Some(rest) = number.checked_sub(2 * GROUP) else { return number };
        let period = GROUP + self.count(GROUP);
        (2 + rest / period) * GROUP + (rest % period).saturating_sub(self.count(GROUP))
    }

    /// Whether the block `number` holds data, if they go on that far.
    pub(super) fn is_data(self, number: u64) -> bool {
        self.number(self.data_before(number)) == number
    }
}

/// The layout of one archive.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub spec: Spec,
    /// The number of data blocks.
    pub data: u64,
    /// The end was found. If not, `data` is as many as there is room for.
    pub has_end: bool,
}

/// Blocks that protect each other.
#[derive(Clone, Debug)]
pub(super) struct Group {
    /// Indices.
    pub data: Range<u64>,
    /// Numbers. It is empty for the last group, if the end was not found.
    pub parity: Range<u64>,
    pub is_last: bool,
}

impl Shape {
    pub fn groups(self) -> u64 {
        (self.data / GROUP).max(1)
    }

    pub fn group_of(self, index: u64) -> u64 {
        (index / GROUP).min(self.groups() - 1)
    }

    pub fn group(self, at: u64) -> Group {
        let (spec, is_last) = (self.spec, at + 1 == self.groups());
        let data = at * GROUP..if is_last { self.data } else { (at + 1) * GROUP };
        let start =
            if is_last { spec.number(data.end) } else { spec.number(data.end + GROUP - 1) + 1 };
        let count = if is_last && !self.has_end { 0 } else { spec.count(data.end - data.start) };
        Group { data, parity: start..start + count, is_last }
    }

    /// The number of all blocks.
    pub fn end(self) -> u64 {
        self.group(self.groups() - 1).parity.end
    }
}
