//! Zip, as a source and as a taker. The `rawzip` crate reads and writes its records.

mod content;
mod end;
mod header;
mod local;
mod meta;
mod names;
mod open_member;
mod reader;
mod source;
mod taker;
mod window;
mod writer;

pub(super) use end::has_end;
pub(crate) use reader::ZipReader;
pub(crate) use taker::write_zip;
