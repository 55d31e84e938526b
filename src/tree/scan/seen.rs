//! What a scan keeps of each thing that it finds.

use std::io;

use rustix::fs::FileType;

use crate::format::check_path;
use crate::fs::{Dir, FileId, Identity, Links, Opened, Status};

/// The little of a `Status` that is needed: there may be millions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seen {
    pub id: FileId,
    pub size: u64,
    times: u32,
    pub kind: FileType,
    pub has_other_names: bool,
    pub has_holes: bool,
}

impl Seen {
    pub(super) fn new(
        status: &Status,
        dir: &Dir,
        name: &[u8],
        links: Links,
        find_holes: bool,
    ) -> Seen {
        let Identity { id, size, times } = status.identity();
        let may_have_holes = find_holes && status.is_file() && status.may_have_holes;
        Seen {
            id,
            size,
            times,
            kind: status.kind,
            has_other_names: status.has_other_names && !status.is_directory(),
            // A file that cannot be opened is named when its turn comes.
            has_holes: may_have_holes
                && Opened::at(dir, name, links).is_ok_and(|file| file.has_holes()),
        }
    }

    pub fn identity(&self) -> Identity {
        Identity { id: self.id, size: self.size, times: self.times }
    }

    pub fn is_file(&self) -> bool {
        self.kind == FileType::RegularFile
    }

    pub fn file_size(&self) -> Option<u64> {
        self.is_file().then_some(self.size)
    }

    pub fn is_directory(&self) -> bool {
        self.kind == FileType::Directory
    }
}

pub(super) fn storable(path: &[u8]) -> io::Result<()> {
    check_path(path).map_err(io::Error::other)
}
