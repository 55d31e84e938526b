//! A scanned tree, or standard input, as a source.
//!
//! `plan` cuts the items into jobs, `load` reads one on any thread, and `commit` hands the results on
//! in order and deals with what has changed since the scan.

mod alike;
mod commit;
mod context;
mod load;
mod plan;
mod relations;
mod sketch;
mod source;
mod stdin;

pub(crate) use alike::arrange;
pub(crate) use relations::{Relations, examine};
pub(crate) use source::TreeEntries;
pub(crate) use stdin::StdinEntry;
