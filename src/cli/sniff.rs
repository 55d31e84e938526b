//! Tells an archive from other files, by its name or its first bytes.

use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use hufar::Format;

use super::magic::MAGIC;

/// Enough to tell an archive by, and short enough that one whose line ends were changed still counts.
pub const SIGNATURE: &[u8] = MAGIC.split_at(4).0;

pub fn is_archive_name(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("hfa"))
}

/// Whether `path` is a regular file with something in it that is not known to be an archive.
pub fn holds_something_else(path: &Path) -> bool {
    let is_archive = || {
        let mut start = [0; SIGNATURE.len()];
        File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == SIGNATURE
    };
    path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0) && !is_archive()
}

const WRITTEN: [(&str, Format); 5] = [
    (".hfa", Format::Hfa),
    (".zip", Format::Zip),
    (".tar", Format::Tar),
    (".tar.gz", Format::TarGz),
    (".tgz", Format::TarGz),
];

pub fn ends_in(path: &Path, ending: &str) -> bool {
    let name = path.as_os_str().as_bytes();
    name[name.len().saturating_sub(ending.len())..].eq_ignore_ascii_case(ending.as_bytes())
}

pub fn format_of_name(path: &Path) -> Option<Format> {
    WRITTEN.iter().find(|known| ends_in(path, known.0)).map(|known| known.1)
}
