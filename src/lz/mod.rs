//! LZ77 in front of the Huffman coder.
//!
//! A block is cut into sections. A section's matches become five byte streams, each coded by the
//! Huffman kernels, and a string of plain bits. Matches reach back to the start of the block.

mod codes;
mod decode;
mod encode;
mod finder;
mod level;
mod sequences;

pub(crate) use decode::{Bookmark, Decoder};
pub(crate) use encode::{Encoder, Layout};
pub use level::Level;

/// The longest block at levels 1 to 9. A position in it fits 24 bits.
pub(crate) const MAX_BLOCK: usize = 16 << 20;

/// The longest block for the optimal parser, whose positions have 26 bits.
pub(crate) const LONG_BLOCK: usize = 48 << 20;

/// The longest section that the format allows.
const MAX_SECTION: usize = 1 << 20;

/// A section's streams, in stored order.
pub(crate) const STREAM_NAMES: [&str; 5] =
    ["literals", "tokens", "offsets", "literal lengths", "match lengths"];

#[cfg(test)]
mod tests;
