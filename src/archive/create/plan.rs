//! Cuts the items into jobs of one frame each. The cuts depend on the input alone.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::Storing;
use crate::archive::pack::most_entries;
use crate::archive::pipeline::Weighed;
use crate::format::{Body, Record};
use crate::fs::{MetaReader, Opened, Reach};

pub(super) enum Job<'a> {
    Small(&'a [u32]),
    Slice(Slice),
    Unreadable(u32, io::Error),
}

/// How a slice knows that it is its file's last.
#[derive(Clone, Copy, Debug)]
pub(super) enum Ending {
    Not,
    /// It is, and this long a hole follows.
    Hole(u64),
    /// The size cannot be trusted, so by a read that comes short.
    IfShort,
}

/// One frame's worth of a long file.
pub(super) struct Slice {
    pub item: u32,
    pub opened: Arc<Opened>,
    /// The file's entry, in its first slice.
    pub start: Option<Record>,
    /// Each stretch of data, after the length of the hole before it.
    pub extents: Vec<(u64, Range<u64>)>,
    pub ending: Ending,
}

/// A file that is stored in slices.
pub(super) struct LongFile {
    item: u32,
    pub opened: Arc<Opened>,
    start: Option<Record>,
    slice_len: u64,
    /// Where the last slice ended.
    position: u64,
}

const MOST_EXTENTS: usize = 4096;

impl LongFile {
    pub fn open(
        storing: &Storing,
        reach: &mut Reach,
        metas: &mut MetaReader,
        item: u32,
    ) -> io::Result<LongFile> {
        let (anchor, path) = storing.place(item);
        let mut opened = reach.open(anchor, &path)?;
        opened.status.may_have_holes &= storing.tree.items[item as usize].seen.has_holes;
        let (size, usual) = (opened.status.size, storing.level.frame_len() as u64);
        let meta = metas.of_file(&opened).reported(&path, storing.run);
        let start = Record::Entry { path, meta, body: Body::Start(size) };
        // Longer frames for a huge file keep its index, which is held in memory, small.
        let slice_len = (size >> 16).next_power_of_two().clamp(usual, 8 << 20);
        Ok(LongFile { item, opened: Arc::new(opened), start: Some(start), slice_len, position: 0 })
    }

    fn slice(&mut self, extents: Vec<(u64, Range<u64>)>, ending: Ending) -> Slice {
        Slice {
            item: self.item,
            opened: self.opened.clone(),
            start: self.start.take(),
            extents,
            ending,
        }
    }

    /// The next slice, going by the file's size and holes.
    pub fn next_slice(&mut self) -> Slice {
        let (size, mut room, mut extents) = (self.opened.status.size, self.slice_len, Vec::new());
        while room > 0 && extents.len() < MOST_EXTENTS {
            let data = self.opened.next_data(self.position..size);
            if data.is_empty() {
                return self.slice(extents, Ending::Hole(size - self.position));
            }
            let len = room.min(data.end - data.start);
            extents.push((data.start - self.position, data.start..data.start + len));
            (self.position, room) = (data.start + len, room - len);
        }
        self.slice(extents, if self.position == size { Ending::Hole(0) } else { Ending::Not })
    }

    /// The next slice, for a reader that stops at the one that comes short.
    pub fn next_blind_slice(&mut self) -> Slice {
        self.position += self.slice_len;
        self.slice(vec![(0, self.position - self.slice_len..self.position)], Ending::IfShort)
    }
}

pub(super) struct Planner<'a> {
    storing: &'a Storing<'a>,
    items: &'a [u32],
    reach: Reach<'a>,
    metas: MetaReader,
    long: Option<LongFile>,
}

impl<'a> Planner<'a> {
    pub fn new(storing: &'a Storing, items: &'a [u32]) -> Planner<'a> {
        let metas = MetaReader::new(storing.options.meta_rules());
        Planner { storing, items, reach: storing.tree.places.reach(), metas, long: None }
    }

    pub fn next(&mut self) -> Weighed<Job<'a>> {
        if let Some(long) = &mut self.long {
            let (slice, weight) = (long.next_slice(), long.slice_len as usize);
            self.long.take_if(|_| !matches!(slice.ending, Ending::Not));
            return Some((Job::Slice(slice), weight));
        }
        let storing = self.storing;
        let mut room = storing.level.frame_len() as u64;
        let fits = |&&item: &&u32| {
            let len = storing.planned_len(item);
            let is_sparse = len > 0 && storing.tree.items[item as usize].seen.has_holes;
            room.checked_sub(len).filter(|_| !is_sparse).map(|left| room = left).is_some()
        };
        let count = self.items.iter().take(most_entries(storing.level)).take_while(fits).count();
        if count > 0 {
            let weight = storing.level.frame_len() - room as usize;
            return Some((Job::Small(self.items.split_off(..count)?), weight));
        }
        let item = *self.items.split_off_first()?;
        match LongFile::open(storing, &mut self.reach, &mut self.metas, item) {
            Ok(long) => self.long = Some(long),
            Err(error) => return Some((Job::Unreadable(item, error), 0)),
        }
        self.next()
    }
}
