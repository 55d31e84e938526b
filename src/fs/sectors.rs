//! Reads an archive past its bad sectors. They come as zeros, and the checksums decide what is lost.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::sync::Arc;

use rustix::io::Errno;

use super::{Witness, errno, read_fully_at};
use crate::Problem;
use crate::bytes::Corrupt;

/// The page cache fails a page at a time.
const SECTOR: u64 = 4096;

pub(crate) const UNREADABLE: Corrupt = Corrupt("the disk cannot read it (input/output error)");

fn is_bad_sector(error: &io::Error) -> bool {
    errno::is_one_of(error, &[Errno::IO, Errno::BADMSG, Errno::ILSEQ])
}

/// What a read of a stretch gave.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stretch {
    /// Less than was asked for only at the end.
    pub len: usize,
    /// Where the first sector that could not be read is.
    pub first_bad: Option<u64>,
}

/// Fills `into` from `offset` on, in a file of `file_len` bytes.
pub(crate) fn read_past_faults(
    file: &File,
    file_len: u64,
    into: &mut [u8],
    offset: u64,
) -> io::Result<Stretch> {
    let wanted = file_len.saturating_sub(offset).min(into.len() as u64) as usize;
    match read_fully_at(file, &mut into[..wanted], offset) {
        Err(error) if is_bad_sector(&error) => {}
        result => return result.map(|len| Stretch { len, first_bad: None }),
    }
    let mut stretch = Stretch { len: 0, first_bad: None };
    while stretch.len < wanted {
        let at = offset + stretch.len as u64;
        let len = (wanted - stretch.len).min((SECTOR - at % SECTOR) as usize);
        let sector = &mut into[stretch.len..][..len];
        match read_fully_at(file, sector, at) {
            Ok(got) if got < len => return Ok(Stretch { len: stretch.len + got, ..stretch }),
            Ok(_) => {}
            Err(error) if is_bad_sector(&error) => {
                sector.fill(0);
                stretch.first_bad.get_or_insert(at);
            }
            Err(error) => return Err(error),
        }
        stretch.len += len;
    }
    Ok(stretch)
}

/// The length of a regular file or a block device. It leaves the position where it is.
pub(crate) fn seekable_len(mut file: &File) -> io::Result<u64> {
    let (position, len) = (file.stream_position()?, file.seek(io::SeekFrom::End(0))?);
    file.seek(io::SeekFrom::Start(position)).map(|_| len)
}

/// A file or a block device, read as a stream from where it stands.
pub(crate) struct SectorReader<'a> {
    file: Arc<File>,
    offset: u64,
    len: u64,
    witness: &'a dyn Witness,
}

impl<'a> SectorReader<'a> {
    pub fn new(file: Arc<File>, witness: &'a dyn Witness) -> io::Result<SectorReader<'a>> {
        let (offset, len) = ((&*file).stream_position()?, seekable_len(&file)?);
        Ok(SectorReader { file, offset, len, witness })
    }
}

impl Read for SectorReader<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let stretch = read_past_faults(&self.file, self.len, into, self.offset)?;
        if let Some(offset) = stretch.first_bad {
            self.witness.problem(Problem::DamagedArchive { offset, source: UNREADABLE });
        }
        self.offset += stretch.len as u64;
        Ok(stretch.len)
    }
}
