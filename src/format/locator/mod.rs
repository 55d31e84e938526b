//! The locator: a tree of pages that says, for a [`Key`](super::Key), which frames to read.
//!
//! It holds nothing about an entry itself, so whatever a look-up yields comes from a catalog.

mod build;
mod check;
mod page;

pub(crate) use build::Builder;
pub(crate) use check::Stored;
pub(crate) use page::Page;

pub(crate) const MISLEADS: &str = "the index's locator and the frames disagree";
