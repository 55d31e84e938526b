//! A tar stream as blocks: headers, data, and what follows the end.

use std::io;

use super::fields::HeaderBlock;
use super::input::TarInput;
use super::layout::{BLOCK, padding};
use crate::format::{BadHeader, Codec, Header};
use crate::report::{Error, Result};

/// What tar programs write at a time.
const RECORD: usize = 20 * BLOCK as usize;

/// What is decompressed after the end marker. A few bytes can stand for terabytes there.
const MOST_DRAINED: u64 = 256 << 20;

/// How a tar stream ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Clean,
    /// Without the zero blocks, or between a member and the header that extends it.
    Unmarked,
    DataFollows,
}

pub(super) struct Blocks<'a> {
    pub input: TarInput<'a>,
    /// Bytes that were looked at and put back.
    peeked: Vec<u8>,
    offset: u64,
    /// Where the next header is.
    next: u64,
    /// The last record's worth of bytes, each at its offset in a record.
    recent: Box<[u8; RECORD]>,
    pub end: Option<End>,
}

impl<'a> Blocks<'a> {
    pub fn new(input: TarInput<'a>) -> Blocks<'a> {
        Blocks {
            input,
            peeked: Vec::new(),
            offset: 0,
            next: 0,
            recent: Box::new([0; RECORD]),
            end: None,
        }
    }

    pub fn invalid(&self, reason: &'static str) -> Error {
        Error::InvalidTar {
            path: self.input.name.clone(),
            offset: self.offset,
            reason,
            looks_like: None,
        }
    }

    /// Reads without counting.
    fn fetch(&mut self, into: &mut [u8]) -> Result<usize> {
        let (first, rest) = into.split_at_mut(into.len().min(self.peeked.len()));
        first.copy_from_slice(self.peeked.drain(..first.len()).as_slice());
        Ok(first.len() + self.input.read(self.offset, rest)?)
    }

    fn read_some(&mut self, into: &mut [u8]) -> Result<usize> {
        let len = self.fetch(into)?;
        self.offset += len as u64;
        let tail = &into[len.saturating_sub(RECORD)..len];
        let start = ((self.offset - tail.len() as u64) % RECORD as u64) as usize;
        let (before_wrap, after_wrap) = tail.split_at(tail.len().min(RECORD - start));
        self.recent[start..][..before_wrap.len()].copy_from_slice(before_wrap);
        self.recent[..after_wrap.len()].copy_from_slice(after_wrap);
        Ok(len)
    }

    pub fn read(&mut self, into: &mut [u8]) -> Result<()> {
        if self.read_some(into)? == into.len() {
            Ok(())
        } else {
            Err(self.invalid("it is cut off"))
        }
    }

    /// Says that `len` bytes of data come next. What is not read of them is skipped.
    pub fn expect_data(&mut self, len: u64) {
        self.next = self.offset + len + padding(len) as u64;
    }

    /// Whether the next block is neither a header nor the end.
    pub fn data_follows(&mut self) -> Result<bool> {
        let mut block = HeaderBlock([0; BLOCK as usize]);
        let len = self.fetch(&mut block.0)?;
        self.peeked = block.0[..len].to_vec();
        Ok(!block.is_zero() && !block.is_valid())
    }

    /// The next header, or `None` at the end.
    pub fn header(&mut self) -> Result<Option<HeaderBlock>> {
        if self.end.is_some() {
            return Ok(None);
        }
        let mut header = HeaderBlock([0; BLOCK as usize]);
        while self.next.saturating_sub(self.offset) > BLOCK {
            let len = (self.next - self.offset).min(RECORD as u64) as usize;
            self.read(&mut [0; RECORD][..len])?;
        }
        self.read(&mut header.0[..self.next.saturating_sub(self.offset) as usize])?;
        let (start, len) = (self.offset, self.read_some(&mut header.0)?);
        let is_whole = len == BLOCK as usize;
        if is_whole && header.is_zero() || len == 0 && start > 0 {
            self.end = Some(if is_whole { self.drain()? } else { End::Unmarked });
            return Ok(None);
        }
        if is_whole && header.is_valid() {
            return Ok(Some(header));
        }
        let looks_like = match Header::decode(&header.0[..len]) {
            _ if start > 0 => None,
            Err(BadHeader::Foreign(format)) => format.filter(|&format| format != "tar"),
            _ => Some("hufar"),
        };
        let (path, codec) = (self.input.name.clone(), self.input.decoder().codec);
        let reason = match (start, codec) {
            (1.., _) if !is_whole => "it is cut off",
            (_, Codec::Stored) => "there is no valid header",
            (0, _) => "it is compressed, but what it holds has no valid header",
            // The decoder has most likely gone wrong, and its checksum is far ahead.
            _ => {
                let source = io::Error::other(format!("no tar header comes out at byte {start}"));
                return Err(Error::DamagedStream { path, codec: codec.name(), source });
            }
        };
        Err(Error::InvalidTar { path, offset: start, reason, looks_like })
    }

    /// Reads what follows the end, so that the writer of a pipe can finish and checksums are reached.
    fn drain(&mut self) -> Result<End> {
        let (is_packed, mut end) = (self.input.decoder().codec != Codec::Stored, End::Clean);
        let marker_end = self.offset + BLOCK;
        let undefined = marker_end..marker_end.next_multiple_of(RECORD as u64);
        loop {
            let mut block = HeaderBlock([0; BLOCK as usize]);
            let len = self.fetch(&mut block.0)?;
            let (bytes, at) = (&block.0[..len], (self.offset % RECORD as u64) as usize);
            // POSIX leaves the rest of the last record undefined, and Ant and AIX write whatever
            // their buffer held. A header there is another tar file's, unless it went by before.
            let is_padding = undefined.contains(&self.offset)
                && (!block.is_valid() || self.recent[at..].starts_with(bytes));
            if len == 0 {
                return Ok(end);
            } else if !is_padding && bytes.iter().any(|&it| it != 0 && !it.is_ascii_whitespace()) {
                end = End::DataFollows;
            }
            self.offset += len as u64;
            let is_enough =
                if is_packed { self.offset > marker_end + MOST_DRAINED } else { end != End::Clean };
            if is_enough {
                return Ok(End::DataFollows);
            }
        }
    }
}
