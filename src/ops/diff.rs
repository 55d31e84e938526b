//! Names what differs between an archive and the disk.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use rustix::fs::FileType;

use super::open::AnyInput;
use crate::base::paths::{as_path, join, to_path};
use crate::entries::{Container, Member, visit};
use crate::foreign::Purpose;
use crate::format::{Body, EntryId, Index, Names, Node};
use crate::fs::{Dir, Identity, Links, MetaRules, Status, errno, list_directory};
use crate::pool::Run;
use crate::reader::{Input, Source};
use crate::report::{Difference, Error, Notice, Problem, Reporter, Result};
use crate::select::{Candidate, Excludes, Selector, is_stored};
use crate::tree::{AnchorId, Comparing, Comparison, Fidelity, Pairing, Places, Reach};

/// How to compare an archive with the disk.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DiffOptions {
    /// Patterns to leave out on both sides, as for [`Selection::exclude`](crate::Selection::exclude).
    pub exclude: Vec<PathBuf>,
    /// Follow symlinks on disk, for an archive that was made that way.
    pub dereference: bool,
}

pub(super) fn diff(
    run: &Run,
    source: Source,
    directory: &Path,
    options: &DiffOptions,
) -> Result<()> {
    let mut input = AnyInput::open(run, source, Purpose::Read, None)?;
    let (fidelity, whole_root) = match &input {
        AnyInput::Own(Input::Indexed(archive)) => (Fidelity::Exact, archive.header.whole_root),
        AnyInput::Own(Input::Stream(stream)) => {
            let reason = "comparing needs the archive as a file, not as a stream".into();
            return Err(Error::Unsupported {
                path: stream.name.clone(),
                reason,
                remedy: "save it to a file first",
            });
        }
        AnyInput::Tar(tar) => (Fidelity::Tar, tar.whole_root),
        AnyInput::Zip(zip) => (Fidelity::Zip { has_modes: zip.has_modes }, false),
    };
    let places = Places::open(directory, Links::following(options.dereference))?;
    let is_on_disk = |pattern: &[u8]| directory.join(as_path(pattern)).symlink_metadata().is_ok();
    let names_something = |it: &[u8]| is_stored(&input.index().names, it) || is_on_disk(it);
    let excludes = Excludes::new(&options.exclude, Some(directory), names_something)?;
    let mut selector = Selector::excluding(excludes);
    let mut comparing = Comparing::new(&places, MetaRules::default());
    comparing.fidelity = fidelity;
    let directories = compare_entries(run, &mut input, &mut selector, &comparing)?;
    if let Some(shard) = input.shard() {
        run.problem(Problem::OnlyShard { shard });
        return Ok(());
    }

    let (index, names) = (input.index(), &input.index().names);
    let is_selected: Vec<_> = names.nodes(0).map(|node| selector.selects(names, node)).collect();
    // By node: it is a directory on both sides.
    let mut is_found = vec![false; is_selected.len()];
    directories.into_iter().for_each(|id| is_found[index.entry(id).node.index()] = true);
    let (identity, links) = (input.identity(), places.links);
    let extras = Extras { names, whole_root, identity, selector: &selector, is_selected, links };
    for batch in extras.directories(&is_found).chunks(1024) {
        let found =
            batch.par_iter().map_init(|| places.reach(), |reach, &dir| extras.search(reach, dir));
        let found: Vec<_> = run.pool.install(|| found.collect());
        for (&(node, coverage), problems) in batch.iter().zip(found) {
            match coverage {
                Coverage::Whole => problems.into_iter().for_each(|problem| run.problem(problem)),
                Coverage::Part if problems.is_empty() => {}
                Coverage::Part => {
                    run.notice(Notice::PartlyStored { path: to_path(&names.path(node)) })
                }
            }
        }
    }
    selector.excludes.unused().into_iter().for_each(|notice| run.notice(notice));
    Ok(())
}

/// Names the selected entries that differ, and returns those that are directories on both sides.
fn compare_entries(
    run: &Run,
    input: &mut AnyInput,
    selector: &mut Selector,
    comparing: &Comparing,
) -> Result<Vec<EntryId>> {
    let (index, is_stream) = (input.index(), input.is_stream());
    let mut selects = |index: &Index, id| selector.selects(&index.names, index.entry(id).node);
    let mut plan: Vec<_> = index.ids().filter(|&id| selects(index, id)).collect();
    index.sort_by_content(&mut plan);
    let mut judge = Judge::new(run, index, comparing.fidelity);
    let admit = |index: &Index, id| {
        if !selects(index, id) {
            return Ok(None);
        } else if is_stream && index.borrows_content(id) && !selects(index, index.inode(id)) {
            run.problem(Problem::GoneBy { path: to_path(&index.path(id)) });
            return Ok(None);
        }
        Ok(Some(if is_stream { Member::once } else { Member::listed }(index, id, AnchorId::BASE)))
    };
    // A stream tells only at its end which names are linked, and which have later versions.
    let mut held = Vec::new();
    visit(run, input.entries(&plan, admit), comparing, |member, outcome| match outcome {
        Ok(comparison) if is_stream => held.push((member.id, comparison)),
        Ok(comparison) => judge.judge(&member, comparison),
        Err(problem) => run.problem(problem),
    })?;
    let index = input.index();
    if is_stream {
        judge = Judge::new(run, index, comparing.fidelity);
    }
    for (id, comparison) in held.into_iter().filter(|it| !index.is_outdated(it.0)) {
        let member = Member::listed(index, id, AnchorId::BASE);
        if index.is_outdated(index.inode(id)) {
            run.problem(member.superseded());
        } else {
            judge.judge(&member, comparison);
        }
    }
    Ok(judge.directories)
}

/// Adds hard links to each entry's comparison, and reports it.
struct Judge<'a> {
    run: &'a Run<'a>,
    /// `None` for a format without hard links.
    pairing: Option<Pairing>,
    first_names: HashMap<EntryId, EntryId>,
    /// Those that are directories on both sides.
    directories: Vec<EntryId>,
}

impl<'a> Judge<'a> {
    fn new(run: &'a Run, index: &Index, fidelity: Fidelity) -> Judge<'a> {
        let links = index.ids().map(|id| (id, index.inode(id))).filter(|(id, first)| id != first);
        let pairing = (!matches!(fidelity, Fidelity::Zip { .. })).then(|| Pairing::new(index));
        Judge { run, pairing, first_names: links.collect(), directories: Vec::new() }
    }

    fn judge(&mut self, member: &Member<AnchorId>, Comparison { mut ways, found }: Comparison) {
        if let Some(found) = &found {
            let is_directory = member.body == Body::Directory;
            self.directories.extend(is_directory.then_some(member.id));
            found.gap.iter().for_each(|gap| self.run.problem(gap.problem(&member.path)));
            let inode = self.first_names.get(&member.id).copied().unwrap_or(member.id);
            if self.pairing.as_mut().and_then(|it| it.agrees(inode, is_directory, found))
                == Some(false)
            {
                ways.push(Difference::HardLink);
            }
        }
        if ways.is_empty() {
            self.run.entry(&member.path, member.file_size());
        } else {
            self.run.problem(Problem::Different { path: to_path(&member.path), ways });
        }
    }
}

/// How much of a directory an archive stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Coverage {
    /// It has an entry or was stored file by file, or lies below such a directory.
    Whole,
    /// It is only on the way to what was named, as `a` is in an archive of `a/b`.
    Part,
}

/// By node: whether it looks like a directory that was stored file by file, as `find -type f` lists
/// one. It holds several names, and a file that is in no directory with an entry.
fn stored_by_files(names: &Names) -> Vec<bool> {
    let mut children = vec![0_u8; names.nodes(0).count()];
    let mut has_loose_file = vec![false; children.len()];
    for node in names.nodes(1).rev() {
        let parent = names.parent(node).index();
        children[parent] = children[parent].saturating_add(1);
        has_loose_file[parent] |= match names.value(node) {
            Some(_) => !names.is_directory(node),
            None => has_loose_file[node.index()],
        };
    }
    children.into_iter().zip(has_loose_file).map(|(count, loose)| count > 1 && loose).collect()
}

struct Extras<'a> {
    names: &'a Names,
    whole_root: bool,
    /// Of the archive.
    identity: Option<Identity>,
    selector: &'a Selector,
    /// By node.
    is_selected: Vec<bool>,
    links: Links,
}

impl Extras<'_> {
    /// The directories to search. One with an entry that was not found has been named already.
    fn directories(&self, is_found: &[bool]) -> Vec<(Node, Coverage)> {
        let names = self.names;
        let by_files = stored_by_files(names);
        let mut is_covered = vec![self.whole_root];
        let mut directories =
            Vec::from_iter(is_covered[0].then_some((Node::ROOT, Coverage::Whole)));
        for node in names.nodes(1) {
            let has_entry = names.value(node).is_some();
            is_covered.push(
                has_entry || by_files[node.index()] || is_covered[names.parent(node).index()],
            );
            let is_implied =
                !has_entry && names.is_directory(node) && self.is_selected[node.index()];
            if is_found[node.index()] || is_implied {
                let coverage =
                    if is_covered[node.index()] { Coverage::Whole } else { Coverage::Part };
                directories.push((node, coverage));
            }
        }
        directories
    }

    /// What the directory `node` holds on disk, and the archive could hold but does not.
    fn search(&self, reach: &mut Reach, (node, _): (Node, Coverage)) -> Vec<Problem> {
        let parent = self.names.path(node);
        let mut extras = Vec::new();
        let listed = reach.directory(AnchorId::BASE, &parent).and_then(|dir| {
            list_directory(dir, |name| extras.extend(self.judge(dir, node, &parent, name)))
        });
        extras.sort_by(|a, b| a.0.cmp(&b.0));
        let extras = extras
            .into_iter()
            .map(|(path, way)| Problem::Different { path: to_path(&path), ways: vec![way] });
        // The entries below a directory that is not there have been named as missing.
        let failure = listed.err().filter(|error| !errno::is_absent(error));
        let unreadable =
            failure.map(|source| Problem::Unreadable { path: to_path(&parent), source });
        extras.chain(unreadable).collect()
    }

    /// How `name`, in the directory `node`, differs in a way that comparing the entries cannot show.
    fn judge(
        &self,
        dir: &Dir,
        node: Node,
        parent: &[u8],
        name: &[u8],
    ) -> Option<(Vec<u8>, Difference)> {
        let names = self.names;
        let child = names.find_child(node, name).filter(|child| self.is_selected[child.index()]);
        if child.is_some_and(|child| names.value(child).is_some()) {
            return None;
        }
        // What cannot be looked at gets no excuse.
        let status = Status::at(dir, name, self.links);
        let is = |test: &dyn Fn(&Status) -> bool| status.as_ref().is_ok_and(test);
        let (path, is_directory) = (join(parent, name), is(&Status::is_directory));
        if child.is_some_and(|child| names.is_directory(child)) {
            return (!is_directory).then_some((path, Difference::Type));
        }
        let is_never_stored =
            is(&|it| Some(it.identity()) == self.identity || it.kind == FileType::Socket);
        let is_excluded = self.selector.excludes.matches(Candidate::stored(&path, is_directory));
        (!is_never_stored && !is_excluded).then_some((path, Difference::Extra))
    }
}
