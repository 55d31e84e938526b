//! Finds what there is to archive.
//!
//! The whole tree is listed before any content is read. That fixes the order and the frames
//! whatever the thread count, gives the progress bar its total, and finds files of equal size.

mod root;
mod roots;
mod rules;
mod seen;
mod shard;
mod tree;
mod walk;

pub(crate) use roots::Roots;
pub(crate) use rules::ScanRules;
pub(crate) use seen::Seen;
pub(crate) use tree::{Item, ItemId, Tree};
