//! One file out of an archive, on the calling thread.

use std::io::{self, Read};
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

/// What is left of a decoded piece.
struct Unread {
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
            pieces: content.pieces.clone(),
            ready: Vec::new(),
            position: 0,
            tools: Box::default(),
            content: Buffer::default(),
        })
    }
}

impl EntryReader {
    /// Decodes the next pieces: those of one frame, and some repeats between them.
    fn decode_frame(&mut self) -> Result<()> {
        let (archive, Tools { unpacker, payload, repeats, fetcher }) =
            (&self.archive, &mut *self.tools);
        let (rest, mut own, mut len) =
            (archive.index.placed(&self.pieces), Vec::<Placed>::new(), 0);
        let fits = |&placed: &&Placed| {
            let is_near = !placed.is_own() || own.first().is_none_or(|it| it.frame == placed.frame);
            let fits = is_near && len < limit::BLOCK / 2;
            own.extend((fits && placed.is_own()).then_some(*placed));
            len += if placed.is_own() { 0 } else { placed.range().len() };
            fits
        };
        let pieces = &rest[..rest.iter().take_while(fits).count()];
        self.content.clear();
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
