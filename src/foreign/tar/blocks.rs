//! A tar stream as blocks: headers, data, and what follows the end.

use std::io::{BufReader, Cursor, Read};
use std::path::PathBuf;

use super::fields::HeaderBlock;
use super::layout::{BLOCK, padding};
use crate::base::reads::read_fully;
use crate::format::{BadHeader, Header};
use crate::report::{During, Error, Result};
use crate::storage::ByteStream;

/// What tar programs write at a time.
const RECORD: usize = 20 * BLOCK as usize;

/// How a tar stream ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    Clean,
    /// Without the zero blocks, or between a member and the header that extends it.
    Unmarked,
    DataFollows,
}

pub(super) struct Blocks<'a> {
    input: BufReader<Box<dyn Read + Send + 'a>>,
    /// Bytes that were looked at and put back.
    peeked: Cursor<Vec<u8>>,
    pub name: PathBuf,
    offset: u64,
    /// Where the next header is.
    next: u64,
    /// The last record's worth of bytes, each at its offset in a record.
    recent: Box<[u8; RECORD]>,
    pub end: Option<End>,
}

impl<'a> Blocks<'a> {
    pub fn new(ByteStream { name, bytes: input, .. }: ByteStream<'a>) -> Blocks<'a> {
        Blocks {
            input: BufReader::with_capacity(64 << 10, input),
            peeked: Cursor::default(),
            name,
            offset: 0,
            next: 0,
            recent: Box::new([0; RECORD]),
            end: None,
        }
    }

    pub fn invalid(&self, reason: &'static str) -> Error {
        Error::InvalidTar { path: self.name.clone(), offset: self.offset, reason, looks_like: None }
    }

    /// Reads without counting.
    fn fetch(&mut self, into: &mut [u8]) -> Result<usize> {
        read_fully(&mut (&mut self.peeked).chain(&mut self.input), into).during("read", &self.name)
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
        self.peeked = Cursor::new(block.0[..len].to_vec());
        Ok(!block.is_zero() && !block.is_valid())
    }

    /// The next header, or `None` at the end.
    pub fn header(&mut self) -> Result<Option<HeaderBlock>> {
        if self.end.is_some() {
            return Ok(None);
        }
        let mut header = HeaderBlock([0; BLOCK as usize]);
        while self.offset < self.next {
            let len = (self.next - self.offset).min(BLOCK) as usize;
            self.read(&mut header.0[..len])?;
        }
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
        let reason =
            if !is_whole && start > 0 { "it is cut off" } else { "there is no valid header" };
        Err(Error::InvalidTar { path: self.name.clone(), offset: start, reason, looks_like })
    }

    /// Reads what follows the end, so that the writer of a pipe can finish.
    fn drain(&mut self) -> Result<End> {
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
                return Ok(End::Clean);
            } else if !is_padding && bytes.iter().any(|&it| it != 0 && !it.is_ascii_whitespace()) {
                return Ok(End::DataFollows);
            }
            self.offset += len as u64;
        }
    }
}
