//! Decides which entries an extraction is about.

use super::options::ExtractOptions;
use crate::Problem;
use crate::format::{Clash, Id, Index, Names, What};
use crate::fs::{Restorer, Witness};
use crate::paths::to_path;
use crate::select::Selector;

pub(super) struct Filter<'a> {
    pub selector: Selector,
    options: &'a ExtractOptions,
    restorer: &'a Restorer<'a>,
    witness: &'a dyn Witness,
    /// The destination's paths, where stripping may make two into one.
    stripped: Names,
}

impl<'a> Filter<'a> {
    pub fn new(
        selector: Selector,
        options: &'a ExtractOptions,
        restorer: &'a Restorer,
        witness: &'a dyn Witness,
    ) -> Filter<'a> {
        Filter { selector, options, restorer, witness, stripped: Names::default() }
    }

    /// Ask once for each entry.
    pub fn passes(&mut self, index: &Index, id: Id) -> bool {
        let (node, what) = (index.entry(id).node, index.entry(index.inode(id)).what);
        let strip = self.options.strip_components;
        if !self.selector.selects(&index.names, node)
            || index.names.lineage(node).nth(strip).is_none()
            || matches!(what, What::Char(_) | What::Block(_)) && !self.restorer.allows_device()
        {
            return false;
        }
        let is_free =
            strip == 0 || self.claim(&index.path(id), what == What::Directory, id).is_ok();
        if !is_free {
            let reason = "skipped, because another entry has its path once stripped".into();
            self.witness.problem(Problem::Skipped { path: to_path(&index.path(id)), reason });
        }
        is_free
    }

    fn claim(&mut self, path: &[u8], is_directory: bool, id: Id) -> Result<(), Clash> {
        let node = self.stripped.insert(self.options.stripped(path))?;
        let merges = is_directory && self.stripped.is_directory(node);
        if merges { Ok(()) } else { self.stripped.claim(node, is_directory, id) }
    }
}
