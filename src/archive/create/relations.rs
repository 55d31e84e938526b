//! Finds the items that need no content of their own: hard links, and identical files.

use std::collections::HashMap;

use foldhash::fast::RandomState;
use rayon::prelude::*;
use sha2::{Digest, Sha256};

use crate::fs::{Opened, Stamp, Status, Tree, read_fully_at};

/// What an item is to an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::archive) enum Relation {
    LinkTo(u32),
    CopyOf(u32),
}

#[derive(Default)]
pub(in crate::archive) struct Relations {
    /// The numbers of entries that are written already. They count as items past the tree's last.
    pub(super) written: Vec<u32>,
    relations: HashMap<u32, Relation, RandomState>,
    /// How originals and copies were when they were found equal.
    stamps: HashMap<u32, Stamp, RandomState>,
}

/// Bytes of each sample that a quick look takes.
const SAMPLE: usize = 2048;

impl Relations {
    pub fn links(tree: &Tree, items: &[u32]) -> Relations {
        let (mut found, mut firsts) = (Relations::default(), HashMap::new());
        for &item in items {
            let seen = &tree.items[item as usize].seen;
            if seen.has_other_names
                && let first = *firsts.entry(seen.identity()).or_insert(item)
                && first != item
            {
                found.relations.insert(item, Relation::LinkTo(first));
            }
        }
        found
    }

    pub fn of(&self, item: u32) -> Option<Relation> {
        self.relations.get(&item).copied()
    }

    /// Makes `item`, for as long as it has `stamp`, a copy of the entry `number`.
    pub fn copy_of_entry(&mut self, tree: &Tree, item: u32, stamp: Stamp, number: u32) {
        self.relations
            .insert(item, Relation::CopyOf((tree.items.len() + self.written.len()) as u32));
        self.stamps.insert(item, stamp);
        self.written.push(number);
    }

    /// Whether `status` is still of the file that the item's relations were found for.
    pub fn hold_for(&self, tree: &Tree, item: u32, status: &Status) -> bool {
        tree.items[item as usize].seen.id == status.id
            && self.stamps.get(&item).is_none_or(|&stamp| stamp == status.stamp())
    }

    /// Narrows the files down by size, then by a sample; SHA-256 has the last word.
    pub fn find_copies(&mut self, tree: &Tree, items: &[u32]) {
        let size = |item: u32| tree.items[item as usize].seen.size;
        let own = items.iter().copied().filter(|&item| size(item) > 0 && self.of(item).is_none());
        let same_size = in_company(own.map(|item| (size(item), item)).collect());
        let same_sample = in_company(examine(tree, &same_size, |opened| {
            Some((opened.status.size, sample(opened)?))
        }));
        let mut digests =
            examine(tree, &same_sample, |opened| Some((digest(opened)?, opened.status.stamp())));
        digests.par_sort_unstable_by_key(|&((digest, _), item)| (digest, item));
        for equal in digests.chunk_by(|a, b| a.0.0 == b.0.0).filter(|equal| equal.len() > 1) {
            self.stamps.extend(equal.iter().map(|&((_, stamp), item)| (item, stamp)));
            self.relations
                .extend(equal[1..].iter().map(|&(_, item)| (item, Relation::CopyOf(equal[0].1))));
        }
    }
}

/// The items that share their key with another, in archive order.
fn in_company<K: Ord + Send>(mut keyed: Vec<(K, u32)>) -> Vec<u32> {
    keyed.par_sort_unstable();
    let groups = keyed.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1);
    let mut items: Vec<_> = groups.flatten().map(|keyed| keyed.1).collect();
    items.par_sort_unstable();
    items
}

/// What `look` makes of each item. One that cannot be read is left out, to be named when stored.
pub(in crate::archive) fn examine<K: Send>(
    tree: &Tree,
    items: &[u32],
    look: impl Fn(&Opened) -> Option<K> + Sync,
) -> Vec<(K, u32)> {
    let looked = items.par_iter().map_init(
        || tree.places.reach(),
        |reach, &at| {
            let item = &tree.items[at as usize];
            let mut opened = reach.open(item.anchor, &tree.path(item)).ok()?;
            opened.status.may_have_holes &= item.seen.has_holes;
            Some((look(&opened)?, at))
        },
    );
    looked.flatten_iter().collect()
}

fn sample(opened: &Opened) -> Option<u32> {
    let (size, mut hasher, mut bytes) = (opened.status.size, crc32fast::Hasher::new(), [0; SAMPLE]);
    let starts = if size > 64 << 10 { &[0, size / 2, size - SAMPLE as u64][..] } else { &[0] };
    for &start in starts {
        let len =
            read_fully_at(&opened.file, &mut bytes[..size.min(SAMPLE as u64) as usize], start)
                .ok()?;
        hasher.update(&bytes[..len]);
    }
    Some(hasher.finalize())
}

/// Covers where the holes are as well, so that a copy comes back as sparse as it was.
fn digest(opened: &Opened) -> Option<[u8; 32]> {
    let size = opened.status.size;
    let mut hasher = Sha256::new_with_prefix(size.to_le_bytes());
    let is_whole = opened.for_data(0..size, |offset, bytes| {
        hasher.update([offset, bytes.len() as u64].map(u64::to_le_bytes).as_flattened());
        hasher.update(bytes);
        Ok(true)
    });
    let ends_there = read_fully_at(&opened.file, &mut [0], size).ok()? == 0;
    (is_whole.ok()? && ends_there && !opened.has_changed().ok()?).then(|| hasher.finalize().into())
}
