//! Lets the writers of one archive take turns.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;

use rustix::fs::{CWD, OFlags};

use crate::base::paths::as_bytes;
use crate::fs::{Status, open_to_read};
use crate::report::{Notice, Reporter};

/// How often the file may turn out to be another one although nobody held its lock.
const MOST_SURPRISES: usize = 100;

/// Opens the file at `path` with an exclusive lock, which lasts until the file is dropped.
pub(crate) fn lock_archive(path: &Path, reporter: &dyn Reporter) -> io::Result<File> {
    let open = |access| {
        let flags = access | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        open_to_read(CWD, as_bytes(path), flags).map(File::from)
    };
    // NFS locks only what is open for writing.
    let open = || open(OFlags::RDWR).or_else(|_| open(OFlags::RDONLY));
    let (mut file, mut surprises, mut has_waited) = (open()?, 0, false);
    while surprises < MOST_SURPRISES {
        match file.try_lock() {
            Ok(()) => surprises += 1,
            Err(TryLockError::Error(error)) => return Err(error),
            Err(TryLockError::WouldBlock) => {
                if !std::mem::replace(&mut has_waited, true) {
                    reporter.notice(Notice::Waiting { path: path.to_owned() });
                }
                file.lock()?;
            }
        }
        // The holder before us may have put a new file in this one's place. Both sides are asked
        // through a descriptor, because on some file systems `stat` and `fstat` disagree.
        let now = open()?;
        if Status::of(&now)?.id == Status::of(&file)?.id {
            return Ok(file);
        }
        file = now;
    }
    Err(io::Error::other("it cannot be locked, because it is another file each time it is opened"))
}
