//! Bytes that can be read at any offset.

use std::fmt::Debug;
use std::fs::File;
use std::io::{self, Read};
use std::panic::RefUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;

use rustix::io::Errno;

use crate::base::bytes::Corrupt;
use crate::fs::Identity;
use crate::report::{During, Problem, Reporter, Result};

pub(crate) const UNREADABLE: Corrupt = Corrupt("the disk cannot read it (input/output error)");

pub(crate) trait ReadAt: Debug + Send + Sync + RefUnwindSafe {
    fn len(&self) -> u64;

    /// Whether other bytes may follow the archive, as on a block device.
    fn may_have_tail(&self) -> bool;

    /// The file that has these very bytes, if one does.
    fn file(&self) -> Option<&File>;

    /// Fills `into` from `offset` on. What is lost for good comes as zeros, and the checksums decide
    /// what that costs.
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<Stretch>;
}

/// What a read gave.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stretch {
    /// Less than was asked for only at the end.
    pub len: usize,
    /// Where the first byte that could not be read is.
    pub first_bad: Option<u64>,
}

/// Such bytes, and where they are from. Clones share them.
#[derive(Clone, Debug)]
pub(crate) struct Volume {
    pub name: PathBuf,
    /// Of the file, if it is one.
    pub identity: Option<Identity>,
    pub bytes: Arc<dyn ReadAt>,
}

impl Volume {
    /// Reads it in order from `offset` on, and reports what cannot be read.
    pub fn stream<'a>(
        &self,
        offset: u64,
        reporter: &'a dyn Reporter,
    ) -> impl Read + Send + use<'a> {
        InOrder { bytes: self.bytes.clone(), offset, reporter }
    }

    /// `stream`, for a format that cannot do without any byte.
    pub fn strict_stream(&self, offset: u64) -> impl Read + Send + use<> {
        Strict { bytes: self.bytes.clone(), offset }
    }

    /// `len` bytes, or fewer at the end; `None` if some cannot be read.
    pub fn read_intact(&self, offset: u64, len: usize) -> Result<Option<Vec<u8>>> {
        let mut bytes = vec![0; len];
        let stretch = self.bytes.read_at(&mut bytes, offset).during("read", &self.name)?;
        bytes.truncate(stretch.len);
        Ok(stretch.first_bad.is_none().then_some(bytes))
    }
}

struct Strict {
    bytes: Arc<dyn ReadAt>,
    offset: u64,
}

impl Read for Strict {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = match self.bytes.read_at(into, self.offset)? {
            Stretch { first_bad: Some(bad), .. } if bad == self.offset => {
                return Err(Errno::IO.into());
            }
            Stretch { len, first_bad } => first_bad.map_or(len, |bad| (bad - self.offset) as usize),
        };
        self.offset += len as u64;
        Ok(len)
    }
}

struct InOrder<'a> {
    bytes: Arc<dyn ReadAt>,
    offset: u64,
    reporter: &'a dyn Reporter,
}

impl Read for InOrder<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let stretch = self.bytes.read_at(into, self.offset)?;
        if let Some(offset) = stretch.first_bad {
            self.reporter.problem(Problem::DamagedArchive { offset, source: UNREADABLE });
        }
        self.offset += stretch.len as u64;
        Ok(stretch.len)
    }
}
