//! A frame's content, decoded as far as it has been asked for.

use std::collections::HashSet;
use std::sync::Mutex;

use crate::base::bytes::{Buffer, require};
use crate::base::locks::lock;
use crate::entries::Span;
use crate::format::Placed;
use crate::lz::Bookmark;
use crate::reader::{Archive, Unpacker, payload_range};
use crate::report::{Problem, Result};

/// Memory and tables that go from one block to the next. Fresh memory costs as much as decoding.
#[derive(Default)]
pub(super) struct Tools {
    unpacker: Unpacker,
    payload: Buffer,
}

pub(super) struct Block {
    archive: Archive,
    frame: usize,
    /// Those of the frame that the archive's index knows. It is empty until the payload is read.
    pieces: Vec<Placed>,
    /// Where the first of them are in `content`.
    spans: Vec<Span>,
    pub content: Buffer,
    /// While there is more to decode.
    payload: Option<Buffer>,
    bookmark: Bookmark,
    /// The repeats that were found right: each one's start, length and checksum.
    repeats: Mutex<HashSet<[u32; 3]>>,
}

impl Block {
    /// `content` is any buffer.
    pub fn new(archive: Archive, frame: u32, mut content: Buffer) -> Block {
        content.clear();
        let (pieces, spans, payload, bookmark, repeats) = Default::default();
        Block { archive, frame: frame as usize, pieces, spans, content, payload, bookmark, repeats }
    }

    /// Where `placed` is, if `holder`, which has its bytes, has been decoded.
    pub fn span(&self, placed: &Placed, holder: &Placed) -> Option<Span> {
        let whole = self.spans.get(self.pieces.partition_point(|it| it.start < holder.start))?;
        Some(whole.clone().and_then(|whole| {
            let start = whole.start + (placed.start - holder.start) as usize;
            let span = start..start + placed.piece.len as usize;
            let key = [placed.start, placed.piece.len, placed.piece.crc];
            if !placed.is_own() && !lock(&self.repeats).contains(&key) {
                let is_intact = crc32fast::hash(&self.content[span.clone()]) == placed.piece.crc;
                require(is_intact, "its content fails its checksum")?;
                lock(&self.repeats).insert(key);
            }
            Ok(span)
        }))
    }

    /// Decodes at least the pieces that begin at `start` or before. Returns any damage to the head.
    pub fn decode(&mut self, start: u32, tools: &mut Tools) -> Result<Option<Problem>> {
        let (index, mut damage) = (&self.archive.index, None);
        let frame = &index.frames[self.frame];
        if self.pieces.is_empty() {
            let pieces: Vec<_> = index.own(&frame.pieces).copied().collect();
            let span = payload_range(frame, &pieces);
            // A block that is left half decoded keeps it, and counts only for its own length.
            if frame.is_resumable() && tools.payload.capacity() > 2 * span.len().max(64 << 10) {
                tools.payload = Buffer::default();
            }
            damage = self.archive.read_payload(frame, span, &mut tools.payload)?;
            (self.pieces, self.payload) = (pieces, Some(std::mem::take(&mut tools.payload)));
        }
        let Some(payload) = &self.payload else { return Ok(damage) };
        let rest = &self.pieces[self.spans.len()..];
        let due = &rest[..rest.partition_point(|it| it.start <= start || !frame.is_resumable())];
        let (content, bookmark) = (&mut self.content, &mut self.bookmark);
        self.spans.extend(tools.unpacker.unpack_on(frame, payload, due, content, bookmark));
        if let Some(payload) = self.payload.take_if(|_| due.len() == rest.len()) {
            tools.payload = payload;
        }
        Ok(damage)
    }
}
