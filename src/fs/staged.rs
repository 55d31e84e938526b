//! Files that get their name only when they are complete.

use std::collections::BTreeMap;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::fs::{self, AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::dirs::{Dir, Links};
use super::meta::copy_metadata;
use super::opened::Opened;
use super::status::Status;
use super::{errno, sys};
use crate::base::blocking::Blocking;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IfExists {
    Fail,
    Replace,
}

/// The temporary names of the whole process, because a signal ends all of it. `None` once they
/// have been discarded.
static TEMPORARY: Mutex<Option<BTreeMap<Vec<u8>, Dir>>> = Mutex::new(Some(BTreeMap::new()));

fn temporary() -> MutexGuard<'static, Option<BTreeMap<Vec<u8>, Dir>>> {
    TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes the temporary files of all running operations, and lets no more be made.
///
/// Call it from an ordinary thread, not from a signal handler, just before the process ends on a
/// signal. On most Linux file systems unfinished files have no name, and need no removing.
pub fn discard_temporary_files() {
    let mut names = temporary();
    for (name, dir) in names.take().into_iter().flatten() {
        // The process is ending, so there is nobody to tell of a failure.
        let _ = fs::unlinkat(&dir, name, AtFlags::empty());
    }
}

/// Something under a random name, which is removed unless it is published.
#[derive(Debug)]
pub(crate) struct TempName {
    dir: Dir,
    pub name: Vec<u8>,
}

impl TempName {
    pub fn create<T>(
        dir: &Dir,
        make: impl FnOnce(&[u8]) -> io::Result<T>,
    ) -> io::Result<(TempName, T)> {
        let name =
            format!(".hufar-{:016x}", RandomState::new().hash_one(std::process::id())).into_bytes();
        let mut names = temporary();
        let names = names.as_mut().ok_or_else(|| io::Error::other("the process is ending"))?;
        let made = make(&name)?;
        names.insert(name.clone(), dir.clone());
        Ok((TempName { dir: dir.clone(), name }, made))
    }

    pub fn publish(self, name: &[u8], if_exists: IfExists) -> io::Result<()> {
        let (dir, from) = (self.dir.as_fd(), &self.name[..]);
        if if_exists == IfExists::Replace {
            return match fs::renameat(dir, from, dir, name) {
                // Only an empty directory gives way: what is in one is not ours to remove.
                Err(Errno::ISDIR) => {
                    fs::unlinkat(dir, name, AtFlags::REMOVEDIR)?;
                    Ok(fs::renameat(dir, from, dir, name)?)
                }
                result => Ok(result?),
            };
        }
        let unlink = || Ok(fs::unlinkat(dir, from, AtFlags::empty())?);
        let renamed = sys::rename_new(dir, from, name);
        let is_renamed = renamed.is_some();
        let named = renamed.unwrap_or_else(|| fs::linkat(dir, from, dir, name, AtFlags::empty()));
        match named.map_err(io::Error::from) {
            Ok(()) if is_renamed => Ok(()),
            Ok(()) => unlink(),
            // Without hard links there is nothing better than to look first.
            Err(error) if errno::is_refusal(&error) => {
                match Status::find(dir, name, Links::Refuse)? {
                    Some(_) => Err(Errno::EXIST.into()),
                    None => Ok(fs::renameat(dir, from, dir, name)?),
                }
            }
            Err(error) => Err(error),
        }
    }
}

impl Drop for TempName {
    fn drop(&mut self) {
        let mut names = temporary();
        // Either it is published and gone, or an error is on its way to the user already.
        let _ = fs::unlinkat(&self.dir, &self.name[..], AtFlags::empty());
        names.as_mut().map(|names| names.remove(&self.name));
    }
}

/// A regular file in the making.
#[derive(Debug)]
pub(crate) struct Staged {
    pub file: File,
    dir: Dir,
    /// `None` if the file has no name at all.
    name: Option<TempName>,
}

/// A file system has made a file without a name, and then could not give it one.
static LINKS_FAIL: AtomicBool = AtomicBool::new(false);

impl Staged {
    pub fn create(dir: &Dir, mode: u16) -> io::Result<Staged> {
        let anonymous = || sys::create_anonymous(dir.as_fd(), Mode::from_raw_mode(mode as _));
        match (!LINKS_FAIL.load(Relaxed)).then(anonymous).flatten() {
            Some(file) => Ok(Staged { file: file?.into(), dir: dir.clone(), name: None }),
            None => Staged::named(dir, mode),
        }
    }

    fn named(dir: &Dir, mode: u16) -> io::Result<Staged> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let open = |name: &[u8]| Ok(fs::openat(dir, name, flags, Mode::from_raw_mode(mode as _))?);
        let (name, file) = TempName::create(dir, open)?;
        Ok(Staged { file: file.into(), dir: dir.clone(), name: Some(name) })
    }

    /// The name that a scan of its directory would find.
    pub fn temporary_name(&self) -> Option<&[u8]> {
        self.name.as_ref().map(|temporary| &temporary.name[..])
    }

    /// Gives the file its name, unless closing it shows that a write has failed.
    pub fn publish(self, name: &[u8], if_exists: IfExists) -> io::Result<()> {
        let Staged { file, dir, name: temporary } = self;
        let link = |name: &[u8]| Ok(sys::link_anonymous(file.as_fd(), dir.as_fd(), name)?);
        let linked = match (temporary, if_exists) {
            (Some(temporary), _) => Ok(Some(temporary)),
            (None, IfExists::Replace) => TempName::create(&dir, link).map(|made| Some(made.0)),
            (None, IfExists::Fail) => link(name).map(|()| None),
        };
        match linked {
            Ok(Some(temporary)) => {
                Blocking(file).close()?;
                temporary.publish(name, if_exists)
            }
            Ok(None) => Blocking(file).close().inspect_err(|_| {
                // The failed write is the error to report.
                let _ = fs::unlinkat(&dir, name, AtFlags::empty());
            }),
            Err(error) if errno::is_refusal(&error) => {
                let copy = Staged::copy_of(&dir, &Opened::new(file)?)?;
                copy.publish(name, if_exists).inspect(|()| LINKS_FAIL.store(true, Relaxed))
            }
            Err(error) => Err(error),
        }
    }

    /// A copy with a temporary name. It is synced, because the original may have been.
    fn copy_of(dir: &Dir, original: &Opened) -> io::Result<Staged> {
        let copy = Staged::named(dir, 0o600)?;
        copy.fill_from(original, original.status.size)?;
        copy_metadata(original, &copy.file)?;
        sync_if_possible(&copy.file)?;
        Ok(copy)
    }

    /// Copies in the first `len` bytes of `original`, with their holes.
    pub fn fill_from(&self, original: &Opened, len: u64) -> io::Result<()> {
        let write = |offset, data: &[u8]| self.file.write_all_at(data, offset).map(|()| true);
        if !original.for_data(0..len, write)? || original.was_written()? {
            return Err(io::Error::other("the file that is there changed while it was read"));
        }
        self.file.set_len(len)
    }
}

/// Syncs a file or a directory, unless its file system has no way to.
pub(crate) fn sync_if_possible(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(error) if errno::is_unsupported(&error) => Ok(()),
        result => result,
    }
}
