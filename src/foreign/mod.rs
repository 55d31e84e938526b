//! Other people's formats, as sources and as takers.

mod tar;

pub(crate) use tar::{Repeats, TarReader, write_tar};
