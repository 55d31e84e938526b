//! Writes files' content to one stream.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::open::AnyInput;
use crate::base::bytes::Corrupt;
use crate::base::locks::{into_inner, lock};
use crate::base::paths::{as_bytes, means_directory, tidy, to_path};
use crate::entries::{Container, Failure, Member, Opening, Visitor, visit};
use crate::foreign::Purpose;
use crate::format::{Index, Wanted};
use crate::pool::Run;
use crate::reader::Source;
use crate::report::{During, Error, Problem, Reporter, Result};

/// The most that is kept of files that a stream brings before their turn.
const MOST_HELD: usize = 32 << 20;

struct Printer<W> {
    out: W,
    /// The place, among the paths asked for, of the file to print next.
    turn: usize,
    held: BTreeMap<usize, Vec<u8>>,
    held_len: usize,
}

impl<W: Write> Printer<W> {
    /// Hands in the bytes of `place`, and prints all whose turn has come.
    fn settle(&mut self, place: usize, bytes: Vec<u8>) -> Result<()> {
        self.held.insert(place, bytes);
        while let Some(bytes) = self.held.remove(&self.turn) {
            self.held_len -= bytes.len();
            self.out.write_all(&bytes).during("write", Path::new(OUTPUT))?;
            self.turn += 1;
        }
        Ok(())
    }
}

const OUTPUT: &str = "the output";

struct Printing {
    len: u64,
    /// `Some` if it is not this file's turn.
    held: Option<Vec<u8>>,
}

impl<W: Write + Send> Visitor for Mutex<Printer<W>> {
    type Ticket = usize;
    type Local = ();
    type File = Printing;
    type Outcome = ();
    const IN_ORDER: bool = true;

    fn local(&self) {}

    fn open(&self, (): &mut (), member: &Member<usize>) -> Result<Opening<Self>, Failure> {
        Ok(Opening::Wants(Printing {
            len: 0,
            held: (lock(self).turn < member.ticket).then(Vec::new),
        }))
    }

    fn write(
        &self,
        member: &Member<usize>,
        sink: &mut Printing,
        offset: u64,
        data: &[u8],
    ) -> Result<(), Failure> {
        let printer = &mut *lock(self);
        let hole = offset - std::mem::replace(&mut sink.len, offset + data.len() as u64);
        let out: &mut dyn Write = match &mut sink.held {
            None => &mut printer.out,
            Some(_) if sink.len > (MOST_HELD - printer.held_len) as u64 => {
                return Err(Failure::Entry(Problem::GoneBy { path: to_path(&member.path) }));
            }
            Some(held) => held,
        };
        let zeros = io::copy(&mut io::repeat(0).take(hole), out);
        Ok(zeros.and_then(|_| out.write_all(data)).during("write", Path::new(OUTPUT))?)
    }

    fn close(&self, member: &Member<usize>, mut sink: Printing, size: u64) -> Result<(), Failure> {
        self.write(member, &mut sink, size, &[])?;
        let (mut printer, held) = (lock(self), sink.held.unwrap_or_default());
        printer.held_len += held.len();
        Ok(printer.settle(member.ticket, held)?)
    }

    fn cut_short(&self, member: &Member<usize>, source: Corrupt) -> Result<()> {
        Err(Error::DamagedEntry { path: to_path(&member.path), source })
    }
}

/// The stored path that `typed` asks for. With a slash at its end it is that of no file.
fn file_path(typed: &[u8]) -> Vec<u8> {
    [&tidy(typed)[..], if means_directory(typed) { b"/" } else { b"" }].concat()
}

pub(super) fn cat(
    run: &Run,
    source: Source,
    paths: &[PathBuf],
    out: impl Write + Send,
) -> Result<()> {
    let stored: Vec<_> = paths.iter().map(|path| tidy(as_bytes(path))).collect();
    let mut input = AnyInput::open(run, source, Purpose::Read, Some(&Wanted::paths(&stored)))?;
    let is_stream = input.is_stream();
    let printer = Mutex::new(Printer { out, turn: 0, held: BTreeMap::new(), held_len: 0 });
    let mut places: HashMap<Vec<u8>, VecDeque<usize>> = HashMap::new();
    let mut plan = Vec::new();
    for (place, path) in paths.iter().map(|path| file_path(as_bytes(path))).enumerate() {
        let id = input.index().find(&path);
        plan.extend(id);
        if id.is_none() && !is_stream {
            lock(&printer).settle(place, Vec::new())?;
        }
        places.entry(path).or_default().push_back(place);
    }
    let admit = |index: &Index, id| {
        let path = index.path(id);
        let Some(place) = places.get_mut(&path).and_then(VecDeque::pop_front) else {
            if places.contains_key(&path) && index.first_version(id).is_some() {
                let reason =
                    "has a later version than the one that was printed; extract gives that".into();
                run.problem(Problem::Skipped { path: to_path(&path), reason });
            }
            return Ok(None);
        };
        let path = to_path(&path);
        run.problem(match index.content(id) {
            None => Problem::Skipped { path, reason: "is not a regular file".into() },
            Some(_) if is_stream && index.borrows_content(id) => Problem::GoneBy { path },
            Some(_) => return Ok(Some(Member::listed(index, id, place))),
        });
        lock(&printer).settle(place, Vec::new()).map(|()| None)
    };
    let mut failed = Ok(());
    visit(run, input.entries(&plan, admit), &printer, |member, outcome| match outcome {
        Ok(()) => run.entry(&member.path, member.file_size()),
        Err(problem) => {
            run.problem(problem);
            if failed.is_ok() {
                failed = lock(&printer).settle(member.ticket, Vec::new());
            }
        }
    })?;
    failed?;
    let mut printer = into_inner(printer);
    let unserved: BTreeMap<_, _> =
        places.iter().flat_map(|(path, left)| left.iter().map(move |&at| (at, path))).collect();
    for (place, stored) in unserved {
        let path = paths[place].clone();
        let is_known = input.index().find(stored).is_some();
        run.problem(if is_known {
            Problem::GoneBy { path }
        } else {
            Problem::NoMatch { pattern: path }
        });
        if is_stream {
            printer.settle(place, Vec::new())?;
        }
    }
    printer.out.flush().during("write", Path::new(OUTPUT))
}
