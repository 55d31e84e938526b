//! Tar to archive.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use tar::EntryType;

use super::members::{End, Member, Members};
use crate::archive::copy::copy_entries;
use crate::archive::pack::{FULL_CATALOG, Packer, most_entries};
use crate::archive::pipeline::{self, Weighed};
use crate::archive::run::Run;
use crate::archive::source::Source;
use crate::archive::{Archive, writer::Writer};
use crate::bytes::{Buffer, Corrupt, require};
use crate::error::During;
use crate::format::{
    Attribute, Body, Header, Id, Meta, Names, Node, Piece, Record, check_path, limit,
};
use crate::fs::Witness;
use crate::paths::{tidy, to_path};
use crate::{Level, Output, Problem, Result, escape};

pub(in crate::archive) fn import(
    run: &Run,
    source: Source,
    output: Output,
    level: Level,
) -> Result<u64> {
    let input = source.open_bytes()?;
    let mut members = Members::new(input.bytes, input.name);
    let held = members.next()?;
    let header = Header {
        level,
        whole_root: held.as_ref().is_some_and(|first| tidy(&first.path).is_empty()),
    };
    let mut sink = output.open(input.id.as_slice())?;
    let mut importer = Importer {
        run,
        level,
        members,
        held,
        long: None,
        names: Names::default(),
        number: 0,
        sizes: Vec::new(),
        directories: HashMap::new(),
        digests: HashMap::new(),
        repeats: sink.staged_file().map(|_| Repeats::default()),
    };
    let mut writer = Writer::new(&mut sink, header)?;
    let pack = |packer: &mut Packer, mut job: Job| {
        let payload = packer.pack(level, &mut job.records, &job.content, run.buffer());
        run.progress(job.content.len() as u64);
        run.recycle(job.content);
        Ok((job.records, payload))
    };
    pipeline::run(
        &run.pool,
        || importer.next(),
        Packer::default,
        pack,
        |(records, payload)| writer.write(&records, &payload).map(|()| run.recycle(payload.bytes)),
    )?;
    writer.finish()?;
    let oddity = match importer.members.end {
        Some(End::Unmarked) => Some("has no end marker, so it may be cut off"),
        Some(End::DataFollows) => {
            Some("has more data after its end marker, which was not converted")
        }
        _ => None,
    };
    oddity.inspect(|&reason| {
        run.problem(Problem::Skipped { path: importer.members.name.clone(), reason: reason.into() })
    });

    if let Some(Repeats { outdated, real_paths }) =
        importer.repeats.filter(|repeats| !repeats.outdated.is_empty())
        && let Some(draft) = sink.restart()?
    {
        let draft = Archive::from_file(
            Arc::new(draft.file.try_clone().during("read", &sink.name)?),
            &sink.name,
        )?;
        let describe = |id| {
            let path = real_paths.get(&id).cloned().unwrap_or_else(|| draft.index.path(id));
            (path, draft.index.entry(id).meta.clone())
        };
        let mut writer = Writer::new(&mut sink, header)?;
        copy_entries(run, &draft, &mut writer, |id| !outdated.contains(&id), describe)?;
        writer.finish()?;
    }
    sink.finish(run)
}

/// A tar file may hold a name twice, and then the later member counts. That one is stored under a
/// stand-in name, and a second pass sets things right.
#[derive(Default)]
struct Repeats {
    outdated: HashSet<Id>,
    real_paths: HashMap<Id, Vec<u8>>,
}

struct Job {
    records: Vec<Record>,
    content: Buffer,
    weight: usize,
}

impl Job {
    fn push(&mut self, record: Record) {
        self.weight += record.weight();
        self.records.push(record);
    }
}

/// A file that is stored in pieces.
struct Long {
    /// What is left to read, last first.
    extents: Vec<Range<u64>>,
    position: u64,
    size: u64,
}

struct Importer<'a> {
    run: &'a Run<'a>,
    level: Level,
    members: Members<'a>,
    /// A member that has been read but not added.
    held: Option<Member>,
    long: Option<Long>,
    names: Names,
    number: Id,
    /// By number: the size of a regular file, for the report on its hard links.
    sizes: Vec<Option<u64>>,
    directories: HashMap<Node, Meta>,
    digests: HashMap<[u8; 32], Id>,
    /// `None` if the output cannot be read back.
    repeats: Option<Repeats>,
}

impl Importer<'_> {
    fn next(&mut self) -> Result<Weighed<Job>> {
        let mut job = Job { records: Vec::new(), content: self.run.buffer(), weight: 0 };
        let frame_len = self.level.frame_len();
        while job.records.len() < most_entries(self.level)
            && job.weight < FULL_CATALOG
            && job.content.len() < frame_len
        {
            if let Some(long) = self.long.take() {
                self.continue_long(long, &mut job)?;
                continue;
            }
            let Some(member) =
                self.held.take().map_or_else(|| self.members.next(), |held| Ok(Some(held)))?
            else {
                break;
            };
            if !job.content.is_empty() && member.size > (frame_len - job.content.len()) as u64 {
                self.held = Some(member);
                break;
            }
            self.add(member, &mut job)?;
        }
        let weight = job.content.len() + job.weight;
        Ok((!job.records.is_empty()).then_some((job, weight)))
    }

    fn read_piece(&mut self, len: usize, job: &mut Job) -> Result<Piece> {
        self.members.read(job.content.room(len))?;
        job.content.advance(len);
        Ok(Piece { len: len as u32, ..Piece::default() })
    }

    fn continue_long(&mut self, mut long: Long, job: &mut Job) -> Result<()> {
        let Some(extent) = long.extents.pop() else {
            job.push(Record::Finish { hole: long.size - long.position });
            return Ok(());
        };
        let len =
            (extent.end - extent.start).min((self.level.frame_len() - job.content.len()) as u64);
        let piece = self.read_piece(len as usize, job)?;
        job.push(Record::Piece { hole: extent.start - long.position, piece });
        long.position = extent.start + len;
        long.extents.extend(Some(long.position..extent.end).filter(|rest| !rest.is_empty()));
        self.long = Some(long);
        Ok(())
    }

    fn add(&mut self, mut member: Member, job: &mut Job) -> Result<()> {
        let path = tidy(&member.path);
        let run = self.run;
        let report = |reason| run.problem(Problem::Skipped { path: to_path(&member.path), reason });
        let mut record = match self.admit(&member, &path) {
            Ok(Some(record)) => record,
            Ok(None) => return Ok(()),
            Err(reason) => {
                report(format!("not converted: {reason}"));
                return Ok(());
            }
        };
        for key in &member.lost_keys {
            report(format!("its pax record {} was not converted", escape(&to_path(key))));
        }
        let size = match record {
            Record::Entry { body: Body::Start(size), .. } => Some(size),
            Record::HardLink { target, .. } => self.sizes[target as usize],
            _ => None,
        };
        self.sizes.push(size);
        if let Record::Entry { body: body @ Body::Start(_), .. } = &mut record {
            let stored: u64 = member.extents.iter().map(|extent| extent.end - extent.start).sum();
            if stored == member.size && stored <= self.level.frame_len() as u64 {
                *body = self.read_whole(stored as usize, job)?;
            } else {
                member.extents.reverse();
                self.long = Some(Long { extents: member.extents, position: 0, size: member.size });
            }
        }
        job.push(record);
        self.number += 1;
        self.run.entry(&path, size);
        Ok(())
    }

    fn read_whole(&mut self, len: usize, job: &mut Job) -> Result<Body> {
        let start = job.content.len();
        let piece = self.read_piece(len, job)?;
        if self.level.finds_matches() && len > 0 {
            let first = *self
                .digests
                .entry(Sha256::digest(&job.content[start..]).into())
                .or_insert(self.number);
            if first != self.number {
                job.content.truncate(start);
                return Ok(Body::Copy(first.into()));
            }
        }
        Ok(Body::File(piece))
    }

    /// The member's record, with its name taken; `None` if it says nothing new.
    fn admit(&mut self, member: &Member, path: &[u8]) -> Result<Option<Record>, Corrupt> {
        let is_directory = member.kind == EntryType::Directory || member.kind.as_byte() == b'D';
        if is_directory && path.is_empty() {
            return Ok(None);
        }
        check_path(path)?;
        require(
            Attribute::fit(member.meta.attributes()),
            "its attributes are invalid or too long",
        )?;
        let (mut body, mut target) = (Body::Directory, None);
        match member.kind {
            _ if is_directory => {}
            EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
                body = Body::Start(member.size)
            }
            EntryType::Symlink
                if member.link.len() <= limit::LINK_TARGET && !member.link.contains(&0) =>
            {
                body = Body::Symlink(member.link.clone())
            }
            EntryType::Fifo => body = Body::Fifo,
            EntryType::Char => body = Body::Char(member.device),
            EntryType::Block => body = Body::Block(member.device),
            EntryType::Link if tidy(&member.link) == path && self.names.find(path).is_some() => {
                return Ok(None);
            }
            EntryType::Link => {
                let node = self
                    .names
                    .find(&tidy(&member.link))
                    .filter(|&node| !self.names.is_directory(node));
                target = Some(
                    node.and_then(|node| self.names.value(node))
                        .ok_or(Corrupt("it links to no earlier file"))?,
                );
            }
            _ => return Err(Corrupt("an archive cannot hold this kind of member")),
        }
        let Some(path) = self.claim(path, is_directory, &member.meta)? else { return Ok(None) };
        Ok(Some(match target {
            Some(target) => Record::HardLink { path, target: target.into() },
            None => Record::Entry { path, meta: member.meta.clone(), body },
        }))
    }

    /// Returns the path to store under.
    fn claim(
        &mut self,
        path: &[u8],
        is_directory: bool,
        meta: &Meta,
    ) -> Result<Option<Vec<u8>>, Corrupt> {
        let node = self.names.insert(path)?;
        if is_directory && self.directories.get(&node) == Some(meta) {
            return Ok(None);
        }
        let mut stored = path.to_vec();
        if let Some(earlier) = self.names.value(node) {
            require(
                self.names.is_directory(node) == is_directory,
                "an earlier member of this name has another type",
            )?;
            let repeats = self.repeats.as_mut().ok_or(Corrupt(
                "the name occurs twice; convert to a file to keep the later member",
            ))?;
            stored = format!(".hufar-later-{}", self.number).into_bytes();
            let stand_in = self.names.insert(&stored)?;
            self.names.claim(stand_in, false, self.number)?;
            self.names.release(node);
            repeats.outdated.insert(earlier);
            repeats.real_paths.insert(self.number, path.to_vec());
        }
        self.names.claim(node, is_directory, self.number)?;
        if is_directory {
            self.directories.insert(node, meta.clone());
        }
        Ok(Some(stored))
    }
}
