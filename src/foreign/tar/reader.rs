//! A tar file, opened: it lists its members as they go by.

use super::blocks::End;
use super::claims::{Claims, Repeats};
use super::input::TarInput;
use super::member::{Kind, TarMember};
use super::members::Members;
use super::oddities::{Oddity, Purpose};
use crate::base::paths::{starts_with_dot, tidy, to_path};
use crate::format::{Attribute, Codec, EntryId, Index, Piece, extend_crc};
use crate::fs::Identity;
use crate::report::{Notice, Problem, Reporter, Result};
use crate::storage::ByteStream;

/// The index may take this much memory, and this much more for each byte of the file.
const LEAST_BUDGET: u64 = 128 << 20;
const BUDGET_A_BYTE: u64 = 64;

/// About what an entry takes in the index, without its name and attributes.
const ENTRY_WEIGHT: usize = 128;

pub(crate) struct TarReader<'a> {
    pub(super) members: Members<'a>,
    pub(super) claims: Claims,
    reporter: &'a dyn Reporter,
    /// A member that has been read but not listed.
    held: Option<TarMember>,
    /// The member that was listed last, and where what has been read of it ends.
    current: Option<(EntryId, u64)>,
    /// Of the entries in the index.
    weight: usize,
    /// It was made from `.`.
    pub whole_root: bool,
    /// Its names start with `./`.
    pub is_dotted: bool,
    pub identity: Option<Identity>,
}

impl<'a> TarReader<'a> {
    /// Reads the first header, so that another kind of file is refused before anything is written.
    pub fn open(
        input: ByteStream<'a>,
        purpose: Purpose,
        reporter: &'a dyn Reporter,
    ) -> Result<TarReader<'a>> {
        let (identity, input) = (input.identity, TarInput::open(input)?);
        let (claims, mut members) =
            (Claims::new(purpose, input.decoder().codec), Members::new(input));
        let held = members.next()?;
        let whole_root = held.as_ref().is_some_and(|first| tidy(&first.path).is_empty());
        let is_dotted = held.as_ref().is_some_and(|first| starts_with_dot(&first.path));
        Ok(TarReader {
            members,
            claims,
            reporter,
            held,
            current: None,
            weight: 0,
            whole_root,
            is_dotted,
            identity,
        })
    }

    /// Its content must have gone by.
    pub fn into_index(self) -> Index {
        let (mut index, decoder) = (self.claims.index, self.members.blocks.input.decoder());
        if decoder.codec != Codec::Stored {
            index.share_packed(decoder.fetched);
        }
        index
    }

    pub fn set_repeats(&mut self, repeats: Repeats) {
        self.claims.repeats = repeats;
    }

    /// The next member; `None` at the end.
    pub(super) fn peek(&mut self) -> Result<Option<&TarMember>> {
        if let Some((id, end)) = self.current.take()
            && let Some(content) = self.claims.index.foreign_content(id).filter(|it| end < it.size)
        {
            content.crc = extend_crc(content.crc, content.size - end, Piece::default());
        }
        let (blocks, taken) =
            (&self.members.blocks, self.weight + self.claims.index.names.footprint());
        if taken as u64 > LEAST_BUDGET + BUDGET_A_BYTE * blocks.input.decoder().fetched {
            return Err(blocks
                .invalid("its names and attributes would take over 64 times its size in memory"));
        }
        if self.held.is_none() {
            self.held = self.members.next()?;
        }
        Ok(self.held.as_ref())
    }

    /// Lists the member that `peek` saw, whose data can then be read; `None` if it is passed over.
    pub(super) fn list_next(&mut self) -> Option<(EntryId, TarMember)> {
        let member = self.held.take()?;
        let mut member = self.split_link(member);
        self.share_owner(&mut member);
        let id = self.claims.add(&member).unwrap_or_else(|reason| {
            let reason = self.claims.purpose.word(format!("not converted: {reason}"));
            self.reporter.problem(Problem::Skipped { path: to_path(&member.path), reason });
            None
        })?;
        member
            .oddities
            .drain(..)
            .for_each(|oddity| self.members.oddities.note(&member.path, oddity));
        if let Some(content) = self.claims.index.foreign_content(id) {
            content.packed = member.extents.iter().map(|extent| extent.end - extent.start).sum();
        }
        self.current = Some((id, 0));
        Some((id, member))
    }

    /// Lets `member` share the last entry's owner if that is equal, and counts what it will keep.
    fn share_owner(&mut self, member: &mut TarMember) {
        let last = self.claims.index.entries.last().map(|last| &last.meta.owner);
        match (last.filter(|last| **last == member.meta.owner), &member.meta.owner) {
            (Some(last), _) => member.meta.owner.clone_from(last),
            (None, owner) => {
                self.weight +=
                    owner.as_ref().map_or(0, |it| ENTRY_WEIGHT + it.user.len() + it.group.len())
            }
        }
        let (attributes, target) = (
            member.meta.attributes(),
            if let Kind::Symlink(it) = &member.kind { it.len() } else { 0 },
        );
        self.weight +=
            ENTRY_WEIGHT * (1 + attributes.len()) + Attribute::total_len(attributes) + target;
    }

    /// Reads the listed member's next data, which belongs at `offset`, and takes it into its CRC.
    pub(super) fn read_data(&mut self, offset: u64, into: &mut [u8]) -> Result<()> {
        self.members.blocks.read(into)?;
        let (id, end) = self.current.as_mut().expect("a member is listed");
        if let Some(content) = self.claims.index.foreign_content(*id) {
            let before = if offset > *end {
                extend_crc(content.crc, offset - *end, Piece::default())
            } else {
                content.crc
            };
            let mut crc = crc32fast::Hasher::new_with_initial(before);
            crc.update(into);
            (content.crc, *end) = (crc.finalize(), offset + into.len() as u64);
        }
        Ok(())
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
        let (input, purpose) = (&self.members.blocks.input, self.claims.purpose);
        std::mem::take(&mut self.members.oddities).tell(purpose, self.reporter);
        if let count @ 1.. = input.decoder().tail {
            self.reporter.notice(Notice::IgnoredBytes { path: input.name.clone(), bytes: count });
        }
        let reason = match self.members.blocks.end {
            Some(End::Unmarked) => "has no end marker, so it may be cut off",
            Some(End::DataFollows) => "has more data after its end marker, which was not converted",
            _ => return,
        };
        self.reporter.problem(Problem::Skipped {
            path: input.name.clone(),
            reason: purpose.word(reason.into()),
        });
    }
}
