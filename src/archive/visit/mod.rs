//! Decodes entries on the pool and feeds them to a visitor: the heart of every reading operation.

mod jobs;
mod revisits;

use std::ops::Range;
use std::sync::Arc;

use jobs::{Job, Jobs, Step};
use revisits::Revisits;

use super::pipeline;
use super::run::Run;
use super::source::Input;
use super::unpack::{Unpacker, span};
use crate::bytes::{Buffer, Corrupt};
use crate::format::{Body, Id, Index, Meta};
use crate::fs::Witness;
use crate::paths::to_path;
use crate::{Error, Problem, Result};

/// An entry on its way through the pool. It gets content if its body is `Body::Start`.
pub(super) struct Member<T> {
    pub id: Id,
    pub path: Vec<u8>,
    pub meta: Meta,
    pub body: Body,
    pub extra: T,
    /// The bytes that it holds in names, which a job keeps within bounds.
    pub weight: usize,
}

impl<T> Member<T> {
    pub fn new(index: &Index, id: Id, extra: T) -> Member<T> {
        let (path, body) = (index.path(id), index.body(id));
        let weight = path.len() + if let Body::Symlink(target) = &body { target.len() } else { 0 };
        Member { id, path, meta: index.entry(id).meta.clone(), body, extra, weight }
    }

    pub fn file_size(&self) -> Option<u64> {
        if let Body::Start(size) = self.body { Some(size) } else { None }
    }
}

#[derive(Debug)]
pub(super) enum Failure {
    /// This entry is given up.
    Entry(Problem),
    /// The whole operation is.
    Fatal(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Fatal(error)
    }
}

pub(super) enum Opening<V: Visitor> {
    Wants(V::Sink),
    Done(V::Outcome),
}

pub(super) trait Visitor: Sync + Sized {
    type Extra: Send;
    /// What each thread keeps between entries.
    type Local: Send;
    /// A file that is being fed.
    type Sink: Send;
    type Outcome: Send;

    /// Whether all entries must come one at a time and in order. Those of many pieces always do.
    const IN_ORDER: bool;

    fn local(&self) -> Self::Local;
    fn open(
        &self,
        local: &mut Self::Local,
        member: &Member<Self::Extra>,
    ) -> Result<Opening<Self>, Failure>;
    /// Offsets ascend, and what they skip is a hole.
    fn write(
        &self,
        member: &Member<Self::Extra>,
        sink: &mut Self::Sink,
        offset: u64,
        data: &[u8],
    ) -> Result<(), Failure>;
    fn close(
        &self,
        member: &Member<Self::Extra>,
        sink: Self::Sink,
        size: u64,
    ) -> Result<Self::Outcome, Failure>;

    /// An opened file will not be completed. This is for a visitor that cannot take back its start.
    fn cut_short(&self, _member: &Member<Self::Extra>, _why: Corrupt) -> Result<()> {
        Ok(())
    }
}

/// What is left to do in order.
enum Ready<V: Visitor> {
    Finished(Member<V::Extra>, Result<V::Outcome, Failure>),
    Open(Member<V::Extra>),
    Data(u64, Result<Range<usize>, Corrupt>),
    Close(u64),
    Abandon,
}

struct Decoded<V: Visitor> {
    ready: Vec<Ready<V>>,
    content: Buffer,
    bytes: u64,
    damage: Option<Problem>,
}

const ABANDONED: Corrupt = Corrupt("the archive does not hold its end");

/// Visits the entries of `plan` in that order or, for a stream, all as they come.
///
/// `admit` sees each first, in order, and may turn it down. `done` hears of each, in order.
pub(super) fn visit<V: Visitor>(
    run: &Run,
    input: &mut Input,
    plan: &[Id],
    visitor: &V,
    admit: impl FnMut(&Index, Id) -> Result<Option<Member<V::Extra>>> + Send,
    done: impl FnMut(Member<V::Extra>, Result<V::Outcome, Problem>) + Send,
) -> Result<()> {
    let archive = if let Input::Indexed(archive) = input { Some(archive.clone()) } else { None };
    if let Some(archive) = &archive {
        let contents = plan.iter().filter_map(|&id| archive.index.content(id));
        run.planned(
            contents.fold(0, |sum, content| archive.index.stored_len(content).saturating_add(sum)),
        );
    }
    let revisits = archive.as_ref().map(|archive| (archive, Revisits::new(&archive.index, plan)));
    let mut jobs = Jobs::new(run, input, plan, admit);
    let mut feeder = Feeder { visitor, local: visitor.local(), open: None, done };
    let decode = |(unpacker, own, local): &mut (Unpacker, Buffer, V::Local), job: Job<V::Extra>| {
        let (mut content, mut damage, mut unpacked) = (run.buffer(), None, Vec::new());
        if let (Some(frame), Some((archive, revisits))) = (&job.frame, &revisits)
            && let Some(kept) =
                revisits.unpack(archive, unpacker, frame, &job.pieces, &mut content)?
        {
            (unpacked, damage) = kept;
        } else if let Some(frame) = &job.frame {
            let wanted = span(frame, &job.pieces);
            if let Some(archive) = &archive {
                damage = archive.read_payload(frame, wanted.clone(), own)?;
            }
            let payload = job
                .payload
                .as_ref()
                .map_or(&own[..], |whole| whole.get(wanted.start as usize..).unwrap_or_default());
            unpacked = unpacker.unpack(frame, payload, &job.pieces, &mut content);
        }
        job.payload.and_then(Arc::into_inner).into_iter().for_each(|payload| run.recycle(payload));
        let bytes = job.pieces.iter().map(|placed| u64::from(placed.piece.len)).sum();
        let ready = prepare(visitor, local, job.steps, unpacked, &content);
        Ok(Decoded { ready, content, bytes, damage })
    };
    let commit = |decoded: Decoded<V>| {
        decoded.damage.into_iter().for_each(|damage| run.problem(damage));
        decoded.ready.into_iter().try_for_each(|ready| feeder.feed(ready, &decoded.content))?;
        run.progress(decoded.bytes);
        run.recycle(decoded.content);
        Ok(())
    };
    let local = || (Unpacker::default(), Buffer::default(), visitor.local());
    pipeline::run(&run.pool, || jobs.next(), local, decode, commit)?;
    feeder.feed(Ready::Abandon, &[])
}

fn damaged<T>(member: &Member<T>, source: Corrupt) -> Failure {
    Failure::Entry(Problem::Damaged { path: to_path(&member.path), source })
}

/// Does what needs no order, and lists the rest.
fn prepare<V: Visitor>(
    visitor: &V,
    local: &mut V::Local,
    steps: Vec<Step<V::Extra>>,
    unpacked: Vec<Result<Range<usize>, Corrupt>>,
    content: &[u8],
) -> Vec<Ready<V>> {
    let mut unpacked = unpacked.into_iter();
    let mut next_piece = || unpacked.next().expect("every piece was unpacked");
    let mut ready = Vec::with_capacity(steps.len());
    for step in steps {
        match step {
            Step::Whole(member, piece) => match piece.map_or(Ok(0..0), |_| next_piece()) {
                Err(source) => {
                    let failure = damaged(&member, source);
                    ready.push(Ready::Finished(member, Err(failure)));
                }
                Ok(range) if V::IN_ORDER => {
                    let size = range.len() as u64;
                    ready.extend([
                        Ready::Open(member),
                        Ready::Data(0, Ok(range)),
                        Ready::Close(size),
                    ]);
                }
                Ok(range) => {
                    let outcome = visitor.open(local, &member).and_then(|opening| match opening {
                        Opening::Done(outcome) => Ok(outcome),
                        Opening::Wants(mut sink) => {
                            visitor.write(&member, &mut sink, 0, &content[range.clone()])?;
                            visitor.close(&member, sink, range.len() as u64)
                        }
                    });
                    let is_fatal = matches!(outcome, Err(Failure::Fatal(_)));
                    ready.push(Ready::Finished(member, outcome));
                    if is_fatal {
                        break;
                    }
                }
            },
            Step::Open(member) => ready.push(Ready::Open(member)),
            Step::Piece(placed) => ready.push(Ready::Data(placed.offset, next_piece())),
            Step::Close(size) => ready.push(Ready::Close(size)),
            Step::Abandon => ready.push(Ready::Abandon),
        }
    }
    ready
}

struct Feeder<'a, V: Visitor, D> {
    visitor: &'a V,
    local: V::Local,
    /// `None` also while the rest of a file that has failed goes by.
    open: Option<(Member<V::Extra>, V::Sink)>,
    done: D,
}

impl<V: Visitor, D: FnMut(Member<V::Extra>, Result<V::Outcome, Problem>)> Feeder<'_, V, D> {
    fn feed(&mut self, ready: Ready<V>, content: &[u8]) -> Result<()> {
        let (outcome, member) = match (ready, self.open.take()) {
            (Ready::Finished(member, outcome), _) => (outcome, member),
            (Ready::Open(member), _) => match self.visitor.open(&mut self.local, &member) {
                Ok(Opening::Wants(sink)) => {
                    self.open = Some((member, sink));
                    return Ok(());
                }
                Ok(Opening::Done(outcome)) => (Ok(outcome), member),
                Err(failure) => (Err(failure), member),
            },
            (_, None) => return Ok(()),
            (Ready::Data(offset, Ok(range)), Some((member, mut sink))) => {
                let Err(failure) = self.visitor.write(&member, &mut sink, offset, &content[range])
                else {
                    self.open = Some((member, sink));
                    return Ok(());
                };
                (Err(failure), member)
            }
            (Ready::Data(_, Err(source)), Some((member, _))) => {
                self.visitor.cut_short(&member, source)?;
                (Err(damaged(&member, source)), member)
            }
            (Ready::Close(size), Some((mut member, sink))) => {
                let outcome = self.visitor.close(&member, sink, size);
                member.body = Body::Start(size);
                (outcome, member)
            }
            (Ready::Abandon, Some((member, _))) => {
                return self.visitor.cut_short(&member, ABANDONED);
            }
        };
        match outcome {
            Ok(outcome) => (self.done)(member, Ok(outcome)),
            Err(Failure::Entry(problem)) => (self.done)(member, Err(problem)),
            Err(Failure::Fatal(error)) => return Err(error),
        }
        Ok(())
    }
}
