//! One file out of an archive, on the calling thread.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::archive::Archive;
use super::repeats::{Fetcher, Payloads, Repeats};
use super::unpack::{Unpacker, payload_range};
use crate::base::bytes::Buffer;
use crate::base::paths::{as_bytes, tidy};
use crate::format::{Content, Placed, limit};
use crate::report::{Error, Result};

/// Reads a file's content. Every byte is checked before it is handed out, and damage is an error
/// of kind `InvalidData` that holds an [`Error`]. A seek reads nothing, and the next read decodes only
/// the frame that it lands in.
pub struct EntryReader {
    archive: Archive,
    path: PathBuf,
    size: u64,
    /// Its pieces, as places in the index.
    all: Range<u32>,
    /// In order.
    ready: Vec<Decoded>,
    position: u64,
    tools: Box<Tools>,
    content: Buffer,
}

#[derive(Default)]
struct Tools {
    unpacker: Unpacker,
    payload: Buffer,
    repeats: Repeats,
    fetcher: Fetcher,
}

/// A decoded piece.
struct Decoded {
    /// In the file.
    offset: u64,
    /// In `EntryReader::content`.
    range: Range<usize>,
}

impl Archive {
    pub(super) fn content(&self, path: &Path) -> Result<&Content> {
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
            all: content.pieces.clone(),
            ready: Vec::new(),
            position: 0,
            tools: Box::default(),
            content: Buffer::default(),
        })
    }
}

impl EntryReader {
    /// Decodes the pieces from `first` on: those of one frame, and some repeats between them.
    fn decode_frame(&mut self, first: u32) -> Result<()> {
        let (archive, Tools { unpacker, payload, repeats, fetcher }) =
            (&self.archive, &mut *self.tools);
        let (rest, mut own, mut len) =
            (archive.index.placed(&(first..self.all.end)), Vec::<Placed>::new(), 0);
        let fits = |&placed: &&Placed| {
            let is_near = !placed.is_own() || own.first().is_none_or(|it| it.frame == placed.frame);
            let fits = is_near && len < limit::BLOCK / 2;
            own.extend((fits && placed.is_own()).then_some(*placed));
            len += if placed.is_own() { 0 } else { placed.range().len() };
            fits
        };
        let pieces = &rest[..rest.iter().take_while(fits).count()];
        self.content.clear();
        self.ready.clear();
        let mut spans = Vec::new().into_iter();
        if let Some(frame) = own.first().map(|first| archive.index.frame(first)) {
            archive.read_payload(frame, payload_range(frame, &own), payload)?;
            spans = unpacker.unpack(frame, payload, &own, &mut self.content).into_iter();
        }
        let mut unpacked = Vec::new();
        for (at, &placed) in pieces.iter().enumerate() {
            unpacked.push(if placed.is_own() {
                spans.next().expect("every piece was unpacked")
            } else {
                let upcoming = rest[at + 1..].iter().copied();
                let fetch =
                    repeats.fetch(&archive.index, Payloads::Archive(archive), placed, upcoming);
                fetcher.get(fetch, &mut self.content)?
            });
        }
        let ready = pieces
            .iter()
            .zip(unpacked)
            .map(|(placed, range)| Ok(Decoded { offset: placed.offset, range: range? }));
        let ready: Result<_, _> = ready.collect();
        self.ready =
            ready.map_err(|source| Error::DamagedEntry { path: self.path.clone(), source })?;
        Ok(())
    }
}

impl Read for EntryReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let (position, index) = (self.position, &self.archive.index);
        let rest = index.pieces_from(&self.all, position);
        let start = index.placed(&rest).first().map_or(self.size, |next| next.offset);
        let len = if rest.is_empty() || position < start {
            let len = start.saturating_sub(position).min(into.len() as u64) as usize;
            into[..len].fill(0);
            len
        } else {
            let found = self.ready.binary_search_by_key(&start, |piece| piece.offset);
            let found = found.or_else(|_| self.decode_frame(rest.start).map(|()| 0));
            let piece = &self.ready[found.map_err(|error| match &error {
                Error::Io { source, .. } => io::Error::new(source.kind(), error),
                _ => io::Error::new(io::ErrorKind::InvalidData, error),
            })?];
            (&self.content[piece.range.clone()][(position - start) as usize..]).read(into)?
        };
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for EntryReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => self.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        let invalid = || io::Error::new(io::ErrorKind::InvalidInput, "a seek to before the start");
        self.position = position.ok_or_else(invalid)?;
        Ok(self.position)
    }
}
