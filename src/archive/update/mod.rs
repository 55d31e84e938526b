//! Changes an archive by writing a new one in its place, under a lock.

mod changes;
mod copies;
mod fates;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use changes::Changes;
use fates::{Fate, Fates};

use super::copy::copy_entries;
use super::create::{self, Inputs, Relations, Scanned};
use super::run::Run;
use super::source::Input;
use super::writer::Writer;
use super::{Archive, CreateOptions};
use crate::error::During;
use crate::format::{Header, Id, Index};
use crate::fs::{Sink, lock_archive};
use crate::{Action, Error, Output, Result, Selection};

/// Opens the archive for a change. The lock lasts as long as the archive is open.
fn open_locked(run: &Run, path: &Path) -> Result<Archive> {
    if !path.metadata().during("open", path)?.is_file() {
        return Err(io::Error::other("it is not a regular file")).during("change", path);
    }
    let file = if run.is_dry { File::open(path) } else { lock_archive(path, run) };
    Archive::from_file(Arc::new(file.during("open", path)?), path)
}

/// Reads the new index back before the old archive is given up.
fn finish(run: &Run, sink: Sink) -> Result<u64> {
    if let Some(file) = sink.staged_file() {
        Archive::from_file(Arc::new(file.try_clone().during("read", &sink.name)?), &sink.name)?;
    }
    sink.finish_locked(run)
}

pub(super) fn delete(run: &Run, path: &Path, selection: &Selection) -> Result<u64> {
    let archive = open_locked(run, path)?;
    let (index, input) = (&*archive.index, Input::Indexed(archive.clone()));
    let (selector, mut doomed) = input.select(selection)?;
    input.report_missing(selector, run);
    // No pattern must never mean every entry.
    if selection.include.is_empty() {
        doomed.clear();
    }
    run.unchanged((index.ids().count() - doomed.len()) as u64);
    if run.is_dry {
        doomed
            .drain(..)
            .for_each(|id| run.preview(Action::Remove, &index.path(id), index.file_size(id)));
    }
    if doomed.is_empty() {
        return Ok(0);
    }
    let mut sink = Output::file(path).replace(true).open(&[])?;
    let mut writer = Writer::new(&mut sink, archive.header)?;
    let keeps = |id| doomed.binary_search(&id).is_err();
    copy_entries(run, &archive, &mut writer, keeps, |id| {
        (index.path(id), index.entry(id).meta.clone())
    })?;
    writer.finish()?;
    let written = finish(run, sink)?;
    doomed.iter().for_each(|&id| run.entry(&index.path(id), index.file_size(id)));
    Ok(written)
}

pub(super) fn update(
    run: &Run,
    paths: &[PathBuf],
    path: &Path,
    options: &CreateOptions,
) -> Result<u64> {
    let archive = match open_locked(run, path) {
        Err(Error::Io { source, .. }) if source.kind() == io::ErrorKind::NotFound => {
            match create::create(run, paths, Output::file(path), options) {
                // Another writer found none too, and was quicker. Only a stream cannot be read again.
                Err(Error::Exists { .. }) if options.stdin_name.is_none() => run.reset(),
                result => return result,
            }
            open_locked(run, path)?
        }
        result => result?,
    };
    let (inputs, output) = (Inputs::find(run, paths, options)?, Output::file(path).replace(true));
    let scanned = {
        let own = output.preview(&inputs.identities())?;
        inputs.scan(run, &own)?
    };
    let changes = Changes::find(run, &archive, &scanned.tree, options)?;
    let fates = Fates::find(&archive.index, &scanned, &changes, options.prune, run)?;
    let mut is_settled = changes.is_current.clone();
    fates.held_back.iter().for_each(|&item| is_settled[item as usize] = true);
    let fresh = (0..).zip(is_settled).filter(|item| !item.1).map(|item| item.0).collect();
    let current = changes.is_current.iter().filter(|&&is_current| is_current).count();
    run.unchanged((current - changes.metas.len()) as u64);

    let plan = Plan { run, archive: &archive, scanned, changes, fates, fresh };
    if run.is_dry {
        plan.preview();
    }
    if run.is_dry || plan.is_empty() {
        return Ok(0);
    }
    let mut sink = output.open(&[])?;
    plan.write(&mut sink, options)?;
    finish(run, sink)
}

/// All that an update is going to do.
struct Plan<'a> {
    run: &'a Run<'a>,
    archive: &'a Archive,
    scanned: Scanned,
    changes: Changes,
    fates: Fates,
    /// The items to store.
    fresh: Vec<u32>,
}

impl Plan<'_> {
    fn index(&self) -> &Index {
        &self.archive.index
    }

    fn fate(&self, id: Id) -> Fate {
        self.fates.by_node[self.index().entry(id).node.index()]
    }

    fn is_empty(&self) -> bool {
        self.fresh.is_empty()
            && self.changes.metas.is_empty()
            && self.scanned.piped.is_none()
            && self.index().ids().all(|id| self.fate(id) == Fate::Kept)
            && (self.archive.header.whole_root || !self.scanned.tree.whole_root)
    }

    /// The entries that get new metadata alone.
    fn refreshed(&self) -> impl Iterator<Item = Vec<u8>> {
        let ids = self.index().ids().filter(|id| self.changes.metas.contains_key(id));
        ids.map(|id| self.index().path(id))
    }

    /// What becomes of the entry `id`, given which items are stored; `None` if it stays.
    fn action(&self, id: Id, is_stored: impl Fn(u32) -> bool) -> Option<Action> {
        match self.fate(id) {
            Fate::Kept => None,
            Fate::ReplacedBy(item) => is_stored(item).then_some(Action::Replace),
            Fate::DisplacedBy(item) => is_stored(item).then_some(Action::Remove),
            Fate::Replaced => Some(Action::Replace),
            Fate::Pruned(_) => Some(Action::Remove),
        }
    }

    fn count(&self, is_stored: impl Fn(u32) -> bool) {
        let all = |action| {
            self.index().ids().filter(|&id| self.action(id, &is_stored) == Some(action)).count()
        };
        self.run.superseded(all(Action::Replace) as u64, all(Action::Remove) as u64);
    }

    fn preview(&self) {
        let (run, index, Scanned { tree, piped }) = (self.run, self.index(), &self.scanned);
        let removed = index.ids().filter(|&id| self.action(id, |_| true) == Some(Action::Remove));
        removed.for_each(|id| run.announce(Action::Remove, &index.path(id)));
        self.refreshed().for_each(|path| run.preview(Action::Refresh, &path, None));
        let items = self.fresh.iter().map(|&item| &tree.items[item as usize]);
        let stored = items.map(|item| (tree.path(item), item.seen.file_size()));
        for (path, size) in stored.chain(piped.clone().map(|path| (path, Some(0)))) {
            let action = if index.find(&path).is_some() { Action::Replace } else { Action::Add };
            run.preview(action, &path, size);
        }
        self.count(|_| true);
    }

    fn write(&self, sink: &mut Sink, options: &CreateOptions) -> Result<()> {
        let Plan { run, archive, scanned: Scanned { tree, piped }, changes, fresh, .. } = self;
        let (index, level) = (self.index(), options.level.unwrap_or(archive.header.level));
        let whole_root = archive.header.whole_root || tree.whole_root;
        let mut writer = Writer::new(sink, Header { level, whole_root })?;
        let describe =
            |id| (index.path(id), changes.metas.get(&id).unwrap_or(&index.entry(id).meta).clone());
        let is_kept = |id| self.fate(id) == Fate::Kept;
        let numbers = copy_entries(run, archive, &mut writer, is_kept, describe)?;
        self.refreshed().for_each(|path| run.entry(&path, None));

        let mut relations = Relations::links(tree, fresh);
        if level.finds_matches() {
            copies::find(run, archive, &numbers, tree, fresh, &mut relations)?;
        }
        let stored = create::store(run, tree, fresh, relations, level, options, &mut writer)?;
        if let Some(path) = piped {
            create::store_piped(run, path, level, options, &mut writer)?;
        }

        // Where the new version could not be read, the old one is better than none.
        let is_stored = |item| stored[item as usize];
        let is_needed = |id| !is_kept(id) && self.action(id, is_stored).is_none();
        if index.ids().any(is_needed) {
            copy_entries(run, archive, &mut writer, is_needed, describe)?;
        }
        self.count(is_stored);
        writer.finish()
    }
}
