//! One file out of an archive, on the calling thread.

use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::archive::Archive;
use super::unpack::{Unpacker, payload_range};
use crate::base::bytes::Buffer;
use crate::base::paths::{as_bytes, tidy};
use crate::format::{Content, Placed};
use crate::report::{Error, Result};

/// Reads a file's content. Every byte is checked before it is handed out, and damage is an error
/// of kind `InvalidData` that holds an [`Error`].
pub struct EntryReader {
    archive: Archive,
    path: PathBuf,
    size: u64,
    /// The pieces not yet decoded.
    pub(super) pieces: Range<u32>,
    /// Last first.
    ready: Vec<Unread>,
    position: u64,
    pub(super) unpacker: Box<Unpacker>,
    payload: Buffer,
    content: Buffer,
}

/// What is left of a decoded piece.
struct Unread {
    /// In the file.
    offset: u64,
    /// In `EntryReader::content`.
    range: Range<usize>,
}

impl Archive {
    fn content(&self, path: &Path) -> Result<&Content> {
        let content = self.index.find(&tidy(as_bytes(path))).and_then(|id| self.index.content(id));
        content.ok_or_else(|| Error::NoSuchFile { path: path.to_owned() })
    }

    /// Opens the regular file stored as `path`. Only its own frames are read.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<EntryReader> {
        let content = self.content(path.as_ref())?;
        Ok(EntryReader {
            archive: self.clone(),
            path: path.as_ref().to_owned(),
            size: content.size,
            pieces: content.pieces.clone(),
            ready: Vec::new(),
            position: 0,
            unpacker: Box::default(),
            payload: Buffer::default(),
            content: Buffer::default(),
        })
    }
}

impl EntryReader {
    /// Decodes the pieces that lie in the next frame.
    pub(super) fn decode_frame(&mut self) -> Result<()> {
        let index = &self.archive.index;
        let same_frame = |a: &Placed, b: &Placed| a.frame == b.frame;
        let Some(pieces) = index.placed(&self.pieces).chunk_by(same_frame).next() else {
            return Ok(());
        };
        let frame = index.frame(&pieces[0]);
        self.archive.read_payload(frame, payload_range(frame, pieces), &mut self.payload)?;
        self.content.clear();
        let unpacked = self.unpacker.unpack(frame, &self.payload, pieces, &mut self.content);
        let ready = pieces
            .iter()
            .zip(unpacked)
            .rev()
            .map(|(placed, range)| Ok(Unread { offset: placed.offset, range: range? }));
        let ready: Result<_, _> = ready.collect();
        self.ready =
            ready.map_err(|source| Error::DamagedEntry { path: self.path.clone(), source })?;
        self.pieces.start += pieces.len() as u32;
        Ok(())
    }
}

impl Read for EntryReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.ready.is_empty() {
            self.decode_frame().map_err(|error| match &error {
                Error::Io { source, .. } => io::Error::new(source.kind(), error),
                _ => io::Error::new(io::ErrorKind::InvalidData, error),
            })?;
        }
        let hole = self.ready.last().map_or(self.size, |next| next.offset) - self.position;
        let mut len = hole.min(into.len() as u64) as usize;
        into[..len].fill(0);
        if hole == 0
            && let Some(Unread { offset, range }) = self.ready.last_mut()
        {
            len = (&self.content[range.clone()]).read(into)?;
            (*offset, range.start) = (*offset + len as u64, range.start + len);
            self.ready.pop_if(|last| last.range.is_empty());
        }
        self.position += len as u64;
        Ok(len)
    }
}
