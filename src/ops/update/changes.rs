//! Finds what an update has to store.

use std::collections::{HashMap, HashSet};

use crate::entries::{Container, Member, visit};
use crate::format::{EntryId, Index, Meta, Node};
use crate::ops::inputs::CreateOptions;
use crate::pool::Run;
use crate::reader::{Archive, Input};
use crate::report::{Difference, Reporter, Result};
use crate::tree::{Comparing, Pairing, Tree};

pub(super) struct Changes {
    /// By the archive's node: the tree's node of the same path.
    pub twins: Vec<Option<Node>>,
    /// By item: whether the archive has it as it is, or needs only new metadata for it.
    pub is_current: Vec<bool>,
    pub metas: HashMap<EntryId, Meta>,
}

impl Changes {
    /// Content is compared, because a size and a time can stay the same while it changes.
    pub fn find(
        run: &Run,
        archive: &Archive,
        tree: &Tree,
        options: &CreateOptions,
    ) -> Result<Changes> {
        let index = &*archive.index;
        let mut twins = vec![Some(Node::ROOT)];
        for node in index.names.nodes(1) {
            let parent = twins[index.names.parent(node).index()];
            twins.push(
                parent.and_then(|parent| tree.names.find_child(parent, index.names.name(node))),
            );
        }
        let item_of =
            |id| twins[index.entry(id).node.index()].and_then(|twin| tree.names.value(twin));
        // A size of zero is often a lie, as under /proc.
        let may_be_equal = |&id: &EntryId| {
            item_of(id).is_some_and(|at| [0, index.size(id)].contains(&tree.items[at].seen.size))
        };
        let mut plan: Vec<_> = index.ids().filter(may_be_equal).collect();
        index.sort_by_content(&mut plan);

        let (mut is_current, mut metas) = (vec![false; tree.items.len()], HashMap::new());
        let mut pairing = Pairing::new(index);
        let comparing = Comparing::new(&tree.places, options.meta_rules());
        let admit = |index: &Index, id| {
            Ok(item_of(id).map(|at| Member::listed(index, id, tree.items[at].anchor)))
        };
        let mut input = Input::Indexed(archive.clone());
        visit(run, input.entries(&plan, admit), &comparing, |member, outcome| {
            // What cannot be compared is stored afresh, which mends damage and names a bad file.
            let (Ok(comparison), Some(at)) = (outcome, item_of(member.id)) else { return };
            let Some(found) = comparison.found else { return };
            let (ways, linking) = (comparison.ways, pairing.agrees(index, member.id, &found));
            is_current[at] = match linking {
                Some(agrees) => agrees && ways.is_empty(),
                None => !ways.contains(&Difference::Content),
            };
            if is_current[at] {
                found.gap.inspect(|gap| run.problem(gap.problem(&member.path)));
                metas.extend((!ways.is_empty()).then_some((member.id, found.meta)));
            }
        })?;

        // Names of one file are stored together, or they would come back as separate files.
        let stale = tree
            .items
            .iter()
            .zip(&is_current)
            .filter(|(item, current)| item.seen.has_other_names && !**current);
        let stale: HashSet<_> = stale.map(|(item, _)| item.seen.identity()).collect();
        for (item, is_current) in tree.items.iter().zip(&mut is_current) {
            *is_current &= !(item.seen.has_other_names && stale.contains(&item.seen.identity()));
        }
        Ok(Changes { twins, is_current, metas })
    }
}
