//! Turns a frame's content into its payload.

use crate::base::bytes::Buffer;
use crate::format::{Method, Piece};
use crate::huffman::Grain;
use crate::lz::Level;
use crate::{huffman, lz};

#[derive(Debug, Default)]
pub(super) struct Payload {
    pub method: Method,
    pub bytes: Buffer,
    pub crc: u32,
}

impl Payload {
    pub fn new(method: Method, bytes: Buffer) -> Payload {
        Payload { method, crc: crc32fast::hash(&bytes), bytes }
    }
}

#[derive(Default)]
pub(super) struct Packer {
    huffman: huffman::Encoder,
    lz: lz::Encoder,
}

impl Packer {
    /// Packs `content`, which is `pieces` end to end, into the empty `out`, and fills
    /// in each piece's checksum and packed size.
    pub fn pack(
        &mut self,
        level: Level,
        mut pieces: Vec<&mut Piece>,
        content: &[u8],
        mut out: Buffer,
    ) -> Payload {
        let mut rest = content;
        for piece in &mut pieces {
            let (bytes, start);
            ((bytes, rest), start) = (rest.split_at(piece.len as usize), out.len());
            piece.crc = crc32fast::hash(bytes);
            if !level.finds_matches() {
                self.huffman.write_stream(bytes, Grain::COARSE, &mut out);
                piece.packed = (out.len() - start) as u32;
            }
        }
        assert!(rest.is_empty(), "the pieces cover the content");
        if !level.finds_matches() || content.is_empty() {
            return Payload::new(Method::Separate, out);
        }
        let lens: Vec<_> = pieces.iter().map(|piece| piece.len as usize).collect();
        let shares = self.lz.write(&mut self.huffman, level, content, &lens, &mut out);
        pieces.iter_mut().zip(shares).for_each(|(piece, share)| piece.packed = share as u32);
        Payload::new(Method::Shared, out)
    }
}
