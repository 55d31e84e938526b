//! Cuts a tar file's members into batches, for any taker.

use std::collections::HashMap;
use std::ops::Range;

use sha2::{Digest, Sha256};

use super::member::TarMember;
use super::reader::TarReader;
use crate::base::bytes::Buffer;
use crate::entries::{
    BatchRules, Container, Member, Reference, Span, Step, Taker, pump_in_order, take_span,
};
use crate::format::{EntryId, Index};
use crate::pool::Run;
use crate::report::Result;

impl Container for TarReader<'_> {
    fn index(&self) -> &Index {
        &self.claims.index
    }

    fn is_stream(&self) -> bool {
        true
    }

    fn skip_content(&mut self) -> Result<()> {
        while self.next_size()?.is_some() {
            self.list_next();
        }
        self.sum_up();
        Ok(())
    }

    fn feed_admitted<T: Send>(
        &mut self,
        run: &Run,
        _: &[EntryId],
        admit: impl FnMut(&Index, EntryId) -> Result<Option<Member<T>>> + Send,
        taker: &impl Taker<T>,
    ) -> Result<()> {
        let mut cutter = Cutter { tar: self, admit, long: None, digests: HashMap::new() };
        let rules = taker.rules();
        pump_in_order(run, taker, |content| cutter.next_batch(rules, content))?;
        self.sum_up();
        Ok(())
    }
}

/// A file that comes in pieces.
struct Long {
    /// What is left to read, last first.
    extents: Vec<Range<u64>>,
    position: u64,
    size: u64,
}

struct Cutter<'a, 'b, A> {
    tar: &'a mut TarReader<'b>,
    admit: A,
    long: Option<Long>,
    digests: HashMap<[u8; 32], EntryId>,
}

impl<T, A: FnMut(&Index, EntryId) -> Result<Option<Member<T>>>> Cutter<'_, '_, A> {
    fn next_batch(&mut self, rules: BatchRules, content: &mut Buffer) -> Result<Vec<Step<T>>> {
        let (mut steps, mut weight) = (Vec::new(), 0);
        while steps.len() < rules.members
            && weight < BatchRules::FULL_WEIGHT
            && content.len() < rules.content_len
        {
            let room = (rules.content_len - content.len()) as u64;
            let step = match self.long.take() {
                Some(long) => Some(self.continue_long(long, room, content)?),
                None if self
                    .tar
                    .next_size()?
                    .is_none_or(|size| size > room && !content.is_empty()) =>
                {
                    break;
                }
                None => self.start(rules, content)?,
            };
            weight += step.as_ref().map_or(0, Step::weight);
            steps.extend(step);
        }
        Ok(steps)
    }

    fn read(&mut self, len: u64, content: &mut Buffer) -> Result<Option<Span>> {
        self.tar.members.blocks.read(content.room(len as usize))?;
        Ok(take_span(content, len as usize))
    }

    /// The first step of the next member, if it is wanted.
    fn start(&mut self, rules: BatchRules, content: &mut Buffer) -> Result<Option<Step<T>>> {
        let Some((id, TarMember { size, mut extents, .. })) = self.tar.list_next() else {
            return Ok(None);
        };
        let Some(mut member) = (self.admit)(self.tar.index(), id)? else { return Ok(None) };
        if !member.has_content() {
            return Ok(Some(Step::Whole(member, None)));
        }
        let stored: u64 = extents.iter().map(|extent| extent.end - extent.start).sum();
        if stored < size || stored > rules.content_len as u64 {
            extents.reverse();
            self.long = Some(Long { extents, position: 0, size });
            return Ok(Some(Step::Open(member)));
        }
        let (start, mut span) = (content.len(), self.read(size, content)?);
        if rules.takes_copies && size > 0 {
            let first = *self.digests.entry(Sha256::digest(&content[start..]).into()).or_insert(id);
            if first != id {
                content.truncate(start);
                (member.reference, span) = (Some(Reference::CopyOf(first)), None);
            }
        }
        Ok(Some(Step::Whole(member, span)))
    }

    fn continue_long(
        &mut self,
        mut long: Long,
        room: u64,
        content: &mut Buffer,
    ) -> Result<Step<T>> {
        let Some(extent) = long.extents.pop() else {
            return Ok(Step::Close { hole: long.size - long.position });
        };
        let (hole, len) = (extent.start - long.position, room.min(extent.end - extent.start));
        let piece = self.read(len, content)?.expect("an extent is not empty");
        long.position = extent.start + len;
        long.extents.extend(Some(long.position..extent.end).filter(|rest| !rest.is_empty()));
        self.long = Some(long);
        Ok(Step::Data { hole, piece })
    }
}
