//! Writes members that are deflated already, and then the directory. It never seeks.

use std::fs::File;
use std::io::{self, BufWriter, IntoInnerError};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::mpsc::Receiver;

use rawzip::ZipArchiveWriter;

use super::header;
use super::open_member::{OpenMember, Written};
use crate::base::bytes::{Buffer, Corrupt};
use crate::base::paths::to_path;
use crate::entries::{ABANDONED, Member, Reference, Step, cut_short};
use crate::foreign::losses::Losses;
use crate::format::{Body, EntryId, Piece};
use crate::lz::Level;
use crate::pool::Run;
use crate::report::{During, Problem, Reporter, Result};
use crate::storage::{OpenOutput, Volume};

/// A piece, and where it is in its batch's packed bytes.
pub(super) struct Part {
    pub piece: Piece,
    pub range: Range<usize>,
}

type PackedStep = Step<(), Result<Part, Corrupt>>;

pub(super) struct Deflated {
    pub steps: Vec<PackedStep>,
    pub packed: Buffer,
}

/// The steps of one batch after another.
struct Incoming<'a> {
    run: &'a Run<'a>,
    batches: Receiver<Deflated>,
    steps: std::vec::IntoIter<PackedStep>,
    /// Of the last step's batch.
    packed: Buffer,
}

impl Incoming<'_> {
    fn next(&mut self) -> Option<PackedStep> {
        while self.steps.as_slice().is_empty() {
            let Deflated { steps, packed } = self.batches.recv().ok()?;
            self.steps = steps.into_iter();
            self.run.recycle(std::mem::replace(&mut self.packed, packed));
        }
        self.steps.next()
    }
}

pub(super) struct ZipWriter<'a, 'b> {
    run: &'a Run<'a>,
    level: Level,
    name: PathBuf,
    zip: ZipArchiveWriter<BufWriter<&'a mut OpenOutput<'b>>>,
    /// The zip itself, if it can be read back.
    staged: Option<Volume>,
    /// By id.
    files: Vec<Option<Written>>,
    losses: Losses,
}

impl<'a, 'b> ZipWriter<'a, 'b> {
    pub fn new(run: &'a Run, level: Level, output: &'a mut OpenOutput<'b>) -> Result<Self> {
        let (name, staged) = (output.name.clone(), output.read_back()?);
        let zip = ZipArchiveWriter::new(BufWriter::with_capacity(256 << 10, output));
        Ok(ZipWriter {
            run,
            level,
            name,
            zip,
            staged,
            files: Vec::new(),
            losses: Losses::default(),
        })
    }

    pub fn write_all(&mut self, batches: Receiver<Deflated>) -> Result<()> {
        let mut incoming = Incoming {
            run: self.run,
            batches,
            steps: Vec::new().into_iter(),
            packed: Buffer::default(),
        };
        while let Some(step) = incoming.next() {
            // The later steps of a file that is left out go by here too.
            if !step.member().is_some_and(|member| self.holds(member)) {
                continue;
            }
            let (written, member) = match step {
                Step::Whole(member, Some(Err(why))) => {
                    self.run.problem(member.damaged(why));
                    continue;
                }
                Step::Whole(member, part) => {
                    let part =
                        part.and_then(Result::ok).map(|it| (it.piece, &incoming.packed[it.range]));
                    (self.write_whole(&member, part).during("write", &self.name)?, member)
                }
                Step::Open(member) => (Some(self.write_long(&member, &mut incoming)?), member),
                _ => continue,
            };
            self.losses.attributes += u64::from(!member.meta.attributes().is_empty());
            self.losses.names += u64::from(!header::is_marked(&member.path));
            self.losses.hard_links +=
                u64::from(matches!(member.reference, Some(Reference::HardLink { .. })));
            self.run.entry(&member.path, written.as_ref().map(|it| it.size));
            self.files.resize(self.files.len().max(member.id.index() + 1), None);
            self.files[member.id.index()] = written;
        }
        Ok(())
    }

    fn original(&self, id: EntryId) -> Option<(&File, &Written)> {
        self.staged.as_ref()?.bytes.file().zip(self.files.get(id.index())?.as_ref())
    }

    /// Whether the member can be written. One that cannot is counted or named.
    fn holds(&mut self, member: &Member<()>) -> bool {
        let path = || to_path(&member.path);
        match (&member.body, &member.reference) {
            (Body::Fifo | Body::Char(_) | Body::Block(_), _) => self.losses.special_files += 1,
            _ if member.path.len() >= u16::MAX.into() => self.run.problem(Problem::Skipped {
                path: path(),
                reason: "left out: its path is too long for a zip".into(),
            }),
            (Body::Start(_), Some(Reference::HardLink { first, .. }))
                if self.original(*first).is_some() =>
            {
                return true;
            }
            (Body::Start(_), Some(_)) if self.staged.is_some() => {
                self.run.problem(member.orphaned())
            }
            (Body::Start(_), Some(_)) => {
                let reason =
                    "left out: it is a hard link, whose content went by; write the zip to a file"
                        .into();
                self.run.problem(Problem::Skipped { path: path(), reason })
            }
            _ => return true,
        }
        false
    }

    /// Returns what it wrote, for a regular file.
    fn write_whole(
        &mut self,
        member: &Member<()>,
        part: Option<(Piece, &[u8])>,
    ) -> io::Result<Option<Written>> {
        if let Body::Symlink(target) = &member.body {
            let mut open = OpenMember::start(&mut self.zip, member, Level::default())?;
            open.add(
                Piece { len: target.len() as u32, packed: 0, crc: crc32fast::hash(target) },
                target,
            )?;
            return open.finish().map(|_| None);
        } else if member.body == Body::Directory {
            return header::write_directory(&mut self.zip, member)
                .map(|()| None)
                .map_err(header::into_io);
        }
        let mut open = OpenMember::start(&mut self.zip, member, self.level)?;
        match (part, &member.reference) {
            (_, Some(Reference::HardLink { first, .. })) => {
                let zip = self.staged.as_ref().and_then(|it| it.bytes.file());
                let (zip, original) =
                    zip.zip(self.files[first.index()].as_ref()).expect("`holds` has found it");
                open.add_again(zip, original)
            }
            (Some((piece, packed)), _) => open.add(piece, packed),
            (None, _) => open.end_stream(),
        }?;
        open.finish().map(Some)
    }

    fn write_long(&mut self, member: &Member<()>, incoming: &mut Incoming) -> Result<Written> {
        let mut open =
            OpenMember::start(&mut self.zip, member, self.level).during("write", &self.name)?;
        let mut has_holes = false;
        loop {
            let (hole, part) = match incoming.next() {
                Some(Step::Data { hole, piece }) => {
                    (hole, Some(piece.map_err(|why| cut_short(&member.path, why))?))
                }
                Some(Step::Close { hole }) => (hole, None),
                _ => return Err(cut_short(&member.path, ABANDONED)),
            };
            has_holes |= hole > 0;
            open.add_zeros(hole).during("write", &self.name)?;
            let Some(Part { piece, range }) = part else { break };
            open.add(piece, &incoming.packed[range]).during("write", &self.name)?;
        }
        self.losses.sparse_files += u64::from(has_holes);
        open.end_stream().and_then(|()| open.finish()).during("write", &self.name)
    }

    pub fn finish(self) -> io::Result<Losses> {
        let out = self.zip.finish().map_err(header::into_io)?;
        out.into_inner().map(|_| self.losses).map_err(IntoInnerError::into_error)
    }
}
