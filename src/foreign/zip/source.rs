//! A zip as a source: its members side by side for a taker that needs no order, and else in turn.

use std::collections::HashMap;
use std::iter::Peekable;
use std::slice;

use foldhash::fast::RandomState;
use rayon::prelude::*;

use super::content::Content;
use super::reader::ZipReader;
use crate::base::bytes::{Buffer, Corrupt};
use crate::entries::{Batch, BatchRules, Container, Failure, Member, Sink, Step, Taker, deliver};
use crate::foreign::cutter::{self, InTurn, Turn};
use crate::format::{EntryId, Index};
use crate::pool::{Run, Weighed, pipeline};
use crate::report::Result;

/// What is decoded at a time: it stays in the second-level cache until it is written.
const PART: u64 = 256 << 10;

/// A job takes no more members once they have this many bytes.
const FULL_JOB: u64 = 4 << 20;

impl Container for ZipReader {
    fn index(&self) -> &Index {
        &self.index
    }

    fn is_stream(&self) -> bool {
        false
    }

    fn skip_content(&mut self) -> Result<()> {
        Ok(())
    }

    fn feed_admitted<T: Send, K: Taker<T>>(
        &mut self,
        run: &Run,
        plan: &[EntryId],
        admit: impl FnMut(&Index, EntryId) -> Result<Option<Member<T>>> + Send,
        taker: &K,
    ) -> Result<()> {
        let checked = Checked::new(run, self, plan)?;
        run.planned(plan.iter().fold(0, |sum, &id| self.index.size(id).saturating_add(sum)));
        if K::PULLS {
            return checked.side_by_side(run, plan, admit, taker);
        }
        cutter::feed(
            run,
            &mut Turns { checked, plan: plan.iter().peekable(), current: None },
            admit,
            taker,
        )
    }
}

impl ZipReader {
    /// Fails as reading the members of `plan` would, before any of their content.
    pub fn check(&self, run: &Run, plan: &[EntryId]) -> Result<()> {
        Checked::new(run, self, plan).map(drop)
    }
}

/// A zip whose planned members have passed all checks but those of their content.
struct Checked<'a> {
    zip: &'a ZipReader,
    /// Where each one's content starts.
    starts: HashMap<EntryId, u64, RandomState>,
}

impl<'a> Checked<'a> {
    fn new(run: &Run, zip: &'a ZipReader, plan: &[EntryId]) -> Result<Checked<'a>> {
        let check = |ids: &[EntryId]| {
            let (archive, mut scratch) = (zip.archive.clone(), Buffer::default());
            let start =
                |&id: &EntryId| Ok((id, zip.members[id.index()].check(&archive, &mut scratch)?));
            ids.iter().map(start).collect::<Result<Vec<_>>>()
        };
        // All are collected first, so that the error is the first in the plan whatever the threads did.
        let shares: Vec<_> = run.pool.install(|| plan.par_chunks(1024).map(check).collect());
        let mut starts = HashMap::with_capacity_and_hasher(plan.len(), RandomState::default());
        shares.into_iter().try_for_each(|share| share.map(|share| starts.extend(share)))?;
        Ok(Checked { zip, starts })
    }

    fn open(&self, id: EntryId) -> Content {
        Content::open(self.zip.archive.get_ref(), &self.zip.members[id.index()], self.starts[&id])
    }

    fn pour<T>(
        &self,
        run: &Run,
        member: &Member<T>,
        part: &mut Buffer,
        sink: &mut Sink,
    ) -> Result<(), Failure> {
        let mut content = self.open(member.id);
        loop {
            let part = part.room(content.left.min(PART) as usize);
            content
                .read(self.zip.archive.get_ref(), part)?
                .map_err(|why| Failure::Entry(member.damaged(why)))?;
            sink(part)?;
            run.progress(part.len() as u64);
            if content.left == 0 {
                return Ok(());
            }
        }
    }

    fn side_by_side<T: Send>(
        &self,
        run: &Run,
        plan: &[EntryId],
        mut admit: impl FnMut(&Index, EntryId) -> Result<Option<Member<T>>> + Send,
        taker: &impl Taker<T>,
    ) -> Result<()> {
        let (mut plan, most) = (plan.iter(), taker.rules().members);
        let next = || {
            let (mut members, mut len, mut weight) = (Vec::new(), 0, 0);
            while members.len() < most
                && len < FULL_JOB
                && weight < BatchRules::FULL_WEIGHT
                && let Some(&id) = plan.next()
            {
                let Some(mut member) = admit(&self.zip.index, id)? else { continue };
                let size = member.file_size().unwrap_or(0);
                member.claim_room(size);
                (len, weight) = (len + size, weight + member.footprint());
                members.push(member);
            }
            Ok((!members.is_empty()).then_some(Weighed { job: members, weight }))
        };
        let work = |(tools, part): &mut (_, Buffer), members: Vec<Member<T>>| {
            let prepared =
                taker.pull(tools, &members, |member, sink| self.pour(run, member, part, sink));
            Ok((members, prepared))
        };
        pipeline::run(
            &run.pool,
            next,
            || (taker.tools(), Buffer::default()),
            work,
            |(members, prepared)| {
                let steps = members.into_iter().map(|member| Step::Whole(member, None)).collect();
                deliver(run, taker, Batch::new(steps, 0), prepared)
            },
        )
    }
}

struct Turns<'a> {
    checked: Checked<'a>,
    plan: Peekable<slice::Iter<'a, EntryId>>,
    /// With its content, once that is being read.
    current: Option<(EntryId, Option<Content>)>,
}

impl InTurn for Turns<'_> {
    fn index(&self) -> &Index {
        &self.checked.zip.index
    }

    fn next_size(&mut self) -> Result<Option<u64>> {
        Ok(self.plan.peek().map(|&&id| self.checked.zip.index.size(id)))
    }

    fn take_turn(&mut self) -> Option<Turn> {
        let id = *self.plan.next()?;
        self.current = Some((id, None));
        Some(Turn {
            id,
            extents: Vec::from_iter(Some(0..self.index().size(id)).filter(|all| !all.is_empty())),
        })
    }

    fn read(&mut self, _: u64, into: &mut [u8]) -> Result<Result<(), Corrupt>> {
        let (id, content) = self.current.as_mut().expect("a turn has been taken");
        content
            .get_or_insert_with(|| self.checked.open(*id))
            .read(self.checked.zip.archive.get_ref(), into)
    }
}
