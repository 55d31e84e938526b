//! Stores a tree.

mod commit;
mod inputs;
mod options;
mod piped;
mod plan;
mod reader;
mod relations;

use std::path::PathBuf;

use commit::Committer;
pub(super) use inputs::{Inputs, Scanned};
pub use options::CreateOptions;
pub(super) use piped::store_piped;
use plan::Planner;
use reader::Reader;
pub(super) use relations::{Relations, examine};

use super::pipeline;
use super::run::Run;
use super::writer::Writer;
use crate::format::Header;
use crate::fs::Tree;
use crate::{Action, Level, Output, Result};

pub(super) fn create(
    run: &Run,
    paths: &[PathBuf],
    output: Output,
    options: &CreateOptions,
) -> Result<u64> {
    let inputs = Inputs::find(run, paths, options)?;
    if run.is_dry {
        let own = output.preview(&inputs.identities())?;
        let Scanned { tree, piped } = inputs.scan(run, &own)?;
        for item in &tree.items {
            run.preview(Action::Add, &tree.path(item), item.seen.file_size());
        }
        piped.inspect(|path| run.preview(Action::Add, path, Some(0)));
        return Ok(0);
    }
    let mut sink = output.open(&inputs.identities())?;
    let Scanned { tree, piped } = inputs.scan(run, &sink.own)?;
    let level = options.level.unwrap_or_default();
    let mut writer = Writer::new(&mut sink, Header { level, whole_root: tree.whole_root })?;
    let everything: Vec<u32> = (0..tree.items.len() as u32).collect();
    let relations = Relations::links(&tree, &everything);
    store(run, &tree, &everything, relations, level, options, &mut writer)?;
    piped.map(|path| store_piped(run, &path, level, options, &mut writer)).transpose()?;
    writer.finish()?;
    sink.finish(run)
}

/// What every stage of storing knows.
struct Storing<'a> {
    run: &'a Run<'a>,
    tree: &'a Tree,
    level: Level,
    options: &'a CreateOptions,
    relations: Relations,
}

/// Stores `items` of `tree`, and returns for every item of the tree whether it was stored.
pub(super) fn store(
    run: &Run,
    tree: &Tree,
    items: &[u32],
    mut relations: Relations,
    level: Level,
    options: &CreateOptions,
    writer: &mut Writer,
) -> Result<Vec<bool>> {
    if level.finds_matches() {
        run.pool.install(|| relations.find_copies(tree, items));
    }
    let storing = Storing { run, tree, level, options, relations };
    run.planned(items.iter().fold(0, |sum, &item| storing.planned_len(item).saturating_add(sum)));
    let mut planner = Planner::new(&storing, items);
    let mut committer = Committer::new(&storing, writer);
    let read = |reader: &mut Reader, job| Ok(reader.read(job));
    pipeline::run(
        &run.pool,
        || Ok(planner.next()),
        || Reader::new(&storing),
        read,
        |batch| committer.commit(batch),
    )?;
    Ok(committer.is_stored)
}

impl Storing<'_> {
    /// The bytes that are expected to be read for `item`.
    fn planned_len(&self, item: u32) -> u64 {
        if self.relations.of(item).is_some() { 0 } else { self.tree.items[item as usize].seen.size }
    }

    /// The item's anchor and stored path.
    fn place(&self, item: u32) -> (u32, Vec<u8>) {
        let item = &self.tree.items[item as usize];
        (item.anchor, self.tree.path(item))
    }
}
