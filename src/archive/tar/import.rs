//! Tar to archive.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::blocks::End;
use super::claims::Claims;
use super::member::{Kind, Member};
use super::members::Members;
use super::oddities::Oddity;
use crate::archive::copy::copy_entries;
use crate::archive::pack::{FULL_CATALOG, Packer, most_entries};
use crate::archive::pipeline::{self, Weighed};
use crate::archive::run::Run;
use crate::archive::source::Source;
use crate::archive::{Archive, writer::Writer};
use crate::bytes::{Buffer, Corrupt};
use crate::error::During;
use crate::format::{Body, Header, Id, Piece, Record, check_path};
use crate::fs::Witness;
use crate::paths::{tidy, to_path};
use crate::{Level, Output, Problem, Result};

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
        claims: Claims::new(sink.staged_file().is_some()),
        sizes: Vec::new(),
        linked: HashSet::new(),
        digests: HashMap::new(),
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
    let Importer { members: Members { blocks, oddities, .. }, claims, .. } = importer;
    oddities.tell(run);
    let fault = match blocks.end {
        Some(End::Unmarked) => Some("has no end marker, so it may be cut off"),
        Some(End::DataFollows) => {
            Some("has more data after its end marker, which was not converted")
        }
        _ => None,
    };
    if let Some(reason) = fault {
        run.problem(Problem::Skipped { path: blocks.name, reason: reason.into() });
    }

    if claims.has_repeats()
        && let Some(draft) = sink.restart()?
    {
        let draft = Archive::from_file(
            Arc::new(draft.file.try_clone().during("read", &sink.name)?),
            &sink.name,
        )?;
        let describe = |id| {
            let path = claims.real_path(id).unwrap_or_else(|| draft.index.path(id));
            (path, draft.index.entry(id).meta.clone())
        };
        let mut writer = Writer::new(&mut sink, header)?;
        copy_entries(run, &draft, &mut writer, |id| claims.is_latest(id), describe)?;
        writer.finish()?;
    }
    sink.finish(run)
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
    claims: Claims,
    /// By number: the size of a regular file, for the report on its hard links.
    sizes: Vec<Option<u64>>,
    /// The entries that a hard link names.
    linked: HashSet<Id>,
    digests: HashMap<[u8; 32], Id>,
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
        self.members.blocks.read(job.content.room(len))?;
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

    fn add(&mut self, member: Member, job: &mut Job) -> Result<()> {
        let mut member = self.split_link(member);
        let (path, number) = (tidy(&member.path), self.claims.next_id());
        let mut record = match self.admit(&member, &path) {
            Ok(Some(record)) => record,
            Ok(None) => return Ok(()),
            Err(reason) => {
                let reason = format!("not converted: {reason}");
                self.run.problem(Problem::Skipped { path: to_path(&member.path), reason });
                return Ok(());
            }
        };
        member
            .oddities
            .drain(..)
            .for_each(|oddity| self.members.oddities.note(&member.path, oddity));
        let size = match record {
            Record::Entry { body: Body::Start(size), .. } => Some(size),
            Record::HardLink { target, .. } => self.sizes[target as usize],
            _ => None,
        };
        self.sizes.push(size);
        if let Record::Entry { body: body @ Body::Start(_), .. } = &mut record {
            let stored: u64 = member.extents.iter().map(|extent| extent.end - extent.start).sum();
            if stored == member.size && stored <= self.level.frame_len() as u64 {
                *body = self.read_whole(number, stored as usize, job)?;
            } else {
                member.extents.reverse();
                self.long = Some(Long { extents: member.extents, position: 0, size: member.size });
            }
        }
        job.push(record);
        self.run.entry(&path, size);
        Ok(())
    }

    fn read_whole(&mut self, number: Id, len: usize, job: &mut Job) -> Result<Body> {
        let start = job.content.len();
        let piece = self.read_piece(len, job)?;
        if self.level.finds_matches() && len > 0 {
            let first =
                *self.digests.entry(Sha256::digest(&job.content[start..]).into()).or_insert(number);
            if first != number {
                job.content.truncate(start);
                return Ok(Body::Copy(first.into()));
            }
        }
        Ok(Body::File(piece))
    }

    /// A hard link that brings content is a new version of its target, and then a link to that.
    fn split_link(&mut self, mut member: Member) -> Member {
        let (Kind::HardLink(target), 1..) = (member.kind.clone(), member.size) else {
            return member;
        };
        let Some(earlier) = self.claims.link_target(&tidy(&target)) else {
            return Member { kind: Kind::File, ..member };
        };
        if !self.claims.allows_repeats || self.linked.contains(&earlier) {
            member.oddities.push(Oddity::loss(
                "is a hard link with content of its own, and was taken for a file",
            ));
            return Member { kind: Kind::File, ..member };
        }
        self.held =
            Some(Member { size: 0, extents: Vec::new(), oddities: Vec::new(), ..member.clone() });
        Member { kind: Kind::File, path: target, ..member }
    }

    /// The member's record, with its name taken; `None` if it says nothing new.
    fn admit(&mut self, member: &Member, path: &[u8]) -> Result<Option<Record>, Corrupt> {
        let directory = (member.kind == Kind::Directory).then_some(&member.meta);
        if directory.is_some() && path.is_empty() {
            return Ok(None);
        }
        check_path(path)?;
        let body = match &member.kind {
            Kind::File => Body::Start(member.size),
            Kind::Directory => Body::Directory,
            Kind::Symlink(target) => Body::Symlink(target.clone()),
            Kind::Fifo => Body::Fifo,
            Kind::Char(device) => Body::Char(*device),
            Kind::Block(device) => Body::Block(*device),
            Kind::Unusable(reason) => return Err(Corrupt(reason)),
            Kind::HardLink(link) => {
                let link = tidy(link);
                let target =
                    self.claims.link_target(&link).ok_or(Corrupt("it links to no earlier file"))?;
                if link == path {
                    return Ok(None);
                }
                self.linked.insert(target);
                let path = self.claims.claim(path, None)?;
                return Ok(path.map(|path| Record::HardLink { path, target: target.into() }));
            }
        };
        let path = self.claims.claim(path, directory)?;
        Ok(path.map(|path| Record::Entry { path, meta: member.meta.clone(), body }))
    }
}
