//! Our format as a taker: entries to frames, and frames from one archive to the next.

mod carry;
mod copy;
mod frames;
mod listing;
mod numbers;
mod pack;
mod taker;

pub(crate) use copy::copy_entries;
pub(crate) use frames::FrameWriter;
pub(crate) use numbers::Numbers;
pub(crate) use taker::{TrueName, store};
