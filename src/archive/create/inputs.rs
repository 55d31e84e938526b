//! What a `create` or an `update` was given to store.

use std::path::PathBuf;

use super::options::CreateOptions;
use crate::Result;
use crate::archive::run::Run;
use crate::fs::{Identity, Own, Roots, ScanRules, Tree};
use crate::select::Excludes;

/// The paths to store, each found on disk.
pub(in crate::archive) struct Inputs {
    rules: ScanRules,
    excludes: Excludes,
    roots: Roots,
    piped: Option<Vec<u8>>,
}

pub(in crate::archive) struct Scanned {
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
    pub fn scan(self, run: &Run, own: &Own) -> Result<Scanned> {
        let Inputs { rules, excludes, roots, piped } = self;
        let tree = run.pool.install(|| Tree::scan(roots, excludes, &rules, own, run))?;
        piped.iter().try_for_each(|path| tree.check_free(path))?;
        Ok(Scanned { tree, piped })
    }
}
