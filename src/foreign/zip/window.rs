//! A zip's bytes, as `rawzip` reads them, and its errors as ours.

use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Mutex;

use rawzip::{ErrorKind, ReaderAt};

use crate::base::locks::lock;
use crate::base::paths::to_path;
use crate::report::Error;
use crate::storage::Volume;

/// A local header is read in three parts, and follows the descriptor of the member before.
const CACHED: usize = 512;

#[derive(Debug)]
pub(super) struct Window {
    pub volume: Volume,
    /// The bytes before the zip, where its offsets do not count them and the crate cannot tell.
    pub base: u64,
    /// The last short read, and its offset.
    cache: Mutex<(Vec<u8>, u64)>,
}

/// Each thread has a clone, and so a cache of its own.
impl Clone for Window {
    fn clone(&self) -> Window {
        Window::new(self.volume.clone(), self.base)
    }
}

impl Window {
    pub fn new(volume: Volume, base: u64) -> Window {
        Window { volume, base, cache: Mutex::default() }
    }

    pub fn len(&self) -> u64 {
        self.volume.bytes.len() - self.base
    }

    pub fn bytes_from(&self, offset: u64) -> impl Read + Send + use<> {
        self.volume.strict_stream(self.base.saturating_add(offset))
    }

    fn path(&self) -> PathBuf {
        self.volume.name.clone()
    }

    pub fn invalid(&self, member: Option<&[u8]>, reason: &'static str) -> Error {
        Error::InvalidZip { path: self.path(), member: member.map(to_path), reason }
    }

    pub fn unsupported(&self, reason: impl Into<String>, remedy: &'static str) -> Error {
        Error::Unsupported { path: self.path(), reason: reason.into(), remedy }
    }

    pub fn unreadable(&self, source: io::Error) -> Error {
        Error::Io { action: "read", path: self.path(), source }
    }

    /// Any of the crate's errors but a failed read means `reason`.
    pub fn failure(
        &self,
        error: rawzip::Error,
        member: Option<&[u8]>,
        reason: &'static str,
    ) -> Error {
        match error.into_kind() {
            ErrorKind::IO(source) if source.kind() != io::ErrorKind::UnexpectedEof => {
                self.unreadable(source)
            }
            _ => self.invalid(member, reason),
        }
    }
}

impl ReaderAt for Window {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        if into.len() > CACHED / 2 {
            return self.bytes_from(offset).read(into);
        }
        let (bytes, start) = &mut *lock(&self.cache);
        if offset < *start || offset - *start >= bytes.len() as u64 {
            let mut fresh = vec![0; CACHED];
            let len = self.bytes_from(offset).read(&mut fresh)?;
            fresh.truncate(len);
            (*bytes, *start) = (fresh, offset);
        }
        (&bytes[(offset - *start) as usize..]).read(into)
    }
}
