//! A frame from which the repeats have been taken out, and that is not packed yet.

use std::ops::Range;

use super::known::{Chunk, Home, Known};
use super::pack::{Packer, Payload};
use crate::base::bytes::Buffer;
use crate::format::{Body, EntryNumber, Piece, Record, Spot};
use crate::lz::Level;

pub(super) struct Draft {
    records: Vec<Record>,
    /// What the records' pieces and repeats stand for, end to end.
    pub content: Buffer,
}

/// Chunks that are stored side by side, here or earlier.
struct Segment {
    len: usize,
    home: Home,
    is_new: bool,
}

/// Follows the records that go to an archive, and turns the chunks that it knows into repeats.
pub(super) struct Drafter<'a> {
    known: &'a mut Known,
    /// Of the next entry.
    number: EntryNumber,
    /// The bytes of the last entry so far.
    len: u64,
}

impl<'a> Drafter<'a> {
    pub fn new(known: &'a mut Known, number: EntryNumber) -> Drafter<'a> {
        Drafter { known, number, len: 0 }
    }

    /// `chunks` has those of each of the records' pieces.
    pub fn draft(
        &mut self,
        records: Vec<Record>,
        chunks: Vec<Vec<Chunk>>,
        content: Buffer,
    ) -> Draft {
        let (mut chunks, mut out) = (chunks.into_iter(), Vec::with_capacity(records.len()));
        for mut record in records {
            if record.takes_number() {
                (self.number.0, self.len) = (self.number.0 + 1, 0);
            }
            let hole = if let Record::Piece { hole, .. } = record { hole } else { 0 };
            self.len += hole;
            let segments =
                record.piece_mut().and_then(|_| chunks.next()).map(|it| self.segments(&it));
            match (segments.filter(|all| all.iter().any(|it| !it.is_new)), record) {
                (None, record) => out.push(record),
                (Some(segments), Record::Entry { path, meta, .. }) => {
                    out.push(Record::Entry { path, meta, body: Body::Start(self.len) });
                    out.extend(to_records(segments, 0).chain([Record::Finish { hole: 0 }]));
                }
                (Some(segments), _) => out.extend(to_records(segments, hole)),
            }
        }
        Draft { records: out, content }
    }

    fn segments(&mut self, chunks: &[Chunk]) -> Vec<Segment> {
        let mut segments: Vec<Segment> = Vec::new();
        for chunk in chunks {
            let found = self.known.find(chunk);
            let next = segments.last().map(|last| (last.home.after(last.len), last.is_new));
            let (home, is_new) = match (found, next) {
                (Some(home), _) => (home, false),
                (None, Some((home, true))) => (home, true),
                (None, _) => {
                    let spot = Spot { entry: EntryNumber(self.number.0 - 1), offset: self.len };
                    (self.known.new_piece(spot), true)
                }
            };
            if is_new {
                self.known.insert(chunk, home);
            }
            match segments.last_mut().filter(|_| next == Some((home, is_new))) {
                Some(last) => last.len += chunk.len,
                None => segments.push(Segment { len: chunk.len, home, is_new }),
            }
            self.len += chunk.len as u64;
        }
        segments
    }
}

fn to_records(segments: Vec<Segment>, mut hole: u64) -> impl Iterator<Item = Record> {
    segments.into_iter().map(move |Segment { len, home, is_new }| {
        let (hole, piece) =
            (std::mem::take(&mut hole), Piece { len: len as u32, ..Piece::default() });
        if is_new {
            Record::Piece { hole, piece }
        } else {
            Record::Repeat { hole, piece, from: home.spot() }
        }
    })
}

impl Draft {
    /// Packs it into the empty `out`. Its content is spoilt.
    pub fn pack(
        &mut self,
        packer: &mut Packer,
        level: Level,
        out: Buffer,
    ) -> (Vec<Record>, Payload) {
        let (mut records, content) = (std::mem::take(&mut self.records), &mut self.content[..]);
        let (mut read, mut kept) = (0, 0);
        let mut take = |piece: &Piece| -> Range<usize> {
            read += piece.len as usize;
            read - piece.len as usize..read
        };
        for record in &mut records {
            if let Record::Repeat { piece, .. } = record {
                piece.crc = crc32fast::hash(&content[take(piece)]);
            } else if let Some(range) = record.piece_mut().map(|piece| take(piece)) {
                if range.start != kept {
                    content.copy_within(range.clone(), kept);
                }
                kept += range.len();
            }
        }
        let pieces = records.iter_mut().filter_map(Record::piece_mut).collect();
        let payload = packer.pack(level, pieces, &mut content[..kept], out);
        (records, payload)
    }
}
