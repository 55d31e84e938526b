//! The order of an exported tar file.

use crate::format::{Id, Index};

/// Puts each directory before its members and those together, and otherwise keeps the order. GNU
/// tar sets a directory's time and mode when it leaves it, and after an update the archive does not.
pub(super) fn group_by_directory(index: &Index, ids: &mut [Id]) {
    let names = &index.names;
    // By node: first the size of its subtree, then the next free place in that.
    let mut counts = vec![1u32; names.nodes(0).count()];
    for node in names.nodes(1).rev() {
        counts[names.parent(node).index()] += counts[node.index()];
    }
    let mut places = vec![0u32; counts.len()];
    counts[0] = 1;
    for node in names.nodes(1) {
        let (parent, at) = (names.parent(node).index(), node.index());
        places[at] = counts[parent];
        counts[parent] += counts[at];
        counts[at] = places[at] + 1;
    }
    ids.sort_by_key(|&id| places[index.entry(id).node.index()]);
}
