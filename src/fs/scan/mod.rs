//! Finds what there is to archive.
//!
//! The whole tree is listed before any content is read. That fixes the order and the frames
//! whatever the thread count, gives the progress bar its total, and finds files of equal size.

mod root;
mod walk;

pub(crate) use root::Root;

use std::io;
use std::path::Path;

use rustix::fs::FileType;

use super::git::Repositories;
use super::places::Anchor;
use super::{Dir, FileId, Links, Opened, Own, Places, Status};
use crate::error::During;
use crate::format::{Clash, Names, Node, check_path};
use crate::paths::{as_path, join, split_last, to_path};
use crate::select::Excludes;
use crate::{Error, Notice, Problem, Result};

/// Hears of what a scan passes over.
pub(crate) trait Witness: Sync {
    fn problem(&self, problem: Problem);
    fn notice(&self, notice: Notice);
}

pub(crate) struct ScanRules<'a> {
    pub excludes: &'a Excludes,
    pub gitignore: bool,
    pub one_file_system: bool,
    pub find_holes: bool,
    /// The archive being written.
    pub own: &'a Own,
}

/// What a scan keeps of a `Status`: there may be millions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seen {
    pub id: FileId,
    pub size: u64,
    pub kind: FileType,
    pub has_other_names: bool,
    pub has_holes: bool,
}

impl Seen {
    fn new(status: &Status, dir: &Dir, name: &[u8], links: Links, rules: &ScanRules) -> Seen {
        let may_have_holes = rules.find_holes && status.is_file() && status.may_have_holes;
        Seen {
            id: status.id,
            size: if status.is_file() { status.size } else { 0 },
            kind: status.kind,
            has_other_names: status.has_other_names && !status.is_directory(),
            has_holes: may_have_holes
                && Opened::at(dir, name, links).is_ok_and(|file| file.has_holes()),
        }
    }

    pub fn is_file(&self) -> bool {
        self.kind == FileType::RegularFile
    }

    pub fn is_directory(&self) -> bool {
        self.kind == FileType::Directory
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Item {
    pub node: Node,
    /// For [`Places`].
    pub anchor: u32,
    pub seen: Seen,
}

/// The inputs, in archive order: depth first, and by name within a directory.
#[derive(Debug)]
pub(crate) struct Tree {
    /// A node's value is its place in `items`.
    pub names: Names,
    pub items: Vec<Item>,
    pub places: Places,
    /// One of the roots is stored without a prefix.
    pub whole_root: bool,
}

impl Tree {
    /// Call it inside a rayon pool.
    pub fn scan(
        base: &Path,
        places: Places,
        roots: Vec<Root>,
        rules: &ScanRules,
        witness: &dyn Witness,
    ) -> Result<Tree> {
        let mut tree =
            Tree { names: Names::default(), items: Vec::new(), places, whole_root: false };
        let (mut unprefixed, repositories) = (Vec::new(), Repositories::default());
        for root in roots {
            let (is_directory, stored) = (root.seen.is_directory(), &root.stored[..]);
            if !stored.is_empty() && rules.excludes.covers(stored, is_directory) {
                continue;
            }
            let anchor = match is_directory {
                true => Anchor { typed: root.typed.clone(), stored_len: stored.len() },
                false => Anchor {
                    typed: root.typed_parent().to_vec(),
                    stored_len: split_last(stored).0.len(),
                },
            };
            if tree.places.anchors.last() != Some(&anchor) {
                tree.places.anchors.push(anchor);
            }
            let anchor = tree.places.anchors.len() as u32 - 1;
            let node = tree.names.insert(stored).map_err(|clash| clash_error(clash, stored))?;
            unprefixed.extend((node == Node::ROOT).then_some(root.seen.id));
            if (node == Node::ROOT
                || tree.add(Item { node, anchor, seen: root.seen }, rules, witness)?)
                && is_directory
            {
                let disk = base.join(as_path(&root.typed));
                let listings =
                    walk::walk(&tree.places, anchor, &root, &disk, &repositories, rules, witness);
                tree.add_listings(listings, node, anchor, rules, witness)?;
            }
        }
        if let Some((home, name)) = &rules.own.place {
            let item = tree.items.iter().find(|item| item.seen.id == *home);
            let home =
                item.map(|item| tree.path(item)).or(unprefixed.contains(home).then(Vec::new));
            if let Some(path) = home
                .map(|home| join(&home, name))
                .filter(|path| !rules.excludes.matches(path, false))
            {
                witness.notice(Notice::OwnArchive { path: to_path(&path) });
            }
        }
        Ok(Tree { whole_root: !unprefixed.is_empty(), ..tree })
    }

    pub fn path(&self, item: &Item) -> Vec<u8> {
        self.names.path(item.node)
    }

    /// The one part of a scan that is not on the pool; not inlined, so that a profile shows it.
    #[inline(never)]
    fn add_listings(
        &mut self,
        mut listings: Vec<walk::Listing>,
        top: Node,
        anchor: u32,
        rules: &ScanRules,
        witness: &dyn Witness,
    ) -> Result<()> {
        let mut stack = vec![(top, std::mem::take(&mut listings[0]), 0)];
        while let Some((parent, listing, next)) = stack.last_mut() {
            let Some((name, seen, below)) = listing.child(*next) else {
                stack.pop();
                continue;
            };
            *next += 1;
            let node = self
                .names
                .child(*parent, name)
                .map_err(|clash| clash_error(clash, &self.names.path(*parent)))?;
            if self.add(Item { node, anchor, seen }, rules, witness)?
                && let Some(below) = below
            {
                stack.push((node, std::mem::take(&mut listings[below]), 0));
            }
        }
        Ok(())
    }

    /// Returns whether the item is new and stored.
    fn add(&mut self, item: Item, rules: &ScanRules, witness: &dyn Witness) -> Result<bool> {
        if item.seen.kind == FileType::Socket {
            witness.notice(Notice::Socket { path: to_path(&self.path(&item)) });
            return Ok(false);
        }
        if rules.own.staged == Some(item.seen.id) {
            return Ok(false);
        }
        if rules.own.file == Some(item.seen.id) {
            witness.notice(Notice::OwnArchive { path: to_path(&self.path(&item)) });
            return Ok(false);
        }
        if self
            .names
            .value(item.node)
            .is_some_and(|at| self.items[at as usize].seen.id == item.seen.id)
        {
            return Ok(false);
        }
        let claimed =
            self.names.claim(item.node, item.seen.is_directory(), self.items.len() as u32);
        claimed.map_err(|clash| clash_error(clash, &self.path(&item)))?;
        self.items.push(item);
        Ok(true)
    }
}

fn clash_error(clash: Clash, path: &[u8]) -> Error {
    match clash {
        Clash::TooMany => Error::Io {
            action: "add",
            path: to_path(path),
            source: io::ErrorKind::OutOfMemory.into(),
        },
        _ => Error::NameClash { path: to_path(path) },
    }
}

fn storable(path: &[u8]) -> io::Result<()> {
    check_path(path).map_err(io::Error::other)
}

impl Places {
    /// Places below the directory that the user named.
    pub fn open(base: &Path, links: Links) -> Result<Places> {
        Ok(Places::new(Dir::open(base).during("open the directory", base)?, links))
    }
}
