//! Compares entries with what is on disk, byte for byte.

use std::collections::{HashMap, HashSet};
use std::io;

use super::places::{AnchorId, Places, Reach};
use super::scan::Seen;
use crate::base::paths::to_path;
use crate::entries::{Failure, Member, Opening, Visitor};
use crate::format::{Body, EntryId, Index, Meta};
use crate::fs::{
    Accounts, Comparer, Described, Gap, Identity, Ids, MetaReader, MetaRules, Opened, Status, errno,
};
use crate::report::{Difference, Problem, Result};

/// How much of the disk an archive's format can be expected to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fidelity {
    Exact,
    /// Times may be whole seconds.
    Tar,
    /// Times are, and it has no attributes or hard links.
    Zip {
        has_modes: bool,
    },
}

pub(crate) struct Comparing<'a> {
    places: &'a Places,
    pub fidelity: Fidelity,
    /// The disk is read as an archive with these rules would hold it.
    rules: MetaRules,
    accounts: Accounts,
}

#[derive(Debug)]
pub(crate) struct Comparison {
    pub ways: Vec<Difference>,
    /// What is on disk, if it is of the entry's type.
    pub found: Option<Found>,
}

impl Comparison {
    /// For something that is taken to be as it is stored.
    pub fn equal(seen: &Seen, stored: &Meta) -> Comparison {
        let (identity, has_other_names) = (seen.identity(), seen.has_other_names);
        let found = Found { identity, has_other_names, meta: stored.clone(), gap: None };
        Comparison { ways: Vec::new(), found: Some(found) }
    }
}

#[derive(Debug)]
pub(crate) struct Found {
    pub identity: Identity,
    pub has_other_names: bool,
    pub meta: Meta,
    /// What could not be compared. For that, `meta` has what the archive has.
    pub gap: Option<Gap>,
}

/// One thread's view of the disk.
pub(crate) struct Looker<'a> {
    reach: Reach<'a>,
    metas: MetaReader,
}

/// A file that is being compared.
pub(crate) struct Compared {
    /// It goes at the first byte that differs.
    comparer: Option<Comparer>,
    comparison: Comparison,
}

/// Pairs the archive's files with the disk's, to find names that are linked on one side only.
#[derive(Default)]
pub(crate) struct Pairing {
    /// The archive's files that have several names.
    linked: HashSet<EntryId>,
    on_disk: HashMap<EntryId, Identity>,
    in_archive: HashMap<Identity, EntryId>,
}

impl Pairing {
    pub fn new(index: &Index) -> Pairing {
        let linked = index.ids().filter(|&id| index.inode(id) != id).map(|id| index.inode(id));
        Pairing { linked: linked.collect(), ..Pairing::default() }
    }

    /// Whether an entry whose first name is `inode` has the same earlier names on both sides; `None`
    /// if it has only one.
    pub fn agrees(&mut self, inode: EntryId, is_directory: bool, found: &Found) -> Option<bool> {
        let (file, is_linked) = (found.identity, self.linked.contains(&inode));
        (!is_directory && (found.has_other_names || is_linked)).then(|| {
            (*self.on_disk.entry(inode).or_insert(file) == file)
                & (*self.in_archive.entry(file).or_insert(inode) == inode)
        })
    }
}

fn unreadable(member: &Member<AnchorId>) -> impl Fn(io::Error) -> Failure {
    |source| Failure::Entry(Problem::Unreadable { path: to_path(&member.path), source })
}

impl<'a> Comparing<'a> {
    pub fn new(places: &'a Places, rules: MetaRules) -> Comparing<'a> {
        Comparing { places, fidelity: Fidelity::Exact, rules, accounts: Accounts::default() }
    }

    fn metadata(&self, stored: &Meta, status: &Status, disk: Described) -> io::Result<Comparison> {
        let Described { meta: mut disk, gap } = disk;
        if gap.is_some() {
            let unseen = stored.attributes().iter().filter(|it| !disk.has_attribute(&it.name));
            let attributes = unseen.chain(disk.attributes()).cloned().collect();
            disk = Meta::new(disk.mode, disk.time(), disk.owner, attributes);
        }
        let mut ways = Vec::new();
        let has_mode = self.fidelity != Fidelity::Zip { has_modes: false };
        ways.extend((has_mode && stored.mode != disk.mode).then_some(Difference::Mode));
        // A reproducible archive's times are made up, and it has no owners or attributes.
        if stored.owner.is_some() || self.rules.fixed_time.is_some() {
            let same_owner = match (&stored.owner, &disk.owner) {
                (Some(stored), Some(disk)) if stored != disk => {
                    self.accounts.local_ids(stored)? == Ids::of(disk)
                }
                (stored, disk) => stored == disk,
            };
            let is_zip = matches!(self.fidelity, Fidelity::Zip { .. });
            let is_coarse = is_zip || self.fidelity == Fidelity::Tar && stored.time().nanos == 0;
            let same_time = stored.time() == disk.time()
                || is_coarse && stored.time().seconds == disk.time().seconds;
            ways.extend((!same_time).then_some(Difference::Time));
            ways.extend((!same_owner).then_some(Difference::Owner));
            ways.extend(
                (!is_zip && stored.attributes() != disk.attributes())
                    .then_some(Difference::Attributes),
            );
        }
        let (identity, has_other_names) = (status.identity(), status.has_other_names);
        Ok(Comparison { ways, found: Some(Found { identity, has_other_names, meta: disk, gap }) })
    }

    /// Compares a file's metadata alone, if it has the stored size and time. `None` means that it
    /// needs a full comparison, which also names whatever fails here.
    pub fn glance(
        &self,
        Looker { reach, metas }: &mut Looker,
        member: &Member<AnchorId>,
    ) -> Option<Comparison> {
        // A size of zero is often a lie, as under /proc.
        let size = member.file_size().filter(|&size| size > 0)?;
        let opened = reach.open(member.ticket, &member.path).ok()?;
        let Status { size: found, modified, .. } = opened.status;
        if (found, modified) != (size, member.meta.time()) {
            return None;
        }
        self.metadata(&member.meta, &opened.status, metas.of_file(&opened)).ok()
    }

    fn look(
        &self,
        Looker { reach, metas }: &mut Looker,
        member: &Member<AnchorId>,
    ) -> io::Result<Opening<Self>> {
        let only = |way| Ok(Opening::Done(Comparison { ways: vec![way], found: None }));
        let links = self.places.links;
        let located = reach.locate(member.ticket, &member.path);
        let (dir, name, status) =
            match located.and_then(|(dir, name)| Ok((dir, name, Status::at(dir, name, links)?))) {
                Err(error) if errno::is_absent(&error) => return only(Difference::Missing),
                found => found?,
            };
        if status.is_file() != member.file_size().is_some()
            || status.kind == rustix::fs::FileType::Socket
        {
            return only(Difference::Type);
        }
        if status.is_file() {
            let opened = Opened::at(dir, name, links)?;
            let comparison = self.metadata(&member.meta, &opened.status, metas.of_file(&opened))?;
            // In a stream, a hard link's content went by with its first name.
            return Ok(match member.has_content() {
                true => {
                    Opening::Wants(Compared { comparer: Some(Comparer::new(opened)), comparison })
                }
                false => Opening::Done(comparison),
            });
        }
        let (meta, body) = metas.of_other(dir, name, links, &status)?;
        if std::mem::discriminant(&body) != std::mem::discriminant(&member.body) {
            return only(Difference::Type);
        }
        let mut comparison = self.metadata(&member.meta, &status, meta)?;
        comparison.ways.retain(|&way| way != Difference::Mode || !matches!(body, Body::Symlink(_)));
        if body != member.body {
            comparison.ways.insert(0, Difference::Content);
        }
        Ok(Opening::Done(comparison))
    }
}

impl<'a> Visitor for Comparing<'a> {
    type Ticket = AnchorId;
    type Local = Looker<'a>;
    type File = Compared;
    type Outcome = Comparison;
    const IN_ORDER: bool = false;

    fn local(&self) -> Self::Local {
        Looker { reach: self.places.reach(), metas: MetaReader::new(self.rules) }
    }

    fn open(
        &self,
        local: &mut Self::Local,
        member: &Member<AnchorId>,
    ) -> Result<Opening<Self>, Failure> {
        self.look(local, member).map_err(unreadable(member))
    }

    fn write(
        &self,
        member: &Member<AnchorId>,
        Compared { comparer, .. }: &mut Compared,
        offset: u64,
        data: &[u8],
    ) -> Result<(), Failure> {
        if let Some(file) = comparer
            && !file.goes_on_with(offset, data).map_err(unreadable(member))?
        {
            *comparer = None;
        }
        Ok(())
    }

    fn close(
        &self,
        member: &Member<AnchorId>,
        Compared { comparer, mut comparison }: Compared,
        size: u64,
    ) -> Result<Comparison, Failure> {
        let is_equal = |mut file: Comparer| Ok(file.ends_at(size)? && !file.opened.has_changed()?);
        if !comparer.map_or(Ok(false), is_equal).map_err(unreadable(member))? {
            comparison.ways.insert(0, Difference::Content);
        }
        Ok(comparison)
    }
}
