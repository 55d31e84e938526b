//! What a scan enters, and how it names what it finds.

use crate::fs::Links;

#[derive(Clone, Copy, Debug)]
pub(crate) struct ScanRules {
    pub links: Links,
    pub recursion: bool,
    pub full_paths: bool,
    pub gitignore: bool,
    pub one_file_system: bool,
    pub find_holes: bool,
}
