//! One file out of an archive, on the calling thread.

use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::archive::Archive;
use super::unpack::{Unpacker, payload_range};
use crate::base::bytes::Buffer;
use crate::base::paths::{as_bytes, tidy};
use crate::format::{Content, Method, Placed};
use crate::huffman::Chunk;
use crate::lz;
use crate::report::{Error, Result};

/// Reads a file's content. Every byte is checked before it is handed out, and damage is an error
/// of kind `InvalidData` that holds an [`Error`].
pub struct EntryReader {
    archive: Archive,
    path: PathBuf,
    size: u64,
    /// The pieces not yet decoded.
    pieces: Range<u32>,
    /// Last first.
    ready: Vec<Unread>,
    position: u64,
    unpacker: Box<Unpacker>,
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

/// A byte stream as an archive stores it. See [`Archive::explain`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StoredStream {
    /// What the bytes are: `"content"` at level 0, or else `"literals"`, `"tokens"` and so on.
    pub role: &'static str,
    /// Its chunks, in order.
    pub chunks: Vec<Chunk>,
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

    /// Calls `each` with the streams, and so the tables, in which the file `path` is stored.
    ///
    /// At levels 1 to 9 these are the streams of the sections that the file lies in, which may hold
    /// other files too.
    pub fn explain(
        &self,
        path: impl AsRef<Path>,
        mut each: impl FnMut(StoredStream),
    ) -> Result<()> {
        let mut reader = self.read(path)?;
        while let Some(&first) = self.index.placed(&reader.pieces).first() {
            reader.unpacker.huffman.trace = Some(Vec::new());
            reader.decode_frame()?;
            let streams = reader.unpacker.huffman.trace.take().unwrap_or_default();
            if self.index.frame(&first).method == Method::Separate {
                streams
                    .into_iter()
                    .for_each(|chunks| each(StoredStream { role: "content", chunks }));
                continue;
            }
            let mut streams = streams.into_iter();
            for &end in &reader.unpacker.lz.section_ends {
                for (role, chunks) in lz::STREAM_NAMES.into_iter().zip(&mut streams) {
                    if end > first.start as usize {
                        each(StoredStream { role, chunks });
                    }
                }
            }
        }
        Ok(())
    }
}

impl EntryReader {
    /// Decodes the pieces that lie in the next frame.
    fn decode_frame(&mut self) -> Result<()> {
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
