//! Finds the new files whose content the archive holds already.

use std::collections::{HashMap, HashSet};

use crate::archive::compare::Comparing;
use crate::archive::create::{Relations, examine};
use crate::archive::run::Run;
use crate::archive::source::Input;
use crate::archive::visit::{Member, visit};
use crate::format::{Id, Index};
use crate::fs::{MetaRules, Opened, Tree};
use crate::{Archive, Difference, Result};

/// Relates each of `items` to the copied entry with the same bytes, if there is one. `numbers` has
/// the new number of each file that was copied. The CRC only picks whom to compare with.
pub(super) fn find(
    run: &Run,
    archive: &Archive,
    numbers: &[Option<u32>],
    tree: &Tree,
    items: &[u32],
    relations: &mut Relations,
) -> Result<()> {
    let index = &*archive.index;
    let mut held = HashMap::new();
    for (id, number) in (0..).zip(numbers).filter_map(|(id, number)| Some((id, (*number)?))) {
        // A copy comes back with the original's holes, so leave sparse files out on both sides.
        if let Some(content) = index
            .content(id)
            .filter(|content| content.size > 0 && index.stored_len(content) == content.size)
        {
            held.entry((content.size, content.crc)).or_insert((id, number));
        }
    }
    let sizes: HashSet<_> = held.keys().map(|key| key.0).collect();
    let may_be_held = |&item: &u32| {
        let seen = &tree.items[item as usize].seen;
        sizes.contains(&seen.size) && !seen.has_holes && relations.of(item).is_none()
    };
    let items: Vec<_> = items.iter().copied().filter(may_be_held).collect();
    let look_up = |opened: &Opened| {
        // A file that cannot be read is named when it is stored.
        Some((*held.get(&(opened.status.size, opened.crc().ok()??))?, opened.status.stamp()))
    };
    let mut pairs = run.pool.install(|| examine(tree, &items, look_up));
    pairs.sort_by_key(|(((id, _), _), _)| index.content(*id).map(|content| content.owner));

    let plan: Vec<Id> = pairs.iter().map(|(((id, _), _), _)| *id).collect();
    let (mut admitted, mut compared) = (pairs.iter(), pairs.iter());
    let admit = |index: &Index, id| {
        let item = admitted.next().map(|pair| &tree.items[pair.1 as usize]);
        Ok(item.map(|item| Member { path: tree.path(item), ..Member::new(index, id, item.anchor) }))
    };
    let comparing = Comparing::new(&tree.places, MetaRules::default());
    visit(run, &mut Input::Indexed(archive.clone()), &plan, &comparing, admit, |_, outcome| {
        let is_equal =
            outcome.is_ok_and(|it| it.found.is_some() && !it.ways.contains(&Difference::Content));
        if let Some(&(((_, number), stamp), item)) = compared.next().filter(|_| is_equal) {
            relations.copy_of_entry(tree, item, stamp, number);
        }
    })
}
