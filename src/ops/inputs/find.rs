//! What a `create` or an `update` was given to store.

use std::path::PathBuf;

use super::options::CreateOptions;
use crate::fs::Identity;
use crate::lz::Level;
use crate::pool::Run;
use crate::report::Result;
use crate::select::Excludes;
use crate::storage::OutputIdentity;
use crate::tree::{ItemId, Relations, Roots, ScanRules, StdinEntry, Tree, TreeEntries};
use crate::writer::{FrameWriter, Numbers, store};

/// The paths to store, each found on disk.
pub(crate) struct Inputs {
    rules: ScanRules,
    excludes: Excludes,
    roots: Roots,
    piped: Option<Vec<u8>>,
}

pub(crate) struct Scanned {
    pub tree: Tree,
    /// The stored path of standard input, which comes after the tree.
    pub piped: Option<Vec<u8>>,
}

impl Inputs {
    pub fn find(run: &Run, paths: &[PathBuf], options: &CreateOptions) -> Result<Inputs> {
        options.check_time()?;
        let (rules, piped) = (options.scan_rules(), options.piped_path()?);
        let roots = Roots::find(&options.directory, paths, &options.listed, &rules, run)?;
        Ok(Inputs { rules, excludes: roots.excludes(&options.exclude)?, roots, piped })
    }

    pub fn identities(&self) -> Vec<Identity> {
        self.roots.identities()
    }

    /// Lists everything below the paths, except the output.
    pub fn scan(self, run: &Run, output: &OutputIdentity) -> Result<Scanned> {
        let Inputs { rules, excludes, roots, piped } = self;
        let tree = run.pool.install(|| Tree::scan(roots, excludes, &rules, output, run))?;
        piped.iter().try_for_each(|path| tree.check_free(path))?;
        Ok(Scanned { tree, piped })
    }
}

impl Scanned {
    /// Stores `items` and then standard input, and returns the numbers of the items that it could.
    pub fn store(
        &self,
        run: &Run,
        items: &[ItemId],
        relations: Relations,
        level: Level,
        options: &CreateOptions,
        writer: &mut FrameWriter,
    ) -> Result<Numbers> {
        let (tree, metas) = (&self.tree, options.meta_rules());
        let numbers = store(run, TreeEntries { tree, items, relations, metas }, level, writer)?;
        if let Some(path) = &self.piped {
            store(run, StdinEntry { path, metas }, level, writer)?;
        }
        Ok(numbers)
    }
}
