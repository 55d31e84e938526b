//! A tar file, opened: it lists its members as they go by.

use super::blocks::End;
use super::claims::{Claims, Repeats};
use super::member::{Kind, TarMember};
use super::members::Members;
use super::oddities::Oddity;
use crate::base::paths::{tidy, to_path};
use crate::format::EntryId;
use crate::report::{Problem, Reporter, Result};
use crate::storage::ByteStream;

pub(crate) struct TarReader<'a> {
    pub(super) members: Members<'a>,
    pub(super) claims: Claims,
    reporter: &'a dyn Reporter,
    /// A member that has been read but not listed.
    held: Option<TarMember>,
    /// It was made from `.`.
    pub whole_root: bool,
}

impl<'a> TarReader<'a> {
    /// Reads the first header, so that another kind of file is refused before anything is written.
    pub fn open(input: ByteStream<'a>, reporter: &'a dyn Reporter) -> Result<TarReader<'a>> {
        let mut members = Members::new(input);
        let held = members.next()?;
        let whole_root = held.as_ref().is_some_and(|first| tidy(&first.path).is_empty());
        Ok(TarReader { members, claims: Claims::new(Repeats::Refuse), reporter, held, whole_root })
    }

    pub fn set_repeats(&mut self, repeats: Repeats) {
        self.claims.repeats = repeats;
    }

    /// Whether a later member has taken the entry's name.
    pub fn is_outdated(&self, id: EntryId) -> bool {
        self.claims.outdated.contains(&id)
    }

    pub fn has_outdated(&self) -> bool {
        !self.claims.outdated.is_empty()
    }

    /// The size of the next member's content; `None` at the end.
    pub(super) fn next_size(&mut self) -> Result<Option<u64>> {
        if self.held.is_none() {
            self.held = self.members.next()?;
        }
        Ok(self.held.as_ref().map(|member| member.size))
    }

    /// Lists the member that `next_size` saw, whose data can then be read; `None` if it is passed over.
    pub(super) fn list_next(&mut self) -> Option<(EntryId, TarMember)> {
        let member = self.held.take()?;
        let mut member = self.split_link(member);
        let id = self.claims.add(&member).unwrap_or_else(|reason| {
            let reason = format!("not converted: {reason}");
            self.reporter.problem(Problem::Skipped { path: to_path(&member.path), reason });
            None
        })?;
        member
            .oddities
            .drain(..)
            .for_each(|oddity| self.members.oddities.note(&member.path, oddity));
        Some((id, member))
    }

    /// A hard link that brings content is a new version of its target, and then a link to that.
    fn split_link(&mut self, mut member: TarMember) -> TarMember {
        let (Kind::HardLink(target), 1..) = (&member.kind, member.size) else { return member };
        let Some(earlier) = self.claims.link_target(target) else {
            return TarMember { kind: Kind::File, ..member };
        };
        if self.claims.repeats == Repeats::Refuse || self.claims.linked.contains(&earlier) {
            member.oddities.push(Oddity::loss(
                "is a hard link with content of its own, and was taken for a file",
            ));
            return TarMember { kind: Kind::File, ..member };
        }
        self.held = Some(TarMember {
            size: 0,
            extents: Vec::new(),
            oddities: Vec::new(),
            ..member.clone()
        });
        TarMember { kind: Kind::File, path: target.clone(), ..member }
    }

    /// Tells what was odd about the members, and about the end.
    pub(super) fn sum_up(&mut self) {
        std::mem::take(&mut self.members.oddities).tell(self.reporter);
        let reason = match self.members.blocks.end {
            Some(End::Unmarked) => "has no end marker, so it may be cut off",
            Some(End::DataFollows) => "has more data after its end marker, which was not converted",
            _ => return,
        };
        let path = self.members.blocks.name.clone();
        self.reporter.problem(Problem::Skipped { path, reason: reason.into() });
    }
}
