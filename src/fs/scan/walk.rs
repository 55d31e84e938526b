//! Lists a tree on the pool, one depth at a time, so that no depth can exhaust a stack.

use std::io;
use std::path::Path;

use rayon::prelude::*;

use super::{Root, ScanRules, Seen, Witness, storable};
use crate::Problem;
use crate::format::limit;
use crate::fs::git::{Ignores, Repositories};
use crate::fs::{Dir, FileId, Links, Places, Reach, Status, list_directory};
use crate::paths::{join, to_path};

#[derive(Debug)]
struct Child {
    name_start: u32,
    name_len: u16,
    /// Its own listing, or zero.
    below: u32,
    /// `None` if it is left out.
    seen: Option<Seen>,
}

/// One directory's children, sorted by name.
#[derive(Debug, Default)]
pub(super) struct Listing {
    text: Vec<u8>,
    children: Vec<Child>,
}

impl Child {
    fn name<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        &text[self.name_start as usize..][..self.name_len.into()]
    }
}

impl Listing {
    /// A child's name, what it is, and the number of its own listing.
    pub fn child(&self, at: usize) -> Option<(&[u8], Seen, Option<usize>)> {
        let child = self.children.get(at)?;
        Some((
            child.name(&self.text),
            child.seen?,
            (child.below > 0).then_some(child.below as usize),
        ))
    }
}

struct Pending {
    path: Vec<u8>,
    ignores: Option<Ignores>,
}

struct Walker<'a> {
    anchor: u32,
    links: Links,
    repositories: &'a Repositories,
    rules: &'a ScanRules<'a>,
    witness: &'a dyn Witness,
}

/// Lists `root`, which is at `disk`, and all below it. The first listing is the root's.
pub(super) fn walk(
    places: &Places,
    anchor: u32,
    root: &Root,
    disk: &Path,
    repositories: &Repositories,
    rules: &ScanRules,
    witness: &dyn Witness,
) -> Vec<Listing> {
    let walker = Walker { anchor, links: places.links, repositories, rules, witness };
    let mut listings = Vec::new();
    // By listing: its directory, and its parent's listing.
    let mut lineage: Vec<(FileId, Option<usize>)> = vec![(root.seen.id, None)];
    let ignores = rules.gitignore.then(|| Ignores::above(disk, repositories, witness));
    let mut level = vec![Pending { path: root.stored.clone(), ignores }];
    while !level.is_empty() {
        let listed: Vec<_> = level
            .par_iter_mut()
            .map_init(|| places.reach(), |reach, dir| walker.list(reach, dir))
            .collect();
        for (dir, mut listing) in std::mem::take(&mut level).into_iter().zip(listed) {
            let parent = listings.len();
            listing.children.retain_mut(|child| {
                let Some(seen) = child.seen.filter(Seen::is_directory) else {
                    return child.seen.is_some();
                };
                let name = child.name(&listing.text);
                let path = join(&dir.path, name);
                let mut ancestors = std::iter::successors(Some(parent), |&at| lineage[at].1);
                if places.links == Links::Follow && ancestors.any(|at| lineage[at].0 == seen.id) {
                    let reason = "skipped, because it loops back to a directory above it".into();
                    witness.problem(Problem::Skipped { path: to_path(&path), reason });
                    return false;
                }
                if !rules.one_file_system || seen.id.device == root.seen.id.device {
                    child.below = lineage.len() as u32;
                    lineage.push((seen.id, Some(parent)));
                    level.push(Pending {
                        path,
                        ignores: dir.ignores.as_ref().map(|ignores| ignores.below(name)),
                    });
                }
                true
            });
            listing.children.shrink_to_fit();
            listings.push(listing);
        }
    }
    listings
}

impl Walker<'_> {
    fn unreadable(&self, path: &[u8], source: io::Error) {
        let path = to_path(if path.is_empty() { b"." } else { path });
        self.witness.problem(Problem::Unreadable { path, source });
    }

    fn list(&self, reach: &mut Reach, pending: &mut Pending) -> Listing {
        let mut listing = Listing::default();
        let Listing { text, children } = &mut listing;
        let dir = match reach.directory(self.anchor, &pending.path) {
            Ok(dir) => dir,
            Err(error) => {
                self.unreadable(&pending.path, error);
                return listing;
            }
        };
        let listed = list_directory(dir, |name| {
            children.push(Child {
                name_start: text.len() as u32,
                name_len: name.len() as u16,
                below: 0,
                seen: None,
            });
            text.extend_from_slice(name);
        });
        if let Err(error) = listed {
            self.unreadable(&pending.path, error);
        }
        if let Some(ignores) = &mut pending.ignores {
            ignores.enter(dir, self.repositories, self.witness);
        }
        let depth = memchr::memchr_iter(b'/', &pending.path).count() + 2;
        let near_limit = depth >= limit::DEPTH || pending.path.len() + limit::NAME >= limit::PATH;
        children.sort_unstable_by(|a, b| a.name(text).cmp(b.name(text)));
        children.par_iter_mut().with_min_len(256).for_each(|child| {
            let name = child.name(text);
            let path = || join(&pending.path, name);
            let checked =
                if near_limit || name.len() > limit::NAME { storable(&path()) } else { Ok(()) };
            match checked.and_then(|()| self.look(dir, name, pending)) {
                Ok(seen) => child.seen = seen,
                Err(error) => self.unreadable(&path(), error),
            }
        });
        listing
    }

    /// Returns `None` for what the rules leave out.
    fn look(&self, dir: &Dir, name: &[u8], parent: &Pending) -> io::Result<Option<Seen>> {
        let status = Status::at(dir, name, self.links);
        let is_directory = status.as_ref().is_ok_and(Status::is_directory);
        let excludes = self.rules.excludes;
        if !excludes.is_empty() && excludes.matches(&join(&parent.path, name), is_directory)
            || parent.ignores.as_ref().is_some_and(|ignores| ignores.hides(name, is_directory))
        {
            return Ok(None);
        }
        Ok(Some(Seen::new(&status?, dir, name, self.links, self.rules)))
    }
}
