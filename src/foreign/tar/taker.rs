//! Writes any source's entries as a tar file, in the pax format.

use std::collections::HashMap;
use std::io::{self, BufWriter, IntoInnerError, Read, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Mutex;

use super::header::write_header;
use super::layout::{BLOCK, padding};
use crate::base::bytes::Corrupt;
use crate::base::locks::{into_inner, lock};
use crate::base::paths::to_path;
use crate::entries::{EntrySource, Failure, Layout, Member, Opening, Reference, Visitor, visit};
use crate::format::EntryId;
use crate::pool::Run;
use crate::report::{During, Error, Reporter, Result};
use crate::storage::OpenOutput;

/// A source's copies must follow a member whose layout is `Copied`.
pub(crate) fn write_tar(
    run: &Run,
    source: impl EntrySource<Ticket = ()>,
    output: &mut OpenOutput,
) -> Result<()> {
    let name = output.name.clone();
    let out = BufWriter::with_capacity(256 << 10, output);
    let state = Mutex::new(State { out, remembered: HashMap::new(), is_written: Vec::new() });
    let writer = TarWriter { reporter: run, name, state };
    visit(run, source, &writer, |member, outcome| match outcome {
        Ok(()) => run.entry(&member.path, member.file_size()),
        Err(problem) => run.problem(problem),
    })?;
    let mut out = into_inner(writer.state).out;
    let ended = out.write_all(&[0; 2 * BLOCK as usize]);
    ended
        .and_then(|()| out.into_inner().map(drop).map_err(IntoInnerError::into_error))
        .during("write", &writer.name)
}

struct TarWriter<'a, W: Write> {
    reporter: &'a dyn Reporter,
    name: PathBuf,
    state: Mutex<State<W>>,
}

struct State<W: Write> {
    out: BufWriter<W>,
    remembered: HashMap<EntryId, Vec<u8>>,
    /// By id.
    is_written: Vec<bool>,
}

/// The stretches of a sparse file, widened to whole blocks as GNU tar needs; `None` if that leaves no hole.
fn whole_blocks(data: &[Range<u64>], size: u64) -> Option<Vec<Range<u64>>> {
    let mut extents: Vec<Range<u64>> = Vec::new();
    for Range { start, end } in data {
        let (start, end) = (start - start % BLOCK, end.next_multiple_of(BLOCK).min(size));
        match extents.last_mut() {
            Some(last) if last.end >= start => last.end = end,
            _ => extents.push(start..end),
        }
    }
    (data_before(&extents, size) < size).then_some(extents)
}

/// What a sparse member's data starts with.
fn sparse_map(extents: &[Range<u64>], size: u64) -> String {
    // An empty last extent is how a reader learns of a hole at the end.
    let listed = extents.iter().cloned().chain(std::iter::once(size..size));
    let lines = listed.map(|extent| format!("{}\n{}\n", extent.start, extent.end - extent.start));
    let map: String = std::iter::once(format!("{}\n", extents.len() + 1)).chain(lines).collect();
    let zeros = "\0".repeat(padding(map.len() as u64));
    map + &zeros
}

fn data_before(extents: &[Range<u64>], offset: u64) -> u64 {
    extents.iter().map(|extent| extent.end.min(offset).saturating_sub(extent.start)).sum()
}

/// A file's data on its way out.
struct Flow {
    /// What is left to write, last first.
    extents: Vec<Range<u64>>,
    len: u64,
}

impl Flow {
    /// Writes the zeros that the extents hold before `offset`, and then as much of `data` as fits.
    fn write(&mut self, out: &mut impl Write, offset: u64, data: &[u8]) -> io::Result<()> {
        while let Some(extent) = self.extents.last_mut() {
            let zeros = offset.min(extent.end).saturating_sub(extent.start);
            io::copy(&mut io::repeat(0).take(zeros), out)?;
            extent.start += zeros;
            if offset < extent.end {
                let len = (extent.end - offset).min(data.len() as u64);
                extent.start += len;
                return out.write_all(&data[..len as usize]);
            }
            self.extents.pop();
        }
        Ok(())
    }
}

impl<W: Write> State<W> {
    fn start(
        &mut self,
        reporter: &dyn Reporter,
        member: &Member<()>,
        size: u64,
    ) -> io::Result<Flow> {
        let sparse =
            if let Layout::Sparse(data) = &member.layout { whole_blocks(data, size) } else { None };
        let map = sparse.as_ref().map_or(String::new(), |extents| sparse_map(extents, size));
        let mut extents = sparse.unwrap_or_else(|| Vec::from_iter(std::iter::once(0..size)));
        let len = data_before(&extents, size);
        write_header(reporter, &mut self.out, member, map.len() as u64 + len, !map.is_empty())?;
        self.out.write_all(map.as_bytes())?;
        extents.reverse();
        Ok(Flow { extents, len })
    }

    /// Writes a member that brings no content. Returns false if what it refers to is not there.
    fn write_at_once(&mut self, reporter: &dyn Reporter, member: &Member<()>) -> io::Result<bool> {
        let is_written = |id: &EntryId| self.is_written.get(id.index()) == Some(&true);
        let data = match &member.reference {
            None => Some(&[][..]),
            Some(Reference::HardLink { first, .. }) => is_written(first).then_some(&[][..]),
            Some(Reference::CopyOf(original)) => self.remembered.get(original).map(Vec::as_slice),
            Some(Reference::CopyOfStored(_)) => None,
        };
        let Some(data) = data else { return Ok(false) };
        write_header(reporter, &mut self.out, member, data.len() as u64, false)?;
        self.out.write_all(data)?;
        self.end(member.id, data.len() as u64).map(|()| true)
    }

    fn end(&mut self, id: EntryId, len: u64) -> io::Result<()> {
        self.is_written.resize(self.is_written.len().max(id.index() + 1), false);
        self.is_written[id.index()] = true;
        self.out.write_all(&[0; BLOCK as usize][..padding(len)])
    }
}

impl<W: Write + Send> Visitor for TarWriter<'_, W> {
    type Ticket = ();
    type Local = ();
    type File = Flow;
    type Outcome = ();
    const IN_ORDER: bool = true;

    fn local(&self) {}

    fn open(&self, (): &mut (), member: &Member<()>) -> Result<Opening<Self>, Failure> {
        let mut state = lock(&self.state);
        if let Some(size) = member.file_size().filter(|_| member.has_content()) {
            return Ok(Opening::Wants(
                state.start(self.reporter, member, size).during("write", &self.name)?,
            ));
        }
        match state.write_at_once(self.reporter, member).during("write", &self.name)? {
            true => Ok(Opening::Done(())),
            false => Err(Failure::Entry(member.orphaned())),
        }
    }

    fn write(
        &self,
        member: &Member<()>,
        flow: &mut Flow,
        offset: u64,
        data: &[u8],
    ) -> Result<(), Failure> {
        let mut state = lock(&self.state);
        if let Layout::Copied = member.layout {
            state.remembered.insert(member.id, data.to_vec());
        }
        Ok(flow.write(&mut state.out, offset, data).during("write", &self.name)?)
    }

    fn close(&self, member: &Member<()>, mut flow: Flow, size: u64) -> Result<(), Failure> {
        if member.file_size() != Some(size) {
            return Err(Error::SizeComesLast { path: to_path(&member.path) }.into());
        }
        let mut state = lock(&self.state);
        let written = flow.write(&mut state.out, size, &[]);
        Ok(written.and_then(|()| state.end(member.id, flow.len)).during("write", &self.name)?)
    }

    fn cut_short(&self, member: &Member<()>, source: Corrupt) -> Result<()> {
        Err(Error::DamagedEntry { path: to_path(&member.path), source })
    }
}
