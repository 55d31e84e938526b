//! An archive's bytes, wherever they are: read at an offset or as a stream, and written in order.
//!
//! Nothing here knows what the bytes mean.

mod local;
mod location;
mod lock;
mod output;
mod volume;

pub(crate) use local::is_bad_sector;
pub(crate) use location::{Access, ByteStream, Location};
pub(crate) use lock::lock_archive;
pub use output::Output;
pub(crate) use output::{BLOCK, OpenOutput, OutputIdentity};
pub(crate) use volume::{UNREADABLE, Volume};
