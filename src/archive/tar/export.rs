//! Archive to tar, in the pax format.

use std::collections::HashMap;
use std::fmt::Write as _;
use std::io::{self, BufWriter, IntoInnerError, Read, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Mutex;

use super::header::{Shape, write_header};
use super::order::group_by_directory;
use super::{BLOCK, padding};
use crate::archive::run::{Run, into_inner, lock};
use crate::archive::source::Source;
use crate::archive::visit::{Failure, Member, Opening, Visitor, visit};
use crate::bytes::Corrupt;
use crate::error::During;
use crate::format::{Body, Content, Id, Index};
use crate::fs::{Sink, Witness};
use crate::paths::to_path;
use crate::{Error, Output, Problem, Result, Selection};

/// The most content that is kept for copies, which would otherwise have their block decoded again.
const MOST_REMEMBERED: u64 = 32 << 20;

struct State<'a> {
    out: BufWriter<Sink<'a>>,
    remembered: HashMap<Id, Vec<u8>>,
    /// By id.
    is_written: Vec<bool>,
}

struct Exporter<'a, 'b> {
    run: &'a Run<'a>,
    name: PathBuf,
    state: Mutex<State<'b>>,
}

pub(in crate::archive) fn export(run: &Run, source: Source, output: Output) -> Result<u64> {
    let mut input = source.open(run)?;
    let sink = output.open(input.file_id().as_slice())?;
    let name = sink.name.clone();
    let out = BufWriter::with_capacity(256 << 10, sink);
    let exporter = Exporter {
        run,
        name,
        state: Mutex::new(State { out, remembered: HashMap::new(), is_written: Vec::new() }),
    };
    let (selector, mut plan) = input.select(&Selection::default())?;
    group_by_directory(input.index(), &mut plan);
    let is_stream = input.is_stream();
    // For a content, and for a file with several names: the entry that comes first in this order.
    let (mut room, mut remembered) = (MOST_REMEMBERED, HashMap::new());
    let links = plan.iter().filter(|&&id| input.index().inode(id) != id);
    let mut first_names: HashMap<_, _> = links.map(|&id| (input.index().inode(id), None)).collect();
    let admit = |index: &Index, id| {
        let mut member = Member::new(index, id, Shape::Plain);
        let inode = index.inode(id);
        let first = first_names.get_mut(&inode).map_or(inode, |first| *first.get_or_insert(id));
        match index.content(id) {
            _ if first != id => {
                member.extra = Shape::Link(first, index.path(first), index.file_size(id))
            }
            Some(_) if is_stream && index.borrows_content(id) => {
                run.problem(Problem::GoneBy { path: to_path(&member.path) });
                return Ok(None);
            }
            Some(content) if remembered.contains_key(&content.owner) => {
                member.extra = Shape::Recalled(remembered[&content.owner])
            }
            Some(content)
                if !is_stream
                    && content.users > 1
                    && content.size <= room
                    && index.is_whole(content) =>
            {
                room -= content.size;
                remembered.insert(content.owner, id);
                member.extra = Shape::Remembered;
            }
            Some(content) if !is_stream => {
                member.extra = extents(index, content).map_or(Shape::Plain, Shape::Sparse)
            }
            _ => {}
        }
        if let Shape::Link(target, ..) | Shape::Recalled(target) = member.extra {
            member.body = Body::Copy(target.into());
        }
        member.weight += match &member.extra {
            Shape::Link(_, path, _) => path.len(),
            Shape::Sparse(extents) => size_of_val(&extents[..]),
            _ => 0,
        };
        Ok(Some(member))
    };
    visit(run, &mut input, &plan, &exporter, admit, |member, outcome| match outcome {
        Ok(size) => run.entry(&member.path, size),
        Err(problem) => run.problem(problem),
    })?;
    let mut out = into_inner(exporter.state).out;
    let ended = out
        .write_all(&[0; 2 * BLOCK as usize])
        .and_then(|()| out.into_inner().map_err(IntoInnerError::into_error));
    let sink = ended.during("write", &exporter.name)?;
    input.report_missing(selector, run);
    sink.finish(run)
}

/// The stretches of a sparse file, widened to whole blocks as GNU tar needs; `None` without holes.
fn extents(index: &Index, content: &Content) -> Option<Vec<Range<u64>>> {
    let mut extents: Vec<Range<u64>> = Vec::new();
    for placed in index.placed(&content.pieces) {
        let start = placed.offset - placed.offset % BLOCK;
        let end =
            (placed.offset + u64::from(placed.piece.len)).next_multiple_of(BLOCK).min(content.size);
        match extents.last_mut() {
            Some(last) if last.end >= start => last.end = end,
            _ => extents.push(start..end),
        }
    }
    (data_before(&extents, content.size) < content.size).then_some(extents)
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

impl Exporter<'_, '_> {
    fn start(&self, state: &mut State, member: &Member<Shape>) -> io::Result<Flow> {
        let size = member.file_size().unwrap_or(0);
        let (mut extents, mut map) = (Vec::from_iter(std::iter::once(0..size)), String::new());
        if let Shape::Sparse(data) = &member.extra {
            extents.clone_from(data);
            // An empty last extent is how a reader learns of a hole at the end.
            let listed = data.iter().cloned().chain(std::iter::once(size..size));
            map = listed.fold(format!("{}\n", data.len() + 1), |mut map, extent| {
                let _ = writeln!(map, "{}\n{}", extent.start, extent.end - extent.start);
                map
            });
            map.extend(std::iter::repeat_n('\0', padding(map.len() as u64)));
        }
        let len = data_before(&extents, size);
        write_header(self.run, &mut state.out, member, map.len() as u64 + len)?;
        state.out.write_all(map.as_bytes())?;
        extents.reverse();
        Ok(Flow { extents, len })
    }
}

impl State<'_> {
    fn end(&mut self, id: Id, len: u64) -> io::Result<()> {
        self.is_written.resize(self.is_written.len().max(id as usize + 1), false);
        self.is_written[id as usize] = true;
        self.out.write_all(&[0; BLOCK as usize][..padding(len)])
    }
}

impl Visitor for Exporter<'_, '_> {
    type Extra = Shape;
    type Local = ();
    type Sink = Flow;
    /// The size of a regular file.
    type Outcome = Option<u64>;
    const IN_ORDER: bool = true;

    fn local(&self) {}

    fn open(&self, (): &mut (), member: &Member<Shape>) -> Result<Opening<Self>, Failure> {
        let state = &mut *lock(&self.state);
        if member.file_size().is_some() {
            return Ok(Opening::Wants(self.start(state, member).during("write", &self.name)?));
        }
        if let Shape::Link(target, ..) | Shape::Recalled(target) = member.extra
            && state.is_written.get(target as usize) != Some(&true)
        {
            let reason = "not converted, because the file whose content it shares was not".into();
            return Err(Failure::Entry(Problem::Skipped { path: to_path(&member.path), reason }));
        }
        let data = if let Shape::Recalled(owner) = member.extra {
            state.remembered.get(&owner)
        } else {
            None
        };
        let size = data.map(|data| data.len() as u64);
        let written = write_header(self.run, &mut state.out, member, size.unwrap_or(0));
        let written = written.and_then(|()| state.out.write_all(data.map_or(&[], Vec::as_slice)));
        written
            .and_then(|()| state.end(member.id, size.unwrap_or(0)))
            .during("write", &self.name)?;
        Ok(Opening::Done(if let Shape::Link(.., size) = member.extra { size } else { size }))
    }

    fn write(
        &self,
        member: &Member<Shape>,
        flow: &mut Flow,
        offset: u64,
        data: &[u8],
    ) -> Result<(), Failure> {
        let mut state = lock(&self.state);
        if let Shape::Remembered = member.extra {
            state.remembered.insert(member.id, data.to_vec());
        }
        Ok(flow.write(&mut state.out, offset, data).during("write", &self.name)?)
    }

    fn close(
        &self,
        member: &Member<Shape>,
        mut flow: Flow,
        size: u64,
    ) -> Result<Option<u64>, Failure> {
        if member.file_size() != Some(size) {
            self.cut_short(
                member,
                Corrupt(
                    "its size is not the one announced, so it cannot be converted from a stream",
                ),
            )?;
        }
        let mut state = lock(&self.state);
        let written = flow.write(&mut state.out, size, &[]);
        written.and_then(|()| state.end(member.id, flow.len)).during("write", &self.name)?;
        Ok(Some(size))
    }

    fn cut_short(&self, member: &Member<Shape>, source: Corrupt) -> Result<()> {
        Err(Error::DamagedEntry { path: to_path(&member.path), source })
    }
}
