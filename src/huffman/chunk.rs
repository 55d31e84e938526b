//! The chunk: a stretch of a stream that is stored one way.

use super::{Code, Counts};
use crate::base::bytes::{Buffer, Corrupt, Fields, require};

/// How a [`Chunk`] is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coding {
    /// As it is, because no code would have made it smaller.
    Raw,
    /// As one byte and a count.
    Run,
    /// With this code.
    Huffman(Box<Code>),
}

/// A stretch of packed data that has one table, or needs none.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Chunk {
    /// The bytes it decodes to.
    pub counts: Counts,
    /// How it is stored.
    pub coding: Coding,
    /// Its stored size in bytes: header, table, code bits and padding.
    pub packed: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Raw = 0,
    Run = 1,
    Huffman = 2,
}

/// Writes the header of a chunk of `len` bytes, where `rest` bytes of the stream are to come.
pub(super) fn write_header(out: &mut Buffer, kind: Kind, len: usize, rest: usize) {
    let len = if len == rest { 0 } else { len as u64 };
    out.varint(len << 2 | kind as u64);
}

pub(super) fn read_header(input: &mut Fields, rest: usize) -> Result<(Kind, usize), Corrupt> {
    let header = input.varint()?;
    let kind = match header & 3 {
        0 => Kind::Raw,
        1 => Kind::Run,
        2 => Kind::Huffman,
        _ => return Err(Corrupt("a chunk has an unknown kind")),
    };
    require(header >> 2 <= rest as u64, "a chunk is longer than its stream")?;
    Ok((kind, if header >> 2 == 0 { rest } else { (header >> 2) as usize }))
}
