//! Restores entries below a destination.

mod directories;
mod filter;
mod links;
mod options;
mod place;
mod preview;

pub use options::ExtractOptions;

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::atomic::AtomicU64;

use directories::Directories;
use filter::Filter;
use place::{Origin, Parent, Placement, Placer};
use preview::Preview;

use super::run::Run;
use super::source::{Input, Source};
use super::visit::{Failure, Member, visit};
use crate::error::During;
use crate::format::{Body, Id, Index, What};
use crate::fs::{Dir, Restorer, Witness};
use crate::paths::to_path;
use crate::{Error, Problem, Result};

pub(super) fn extract(
    run: &Run,
    source: Source,
    destination: &Path,
    options: &ExtractOptions,
) -> Result<()> {
    let mut input = source.open(run)?;
    if let (true, Input::Stream(stream, _)) = (run.is_dry, &mut input) {
        stream.read_to_end()?;
    }
    let (selector, plan) = input.select(&options.selection)?;
    let limit = options.max_size.unwrap_or(u64::MAX);
    let inodes: HashSet<_> =
        options.max_size.iter().flat_map(|_| &plan).map(|&id| input.index().inode(id)).collect();
    if inodes.into_iter().map(|id| u128::from(input.index().size(id))).sum::<u128>() > limit.into()
    {
        return Err(Error::TooLarge { limit });
    }
    let restorer = Restorer::new(options.restore_rules(), run);
    let mut filter = Filter::new(selector, options, &restorer, run);
    let result = if run.is_dry {
        let preview = Preview { run, options, restorer: &restorer, index: input.index() };
        preview.print(&mut filter, &plan, destination)
    } else {
        std::fs::create_dir_all(destination).during("create the directory", destination)?;
        let root = Dir::open(destination).during("open the directory", destination)?;
        let placer =
            Placer { root, options, restorer: &restorer, witness: run, spent: AtomicU64::new(0) };
        let mut gate = Gate {
            run,
            placer: &placer,
            filter: &mut filter,
            directories: Directories::new(&placer),
            is_stream: input.is_stream(),
            holders: Holders::default(),
            waiting: Vec::new(),
        };
        let result = gate.restore(&mut input, plan);
        // Even after an error, so that no directory is left closed to others.
        gate.directories.finish(input.index());
        result
    };
    if result.is_ok() {
        input.report_missing(filter.selector, run);
    }
    restorer.sum_up();
    result
}

/// Which name of each file was given its content.
#[derive(Default)]
struct Holders {
    /// By id: it is its file's first name, and was admitted.
    first_names: Vec<bool>,
    /// For a file whose first name was not: the name that was.
    others: HashMap<Id, Id>,
}

impl Holders {
    fn get(&self, inode: Id) -> Option<Id> {
        let is_first = self.first_names.get(inode as usize) == Some(&true);
        self.others.get(&inode).copied().or(is_first.then_some(inode))
    }

    fn set(&mut self, inode: Id, id: Id) {
        if id == inode {
            self.first_names.resize(self.first_names.len().max(id as usize + 1), false);
            self.first_names[id as usize] = true;
        } else {
            self.others.insert(inode, id);
        }
    }
}

/// Decides, entry by entry and in order, what goes to the pool.
struct Gate<'a, 'b> {
    run: &'a Run<'a>,
    placer: &'a Placer<'a>,
    filter: &'a mut Filter<'b>,
    directories: Directories<'a>,
    is_stream: bool,
    holders: Holders,
    /// Names that are made from another once that is restored.
    waiting: Vec<Id>,
}

impl Gate<'_, '_> {
    fn restore(&mut self, input: &mut Input, mut plan: Vec<Id>) -> Result<()> {
        let (run, placer) = (self.run, self.placer);
        let mut failed = HashSet::new();
        // If a file's first name fails, its second gets the content; if that fails, every one does.
        for round in 0..3 {
            input.index().sort_by_content(&mut plan);
            let admit = |index: &Index, id| match round {
                0 => self.admit(index, id),
                1 => Ok(self.hold_or_wait(index, id, self.directories.revisited(index, id))),
                _ => Ok(Some(Member::new(index, id, self.directories.revisited(index, id)))),
            };
            visit(run, input, &plan, placer, admit, |member, outcome| {
                failed.extend((!settle(run, &member, outcome)).then_some(member.id));
            })?;
            plan = self.make_waiting(input.index(), &mut failed)?;
            if plan.is_empty() {
                break;
            }
            self.holders = Holders::default();
        }
        Ok(())
    }

    fn admit(&mut self, index: &Index, id: Id) -> Result<Option<Member<Parent>>> {
        if !self.filter.passes(index, id) {
            return Ok(None);
        }
        let node = index.entry(id).node;
        let Some(parent) = self.directories.make(index, index.names.parent(node))? else {
            let reason = "skipped, because its directory could not be made".into();
            self.run.problem(Problem::Skipped { path: to_path(&index.path(id)), reason });
            return Ok(None);
        };
        if index.entry(id).what != What::Directory {
            return Ok(self.hold_or_wait(index, id, parent));
        }
        match self.directories.select(index, node)? {
            Some(Origin::Made) => self.run.entry(&index.path(id), None),
            Some(Origin::Existing) => self.run.unchanged(1),
            None => {}
        }
        Ok(None)
    }

    fn hold_or_wait(&mut self, index: &Index, id: Id, parent: Parent) -> Option<Member<Parent>> {
        let inode = index.inode(id);
        let is_first = self.holders.get(inode).is_none();
        if is_first {
            self.holders.set(inode, id);
        }
        if is_first && !(self.is_stream && index.borrows_content(id)) {
            return Some(Member::new(index, id, parent));
        }
        self.waiting.push(id);
        None
    }

    /// Makes the waiting names, and returns those that need their content read again.
    fn make_waiting(&mut self, index: &Index, failed: &mut HashSet<Id>) -> Result<Vec<Id>> {
        let (mut again, mut cursors) = (Vec::new(), [self.placer.cursor(), self.placer.cursor()]);
        for id in std::mem::take(&mut self.waiting) {
            let restored = |inode| {
                self.holders.get(inode).filter(|holder| *holder != id && !failed.contains(holder))
            };
            let member = Member::new(index, id, self.directories.revisited(index, id));
            let original =
                index.content(id).and_then(|content| Some((restored(content.owner)?, content)));
            let outcome = match (restored(index.inode(id)), original) {
                (Some(holder), _) => {
                    self.placer.link(&mut cursors, &member, &index.path(holder), index.content(id))
                }
                _ if !self.is_stream => {
                    again.push(id);
                    continue;
                }
                (_, Some((holder, content))) => {
                    self.placer.copy(&mut cursors, &member, &index.path(holder), content)
                }
                _ if matches!(member.body, Body::Start(_)) => {
                    Err(Failure::Entry(Problem::GoneBy { path: to_path(&member.path) }))
                }
                _ => self.placer.place_node(&mut cursors[0], &member),
            };
            let outcome = match outcome {
                Ok(placement) => Ok(placement),
                Err(Failure::Entry(problem)) => Err(problem),
                Err(Failure::Fatal(error)) => return Err(error),
            };
            failed.extend((!settle(self.run, &member, outcome)).then_some(id));
        }
        Ok(again)
    }
}

/// Reports an entry's outcome, and returns whether it is in place.
fn settle(run: &Run, member: &Member<Parent>, outcome: Result<Placement, Problem>) -> bool {
    match outcome {
        Ok(Placement::Written) => run.entry(&member.path, member.file_size()),
        Ok(Placement::Unchanged) => run.unchanged(1),
        Err(problem) => {
            run.problem(problem);
            return false;
        }
    }
    true
}
