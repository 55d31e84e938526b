//! Makes a frame of each batch.

use std::ops::Range;
use std::sync::Mutex;

use super::frames::FrameWriter;
use super::numbers::Numbers;
use super::pack::{Packer, Payload};
use crate::base::bytes::{Buffer, Corrupt};
use crate::base::locks::{into_inner, lock};
use crate::base::paths::to_path;
use crate::entries::{Batch, BatchRules, EntrySource, Member, Reference, Step, Taker};
use crate::format::{Body, EntryId, EntryNumber, Piece, Record};
use crate::lz::Level;
use crate::pool::Run;
use crate::report::{Error, Reporter, Result};

/// What messages call a member whose path is only a stand-in.
pub(crate) struct TrueName(pub Option<Vec<u8>>);

impl From<()> for TrueName {
    fn from((): ()) -> TrueName {
        TrueName(None)
    }
}

/// Stores all of `source` at `level`, and returns the numbers of the entries that are complete.
pub(crate) fn store(
    run: &Run,
    source: impl EntrySource<Ticket: Into<TrueName>>,
    level: Level,
    writer: &mut FrameWriter,
) -> Result<Numbers> {
    let state = Mutex::new(State { writer, numbers: Numbers::default(), open: None });
    let taker = ArchiveTaker { run, level, state };
    source.feed(run, &taker)?;
    Ok(into_inner(taker.state).numbers)
}

struct ArchiveTaker<'a, 'b, 'c> {
    run: &'a Run<'a>,
    level: Level,
    state: Mutex<State<'a, 'b, 'c>>,
}

struct State<'a, 'b, 'c> {
    writer: &'a mut FrameWriter<'b, 'c>,
    numbers: Numbers,
    open: Option<OpenFile>,
}

/// A file that is started and not finished.
struct OpenFile {
    id: EntryId,
    number: EntryNumber,
    path: Vec<u8>,
    len: u64,
}

struct Packed {
    /// One for each step that has one.
    pieces: Vec<Piece>,
    payload: Payload,
}

impl<T: Into<TrueName>> Taker<T> for ArchiveTaker<'_, '_, '_> {
    type Tools = Packer;
    type Prepared = Packed;

    fn rules(&self) -> BatchRules {
        BatchRules::for_level(self.level)
    }

    fn tools(&self) -> Packer {
        Packer::default()
    }

    fn prepare(&self, packer: &mut Packer, batch: &Batch<T>, content: &mut Buffer) -> Packed {
        let ranges: Vec<_> =
            batch.steps.iter().filter_map(Step::piece).flatten().cloned().collect();
        let piece = |range: &Range<usize>| Piece { len: range.len() as u32, ..Piece::default() };
        let mut pieces: Vec<_> = ranges.iter().map(piece).collect();
        // An archive's pieces may repeat or have others between them. Any other source's abut.
        let end = ranges.iter().try_fold(0, |end, range| (range.start == end).then_some(range.end));
        let mut gathered: Vec<u8>;
        let bytes = match end {
            Some(end) => &mut content[..end],
            None => {
                gathered = ranges.into_iter().flat_map(|range| &content[range]).copied().collect();
                &mut gathered
            }
        };
        let payload =
            packer.pack(self.level, pieces.iter_mut().collect(), bytes, self.run.buffer());
        Packed { pieces, payload }
    }

    fn commit(&self, steps: Vec<Step<T>>, Packed { pieces, payload }: Packed) -> Result<()> {
        let state = &mut *lock(&self.state);
        let (mut pieces, mut number) = (pieces.into_iter(), state.writer.number);
        let mut records = Vec::with_capacity(steps.len());
        for step in steps {
            let step = step.map_piece(|span| span.map(|_| pieces.next().expect("it was packed")));
            records.extend(state.record(self.run, step, &mut number)?);
        }
        state.writer.write(&records, &payload).map(|()| self.run.recycle(payload.bytes))
    }
}

fn intact(piece: Result<Piece, Corrupt>, path: &[u8]) -> Result<Piece> {
    piece.map_err(|source| Error::DamagedEntry { path: to_path(path), source })
}

impl State<'_, '_, '_> {
    /// The step's record. An entry takes `number`, but can be referred to only once it is complete.
    fn record<T: Into<TrueName>>(
        &mut self,
        run: &Run,
        step: Step<T, Result<Piece, Corrupt>>,
        number: &mut EntryNumber,
    ) -> Result<Option<Record>> {
        let unopened = "a source opens a file before its data";
        Ok(Some(match step {
            Step::Whole(member, piece) => {
                let piece = piece.map_or(Ok(Piece::default()), |it| intact(it, &member.path))?;
                return Ok(self.whole(run, member, piece, number));
            }
            Step::Open(Member { id, path, meta, body, ticket, .. }) => {
                let shown = ticket.into().0.unwrap_or_else(|| path.clone());
                self.open = Some(OpenFile { id, number: number.take(), path: shown, len: 0 });
                Record::Entry { path, meta, body }
            }
            Step::Data { hole, piece } => {
                let open = self.open.as_mut().expect(unopened);
                let piece = intact(piece, &open.path)?;
                open.len += hole + u64::from(piece.len);
                Record::Piece { hole, piece }
            }
            Step::Close { hole } => {
                let open = self.open.take().expect(unopened);
                self.numbers.set(open.id, open.number);
                run.entry(&open.path, Some(open.len + hole));
                Record::Finish { hole }
            }
            Step::Abandon => {
                self.open.take().expect(unopened);
                Record::Abandon
            }
            Step::Withdrawn => return Ok(None),
        }))
    }

    fn whole<T: Into<TrueName>>(
        &mut self,
        run: &Run,
        member: Member<T>,
        piece: Piece,
        number: &mut EntryNumber,
    ) -> Option<Record> {
        let target = member.reference.as_ref().map(|reference| match *reference {
            Reference::HardLink { first: id, .. } | Reference::CopyOf(id) => self.numbers.get(id),
            Reference::CopyOfStored(number) => Some(number),
        });
        if target == Some(None) {
            run.problem(member.orphaned());
            return None;
        }
        self.numbers.set(member.id, number.take());
        let size = if member.has_content() { Some(piece.len.into()) } else { member.file_size() };
        let Member { path, meta, body, reference, ticket, .. } = member;
        run.entry(ticket.into().0.as_ref().unwrap_or(&path), size);
        Some(match (reference, target.flatten(), body) {
            (Some(Reference::HardLink { .. }), Some(target), _) => {
                Record::HardLink { path, target }
            }
            (_, Some(target), _) => Record::Entry { path, meta, body: Body::Copy(target) },
            (.., Body::Start(_)) => Record::Entry { path, meta, body: Body::File(piece) },
            (.., body) => Record::Entry { path, meta, body },
        })
    }
}
