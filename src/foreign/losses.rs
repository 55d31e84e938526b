//! Counts what a format that is written cannot hold.

use crate::report::{Notice, Reporter};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Losses {
    pub hard_links: u64,
    pub special_files: u64,
    pub attributes: u64,
    pub sparse_files: u64,
    pub names: u64,
}

impl Losses {
    pub fn tell(self, reporter: &dyn Reporter) {
        let Losses { hard_links, special_files, attributes, sparse_files, names } = self;
        if self != Losses::default() {
            reporter.notice(Notice::NotHeld {
                hard_links,
                special_files,
                attributes,
                sparse_files,
                names,
            });
        }
    }
}
