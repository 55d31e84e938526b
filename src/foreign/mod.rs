//! Other people's formats, as sources and as takers.

mod cutter;
mod decode;
mod deflate;
mod gzip;
mod lookahead;
mod losses;
mod sniff;
mod tar;
mod zip;

pub(crate) use gzip::write_gzip;
pub(crate) use losses::Losses;
pub(crate) use sniff::{Kind, identify};
pub(crate) use tar::{OnResize, Purpose, Repeats, TarReader, write_tar};
pub(crate) use zip::{ZipReader, write_zip};
