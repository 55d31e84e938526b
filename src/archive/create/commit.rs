//! Numbers the entries, writes the frames, and stores what did not fit the plan.

use std::collections::HashMap;
use std::io;

use super::Storing;
use super::plan::Job;
use super::reader::{Batch, Condition, Reader, Refer};
use super::relations::Relation;
use crate::archive::pack::Payload;
use crate::archive::writer::Writer;
use crate::format::{Body, Record};
use crate::fs::Witness;
use crate::paths::to_path;
use crate::{Problem, Result};

/// The long file whose slices are arriving.
struct Started {
    item: u32,
    number: u64,
    size: u64,
    condition: Condition,
}

pub(super) struct Committer<'a, 'b, 'c> {
    storing: &'a Storing<'a>,
    writer: &'a mut Writer<'b, 'c>,
    /// By item.
    pub is_stored: Vec<bool>,
    /// By item: the number of the entry that its links and copies refer to.
    numbers: Vec<Option<u32>>,
    /// For an item that could not serve its hard links: the number of the link that does.
    stand_ins: HashMap<u32, u32>,
    started: Option<Started>,
    /// The long file that failed last. Its remaining slices are dropped.
    failed: Option<u32>,
    reader: Option<Box<Reader<'a>>>,
}

impl<'a, 'b, 'c> Committer<'a, 'b, 'c> {
    pub fn new(storing: &'a Storing, writer: &'a mut Writer<'b, 'c>) -> Self {
        let items = storing.tree.items.len();
        let written = storing.relations.written.iter().copied().map(Some);
        Committer {
            storing,
            writer,
            is_stored: vec![false; items],
            numbers: std::iter::repeat_n(None, items).chain(written).collect(),
            stand_ins: HashMap::new(),
            started: None,
            failed: None,
            reader: None,
        }
    }

    pub fn commit(&mut self, batch: Batch) -> Result<()> {
        self.storing.run.progress(batch.progress);
        let mut deferred = self.write(batch)?;
        deferred.sort_unstable();
        deferred.into_iter().try_for_each(|item| self.store_alone(item))
    }

    /// Writes the batch's frame, and returns the items that are still to be stored.
    fn write(&mut self, batch: Batch) -> Result<Vec<u32>> {
        if let Some(started) = self.started.as_mut().filter(|_| batch.is_void_slice) {
            started.condition = Condition::Changed;
        }
        let Batch { mut records, sources, payload, unreadable, mut deferred, .. } = batch;
        for (item, error) in unreadable {
            self.fail(item, error)?;
        }
        let (mut sources, mut number) = (sources.into_iter(), self.writer.number);
        records.retain_mut(|record| {
            let (item, condition) = sources.next().expect("every record has a source");
            if self.failed == Some(item) {
                return false;
            }
            if !self.resolve(record) {
                deferred.push(item);
                return false;
            }
            self.note(item, condition, number, record);
            number += u64::from(record.path().is_some());
            true
        });
        self.writer.write(&records, &payload)?;
        self.storing.run.recycle(payload.bytes);
        Ok(deferred)
    }

    fn fail(&mut self, item: u32, source: io::Error) -> Result<()> {
        if self.failed.replace(item) != Some(item) {
            self.storing.run.problem(Problem::Unreadable {
                path: to_path(&self.storing.place(item).1),
                source,
            });
        }
        match self.started.take() {
            Some(_) => self.writer.write(&[Record::Abandon], &Payload::default()),
            None => Ok(()),
        }
    }

    /// Turns the item that a link or a copy refers to into an entry number, if it has one.
    fn resolve(&self, record: &mut Record) -> bool {
        let (target, stand_in) = match record {
            Record::HardLink { target, .. } => {
                let stand_in = self.stand_ins.get(&(*target as u32)).copied();
                (target, stand_in)
            }
            Record::Entry { body: Body::Copy(target), .. } => (target, None),
            _ => return true,
        };
        self.numbers[*target as usize].or(stand_in).map(|number| *target = number.into()).is_some()
    }

    fn note(&mut self, item: u32, condition: Condition, number: u64, record: &Record) {
        let seen = self.storing.tree.items[item as usize].seen;
        let started = self.started.as_mut();
        match (record, started) {
            (Record::Entry { body: Body::Start(_), .. }, _) => {
                self.started = Some(Started { item, number, size: 0, condition })
            }
            (Record::Entry { path, body: Body::File(piece), .. }, _) => {
                self.complete(item, condition, number, path, Some(piece.len.into()))
            }
            (Record::Entry { path, .. } | Record::HardLink { path, .. }, _) => {
                self.complete(item, condition, number, path, seen.file_size());
            }
            (Record::Piece { hole, piece }, Some(started)) => {
                started.size += hole + u64::from(piece.len);
                started.condition = started.condition.max(condition);
            }
            (
                Record::Finish { hole },
                Some(&mut Started { item, number, size, condition: so_far }),
            ) => {
                self.started = None;
                self.complete(
                    item,
                    condition.max(so_far),
                    number,
                    &self.storing.place(item).1,
                    Some(size + hole),
                );
            }
            _ => unreachable!("a slice follows its file's start"),
        }
    }

    fn complete(
        &mut self,
        item: u32,
        condition: Condition,
        number: u64,
        path: &[u8],
        size: Option<u64>,
    ) {
        self.is_stored[item as usize] = true;
        self.storing.run.entry(path, size);
        match condition {
            Condition::Changed => {
                self.storing.run.problem(Problem::Changed { path: to_path(path) })
            }
            Condition::Replaced => {}
            Condition::AsScanned => {
                self.numbers[item as usize] = Some(number as u32);
                if let Some(Relation::LinkTo(first)) = self.storing.relations.of(item)
                    && self.numbers[first as usize].is_none()
                {
                    self.stand_ins.entry(first).or_insert(number as u32);
                }
            }
        }
    }

    /// Stores one item here and now, while the pool waits. It is slow, and rarely needed.
    fn store_alone(&mut self, item: u32) -> Result<()> {
        let mut reader = self.reader.take().unwrap_or_else(|| Box::new(Reader::new(self.storing)));
        let is_done = self.write(reader.read_small(&[item], Refer::IfRelated))?.is_empty()
            || self.storing.relations.of(item).is_some()
                && self.write(reader.read_small(&[item], Refer::Never))?.is_empty();
        if !is_done {
            match reader.open_long(item) {
                Err(error) => self.fail(item, error)?,
                Ok(mut long) => {
                    while !self.is_stored[item as usize] && self.failed != Some(item) {
                        let is_sparse = long.opened.status.may_have_holes;
                        let slice =
                            if is_sparse { long.next_slice() } else { long.next_blind_slice() };
                        self.write(reader.read(Job::Slice(slice)))?;
                    }
                }
            }
        }
        self.reader = Some(reader);
        Ok(())
    }
}
