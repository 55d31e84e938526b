//! Names what differs between an archive and the disk.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use rustix::fs::FileType;

use crate::base::paths::{as_path, join, to_path};
use crate::entries::{Container, Member, visit};
use crate::format::{Body, Index, Names, Node};
use crate::fs::{Dir, Links, MetaRules, Status, errno, list_directory};
use crate::pool::Run;
use crate::reader::{Archive, Input};
use crate::report::{Difference, Notice, Problem, Reporter, Result};
use crate::select::{Candidate, Excludes, Selector, is_stored};
use crate::tree::{AnchorId, Comparing, Pairing, Places, Reach};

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
    archive: &Archive,
    directory: &Path,
    options: &DiffOptions,
) -> Result<()> {
    let places = Places::open(directory, Links::following(options.dereference))?;
    let (index, names) = (&*archive.index, &archive.index.names);
    let is_on_disk = |pattern: &[u8]| directory.join(as_path(pattern)).symlink_metadata().is_ok();
    let names_something = |it: &[u8]| is_stored(names, it) || is_on_disk(it);
    let excludes = Excludes::new(&options.exclude, Some(directory), names_something)?;
    let mut selector = Selector::excluding(excludes);
    let is_selected: Vec<_> = names.nodes(0).map(|node| selector.selects(names, node)).collect();
    let mut plan: Vec<_> =
        index.ids().filter(|&id| is_selected[index.entry(id).node.index()]).collect();
    index.sort_by_content(&mut plan);

    let mut pairing = Pairing::new(index);
    // By node: it is a directory on both sides.
    let mut is_found = vec![false; is_selected.len()];
    let comparing = Comparing::new(&places, MetaRules::default());
    let admit = |index: &Index, id| Ok(Some(Member::listed(index, id, AnchorId::BASE)));
    let mut input = Input::Indexed(archive.clone());
    visit(run, input.entries(&plan, admit), &comparing, |member, outcome| {
        let mut comparison = match outcome {
            Ok(comparison) => comparison,
            Err(problem) => return run.problem(problem),
        };
        if let Some(found) = &comparison.found {
            is_found[index.entry(member.id).node.index()] = member.body == Body::Directory;
            found.gap.iter().for_each(|gap| run.problem(gap.problem(&member.path)));
            if pairing.agrees(index, member.id, found) == Some(false) {
                comparison.ways.push(Difference::HardLink);
            }
        }
        if comparison.ways.is_empty() {
            run.entry(&member.path, member.file_size());
        } else {
            run.problem(Problem::Different { path: to_path(&member.path), ways: comparison.ways });
        }
    })?;

    let extras = Extras { archive, selector: &selector, is_selected, links: places.links };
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
    archive: &'a Archive,
    selector: &'a Selector,
    /// By node.
    is_selected: Vec<bool>,
    links: Links,
}

impl Extras<'_> {
    /// The directories to search. One with an entry that was not found has been named already.
    fn directories(&self, is_found: &[bool]) -> Vec<(Node, Coverage)> {
        let names = &self.archive.index.names;
        let by_files = stored_by_files(names);
        let mut is_covered = vec![self.archive.header.whole_root];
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
        let parent = self.archive.index.names.path(node);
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
        let names = &self.archive.index.names;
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
        let is_never_stored = is(&|it| {
            Some(it.identity()) == self.archive.volume.identity || it.kind == FileType::Socket
        });
        let is_excluded = self.selector.excludes.matches(Candidate::stored(&path, is_directory));
        (!is_never_stored && !is_excluded).then_some((path, Difference::Extra))
    }
}
