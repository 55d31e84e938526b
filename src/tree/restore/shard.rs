//! Cuts an extraction into parts that can run at once.

use crate::format::{EntryId, Index, Shard, What};

/// The first member of the set that `at` is in.
fn leader(leaders: &mut [usize], mut at: usize) -> usize {
    while leaders[at] != at {
        leaders[at] = leaders[leaders[at]];
        at = leaders[at];
    }
    at
}

/// The entries of `plan` that are in `shard`. It is in the order of their content, so each part
/// reads its own stretch of the archive.
///
/// A file's names stay together. So does all that is below a directory which its owner cannot
/// fill, because the first part to finish would lock the others out.
pub(super) fn share(index: &Index, plan: Vec<EntryId>, shard: Shard, umask: u16) -> Vec<EntryId> {
    let names = &index.names;
    // By node: the topmost such directory at or above it. A parent's node is before its children's.
    let mut closed = vec![None; names.nodes(0).count()];
    for node in names.nodes(1) {
        let is_closed = |id: &EntryId| {
            let entry = index.entry(*id);
            entry.what == What::Directory && entry.meta.mode & !umask & 0o700 != 0o700
        };
        closed[node.index()] =
            closed[names.parent(node).index()].or(index.entry_at(node).filter(is_closed));
    }

    // By id: the first place in the plan that is tied to it.
    let (mut firsts, mut leaders) =
        (vec![None; index.entries.len()], Vec::from_iter(0..plan.len()));
    for (at, &id) in plan.iter().enumerate() {
        for tie in closed[index.entry(id).node.index()].into_iter().chain([index.inode(id)]) {
            let first = *firsts[tie.index()].get_or_insert(at);
            let [one, other] = [first, at].map(|it| leader(&mut leaders, it));
            leaders[one.max(other)] = one.min(other);
        }
    }
    let size = |id| {
        index.content(id).filter(|_| index.inode(id) == id).map_or(0, |it| index.stored_len(it))
    };
    let things: Vec<_> =
        (0..plan.len()).map(|at| (size(plan[at]), leader(&mut leaders, at))).collect();
    let mut ours: Vec<_> =
        plan.into_iter().zip(shard.deal(&things)).filter(|it| it.1).map(|it| it.0).collect();
    ours.sort_unstable();
    ours
}
