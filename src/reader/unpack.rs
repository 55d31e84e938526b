//! Turns a payload back into checked content.

use std::ops::Range;

use crate::base::bytes::{Buffer, ENDS_EARLY, Fields, SLACK, require};
use crate::entries::Span;
use crate::format::{Frame, Method, Placed};
use crate::{huffman, lz};

/// The part of the frame's payload that `pieces`, in frame order, need.
pub(crate) fn payload_range(frame: &Frame, pieces: &[Placed]) -> Range<u32> {
    match (frame.packing.method, pieces.first(), pieces.last()) {
        (Method::Separate, Some(first), Some(last)) => {
            first.packed_start..last.packed_start + last.piece.packed
        }
        _ => 0..frame.header.payload_len,
    }
}

#[derive(Default)]
pub(crate) struct Unpacker {
    pub huffman: huffman::Decoder,
    pub lz: lz::Decoder,
    scratch: Buffer,
}

impl Unpacker {
    /// Decodes `pieces`, which are in frame order and may repeat, into the empty `out`. `payload`
    /// is their [`payload_range`], or as much of it as there is.
    ///
    /// Each piece stands or falls by its own checksum, so damage costs only what it touches.
    pub fn unpack(
        &mut self,
        frame: &Frame,
        payload: &[u8],
        pieces: &[Placed],
        out: &mut Buffer,
    ) -> Vec<Span> {
        self.unpack_on(frame, payload, pieces, out, &mut lz::Bookmark::default())
    }

    /// `unpack`, for the next pieces of a shared block without filters. `out`
    /// is as the last call with this `bookmark` left it.
    pub fn unpack_on(
        &mut self,
        frame: &Frame,
        payload: &[u8],
        pieces: &[Placed],
        out: &mut Buffer,
        bookmark: &mut lz::Bookmark,
    ) -> Vec<Span> {
        let end = |placed: &Placed| placed.range().end;
        let block = match (frame.packing.method, pieces.last()) {
            (Method::Shared, Some(last)) => {
                let len = frame.content_len as usize;
                self.lz.read(&mut self.huffman, payload, len, end(last), out, bookmark)
            }
            _ => Ok(()),
        };
        let base = payload_range(frame, pieces).start;
        let mut results = Vec::with_capacity(pieces.len());
        for repeats in pieces.chunk_by(|a, b| a == b) {
            let placed = &repeats[0];
            let range = match (frame.packing.method, block) {
                (Method::Separate, _) => self.read_separate(payload, placed, base, out),
                // With every section there, it was the end of the block that was wrong.
                (_, Err(error))
                    if end(placed) > out.len() || end(placed) == frame.content_len as usize =>
                {
                    Err(error)
                }
                _ => Ok(placed.range()),
            };
            let checked = range.and_then(|range| {
                for stretch in frame.packing.filters_in(placed.range()) {
                    stretch
                        .within(placed.range())?
                        .undo(&mut out[range.clone()], &mut self.scratch);
                }
                let intact = crc32fast::hash(&out[range.clone()]) == placed.piece.crc;
                require(intact, "its content fails its checksum").map(|()| range)
            });
            results.extend(std::iter::repeat_n(checked, repeats.len()));
        }
        results
    }

    fn read_separate(
        &mut self,
        payload: &[u8],
        placed: &Placed,
        base: u32,
        out: &mut Buffer,
    ) -> Span {
        let (start, len, packed) =
            (out.len(), placed.piece.len as usize, placed.piece.packed as usize);
        let rest = payload.get((placed.packed_start - base) as usize..).ok_or(ENDS_EARLY)?;
        // What follows the piece serves the kernels as slack, which saves a copy.
        let offered = rest.len().min(packed + SLACK);
        let mut input = Fields(&rest[..offered]);
        self.huffman.read_stream(&mut input, out.room(len + SLACK))?;
        require(offered - input.0.len() == packed, "its packed length is wrong")?;
        out.advance(len);
        Ok(start..start + len)
    }
}
