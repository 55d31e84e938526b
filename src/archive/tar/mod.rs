//! Converts to and from tar.
//!
//! The `tar` crate writes headers. It does not read them here: it takes long names of any size into
//! memory, splits pax values at newlines, fills holes with zeros, and refuses blank numbers and
//! unusual `ustar` versions that GNU tar and bsdtar accept.

mod blocks;
mod claims;
mod export;
mod fields;
mod header;
mod import;
mod member;
mod members;
mod oddities;
mod order;
mod pax;
mod sparse;

pub(super) use export::export;
pub(super) use import::import;

const BLOCK: u64 = 512;

/// The most that may describe one member: long names, pax records and sparse maps.
const MOST_EXTENDED: u64 = 32 << 20;

/// The zeros that follow `len` bytes of data.
fn padding(len: u64) -> usize {
    (len.wrapping_neg() % BLOCK) as usize
}
