//! Reads and packs one job's files, on any thread.

use std::io;

use super::Storing;
use super::plan::{Ending, Job, LongFile, Slice};
use super::relations::Relation;
use crate::archive::pack::{FULL_CATALOG, Packer, Payload};
use crate::bytes::Buffer;
use crate::format::{Body, Piece, Record};
use crate::fs::{MetaReader, Opened, Reach, Status, read_fully_at};

/// How an item was when it was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Condition {
    /// As the scan saw it, so its links and copies may refer to it.
    AsScanned,
    /// Steady, but another file or version than the scan saw.
    Replaced,
    /// It changed while it was read.
    Changed,
}

/// A frame, but for the numbers that only the committer knows: links and copies refer to items.
#[derive(Default)]
pub(super) struct Batch {
    pub records: Vec<Record>,
    /// For each record: its item.
    pub sources: Vec<(u32, Condition)>,
    pub payload: Payload,
    pub unreadable: Vec<(u32, io::Error)>,
    /// Items that did not fit the plan, to be stored one by one after this frame.
    pub deferred: Vec<u32>,
    /// It is a slice that found nothing to read, so no record can say that its file changed.
    pub is_void_slice: bool,
    pub progress: u64,
}

impl Batch {
    fn push(&mut self, item: u32, condition: Condition, record: Record) {
        self.records.push(record);
        self.sources.push((item, condition));
    }
}

/// Whether an item may be stored as a link or a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refer {
    IfRelated,
    Never,
}

pub(super) struct Reader<'a> {
    storing: &'a Storing<'a>,
    reach: Reach<'a>,
    metas: MetaReader,
    packer: Packer,
    content: Buffer,
}

impl<'a> Reader<'a> {
    pub fn new(storing: &'a Storing) -> Reader<'a> {
        let (reach, metas) =
            (storing.tree.places.reach(), MetaReader::new(storing.options.meta_rules()));
        Reader { storing, reach, metas, packer: Packer::default(), content: Buffer::default() }
    }

    pub fn open_long(&mut self, item: u32) -> io::Result<LongFile> {
        LongFile::open(self.storing, &mut self.reach, &mut self.metas, item)
    }

    pub fn read(&mut self, job: Job) -> Batch {
        let mut batch = Batch::default();
        match job {
            Job::Small(items) => return self.read_small(items, Refer::IfRelated),
            Job::Unreadable(item, error) => batch.unreadable.push((item, error)),
            Job::Slice(slice) => {
                let item = slice.item;
                if let Err(error) = self.read_slice(slice, &mut batch) {
                    self.content.clear();
                    batch = Batch { unreadable: vec![(item, error)], ..Batch::default() };
                }
            }
        }
        self.pack(batch)
    }

    pub fn read_small(&mut self, items: &[u32], refer: Refer) -> Batch {
        let (mut batch, mut weight) = (Batch::default(), 0);
        for &item in items {
            batch.progress += self.storing.planned_len(item);
            match if weight < FULL_CATALOG { self.read_item(item, refer) } else { Ok(None) } {
                Ok(Some((condition, record))) => {
                    weight += record.weight();
                    batch.push(item, condition, record);
                }
                Ok(None) => batch.deferred.push(item),
                Err(error) => batch.unreadable.push((item, error)),
            }
        }
        self.pack(batch)
    }

    fn pack(&mut self, mut batch: Batch) -> Batch {
        batch.payload = self.packer.pack(
            self.storing.level,
            &mut batch.records,
            &self.content,
            self.storing.run.buffer(),
        );
        self.content.clear();
        batch
    }

    fn condition(&self, item: u32, status: &Status) -> Condition {
        let holds = self.storing.relations.hold_for(self.storing.tree, item, status);
        if holds { Condition::AsScanned } else { Condition::Replaced }
    }

    /// Returns `None` for a file that is too long for this frame.
    fn read_item(&mut self, item: u32, refer: Refer) -> io::Result<Option<(Condition, Record)>> {
        let (anchor, path) = self.storing.place(item);
        let seen = self.storing.tree.items[item as usize].seen;
        let relation = self.storing.relations.of(item).filter(|_| refer == Refer::IfRelated);
        if let Some(Relation::LinkTo(first)) = relation
            && self.reach.status(anchor, &path)?.id == seen.id
        {
            return Ok(Some((
                Condition::AsScanned,
                Record::HardLink { path, target: first.into() },
            )));
        }
        if !seen.is_file() {
            let links = self.storing.tree.places.links;
            let (dir, name) = self.reach.locate(anchor, &path)?;
            let status = Status::at(dir, name, links)?;
            if status.kind != seen.kind {
                return Err(io::Error::other("it changed its type"));
            }
            let (described, body) = self.metas.of_other(dir, name, links, &status)?;
            let meta = described.reported(&path, self.storing.run);
            return Ok(Some((self.condition(item, &status), Record::Entry { path, meta, body })));
        }
        let opened = self.reach.open(anchor, &path)?;
        let condition = self.condition(item, &opened.status);
        if let (Some(Relation::CopyOf(original)), Condition::AsScanned) = (relation, condition) {
            let meta = self.metas.of_file(&opened).reported(&path, self.storing.run);
            return Ok(Some((
                condition,
                Record::Entry { path, meta, body: Body::Copy(original.into()) },
            )));
        }
        // Twice the planned length leaves room for files that have grown since the scan.
        let size = opened.status.size;
        if seen.has_holes
            || size >= (2 * self.storing.level.frame_len() - self.content.len()) as u64
        {
            return Ok(None);
        }
        let len = opened.read_whole(self.content.room(size as usize + 1))?;
        if len as u64 > size {
            return Ok(None);
        }
        let has_changed = opened.has_changed()? || opened.ended_early(len as u64)?;
        let condition = if has_changed { Condition::Changed } else { condition };
        // Only now: in sysfs, listing attributes changes a file's times.
        let meta = self.metas.of_file(&opened).reported(&path, self.storing.run);
        self.content.advance(len);
        let body = Body::File(Piece { len: len as u32, ..Piece::default() });
        Ok(Some((condition, Record::Entry { path, meta, body })))
    }

    fn read_slice(&mut self, slice: Slice, batch: &mut Batch) -> io::Result<()> {
        let Slice { item, opened, mut start, extents, ending } = slice;
        let Opened { file, status, .. } = &*opened;
        let (mut records, mut end, mut came_short) = (Vec::new(), 0, false);
        let mut has_changed = false;
        for (hole, extent) in extents {
            let wanted = (extent.end - extent.start) as usize;
            let len = read_fully_at(file, self.content.room(wanted), extent.start)?;
            self.content.advance(len);
            (end, came_short) = (extent.start + len as u64, len < wanted);
            has_changed |= came_short && opened.ended_early(end)?;
            batch.progress += hole + wanted as u64;
            records.extend((len > 0).then(|| Record::Piece {
                hole,
                piece: Piece { len: len as u32, ..Piece::default() },
            }));
        }
        has_changed |= opened.has_changed()?;
        match ending {
            Ending::Hole(hole) => {
                has_changed |= read_fully_at(file, &mut [0], status.size)? > 0;
                batch.progress += hole;
                records.push(Record::Finish { hole });
            }
            // A file that keeps growing is not chased.
            Ending::IfShort if came_short || has_changed && end >= status.size => {
                if let Some(Record::Entry { body, .. }) = &mut start {
                    *body = Body::Start(end);
                }
                records.push(Record::Finish { hole: 0 });
            }
            Ending::IfShort | Ending::Not => {}
        }
        let condition = if has_changed { Condition::Changed } else { self.condition(item, status) };
        start.into_iter().chain(records).for_each(|record| batch.push(item, condition, record));
        batch.is_void_slice = has_changed && batch.records.is_empty();
        Ok(())
    }
}
