//! A slow, plain reader, written from `docs/format.md`. It shares no code with `src`.

mod blocks;
mod catalog;
pub mod codecs;
pub mod filters;
pub mod locator;

use std::collections::{BTreeMap, BTreeSet};

pub type Result<T> = std::result::Result<T, &'static str>;

pub fn must(holds: bool, rule: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(rule) }
}

pub fn crc(bytes: &[u8]) -> u32 {
    // A bit at a time, it would be most of a fuzzer's work.
    if cfg!(fuzzing) {
        return crc32fast::hash(bytes);
    }
    let step = |crc: u32, _| if crc & 1 == 1 { crc >> 1 ^ 0xedb8_8320 } else { crc >> 1 };
    !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step))
}

pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn bytes(&mut self, len: u64) -> Result<&'a [u8]> {
        must(len <= self.0.len() as u64, "too few bytes")?;
        let (taken, rest) = self.0.split_at(len as usize);
        self.0 = rest;
        Ok(taken)
    }

    pub fn fixed(&mut self, len: u64) -> Result<u64> {
        Ok(self.bytes(len)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0u128;
        for place in 0..10 {
            let byte = self.fixed(1)?;
            value += u128::from(byte % 128) << (7 * place);
            if byte < 128 {
                return u64::try_from(value).map_err(|_| "varint too large");
            }
        }
        Err("varint too long")
    }

    pub fn signed(&mut self) -> Result<i128> {
        let value = i128::from(self.varint()?);
        Ok(if value % 2 == 0 { value / 2 } else { -(value + 1) / 2 })
    }

    pub fn string(&mut self) -> Result<&'a [u8]> {
        let len = self.varint()?;
        self.bytes(len)
    }

    pub fn end(&self) -> Result<()> {
        must(self.0.is_empty(), "bytes left over")
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    /// The record's kind, but 1 for every regular file, and the target's for a hard link.
    pub kind: u64,
    pub mode: u64,
    pub time: (i64, i64),
    pub owner: Option<(u64, u64, Vec<u8>, Vec<u8>)>,
    pub attributes: BTreeMap<Vec<u8>, Vec<u8>>,
    pub size: u64,
    /// What is not a hole, by offset. A symlink's target is one piece.
    pub pieces: Vec<(u64, Vec<u8>)>,
    pub device: (u64, u64),
    /// The number of the first entry for this file.
    pub inode: usize,
    /// Its place in a listing.
    pub place: usize,
}

impl Entry {
    pub fn content(&self) -> Vec<u8> {
        let mut content = vec![0; self.size as usize];
        for (offset, bytes) in &self.pieces {
            content[*offset as usize..][..bytes.len()].copy_from_slice(bytes);
        }
        content
    }
}

/// Where a frame's parts lie.
#[derive(Clone, Debug)]
pub struct Frame {
    pub kind: u64,
    pub start: usize,
    pub catalog: std::ops::Range<usize>,
    pub payload: std::ops::Range<usize>,
}

fn most_content(kind: u64) -> u64 {
    if kind == 6 { 48 << 20 } else { 16 << 20 }
}

pub fn frames(archive: &[u8]) -> Result<Vec<Frame>> {
    let mut input = Input(archive);
    must(input.bytes(8)? == b"\x89HFA\r\n\x1a\n", "magic")?;
    must(matches!((input.fixed(2)?, input.fixed(2)?), (1, 0) | (2, 0 | 1)), "version or features")?;
    must(input.fixed(2)? % 256 <= 9, "level")?;
    must(input.fixed(4)? == u64::from(crc(&archive[..14])), "header CRC")?;
    let mut frames = Vec::new();
    while !input.0.is_empty() {
        let start = archive.len() - input.0.len();
        must(input.bytes(3)? == b"\xf7hf", "frame sync")?;
        let (kind, lens) = (input.fixed(1)?, [input.fixed(4)?, input.fixed(4)?]);
        let crcs = [input.fixed(4)?, input.fixed(4)?];
        let covered = [&(start as u64).to_le_bytes(), &archive[start..start + 20]].concat();
        must(input.fixed(4)? == u64::from(crc(&covered)), "frame header CRC")?;
        must(lens[0] <= 17 << 20 && lens[1] <= most_content(kind) + (1 << 20), "frame length")?;
        for (len, expected) in lens.into_iter().zip(crcs) {
            must(u64::from(crc(input.bytes(len)?)) == expected, "frame CRC")?;
        }
        let middle = start + 24 + lens[0] as usize;
        frames.push(Frame {
            kind,
            start,
            catalog: start + 24..middle,
            payload: middle..middle + lens[1] as usize,
        });
    }
    Ok(frames)
}

/// Checks a whole archive, and returns its entries by path.
pub fn read(archive: &[u8]) -> Result<BTreeMap<Vec<u8>, Entry>> {
    match archive.get(10) {
        Some(1) => read_frames(&blocks::unwrap(archive)?),
        _ => read_frames(archive),
    }
}

fn read_frames(archive: &[u8]) -> Result<BTreeMap<Vec<u8>, Entry>> {
    let frames = frames(archive)?;
    let (data, end) =
        frames.split_at(frames.iter().take_while(|f| matches!(f.kind, 1 | 5 | 6 | 128..)).count());
    let (trailer, rest) = end.split_last().ok_or("no trailer")?;
    let (index, pages) = rest.split_at(rest.iter().take_while(|frame| frame.kind == 2).count());
    must(trailer.kind == 3 && pages.iter().all(|frame| frame.kind == 4), "frame order")?;
    must(end.iter().all(|frame| frame.catalog.is_empty()), "a catalog where none belongs")?;
    let offsets = [&end[0]].into_iter().chain(pages.last());
    let mut offsets: Vec<_> =
        offsets.flat_map(|frame| (frame.start as u64).to_le_bytes()).collect();
    let lacks_links = !pages.is_empty() && archive[archive.len() - 1] >= 128;
    offsets.iter_mut().skip(15).for_each(|top| *top |= u8::from(lacks_links) << 7);
    must(archive[8] == 2 || pages.is_empty(), "a locator in version 1")?;
    must(archive[trailer.payload.clone()] == offsets, "the trailer's offsets")?;
    let heads = data.iter().flat_map(|frame| &archive[frame.start..frame.catalog.end]);
    must(
        heads.eq(index.iter().flat_map(|frame| &archive[frame.payload.clone()])),
        "index differs",
    )?;
    let (mut tree, mut places) = (catalog::Tree::default(), Vec::new());
    let mut listed = index.iter().flat_map(|frame| frame.payload.clone());
    let mut homes = Vec::new();
    for frame in data {
        let head: Vec<_> = listed.by_ref().take(frame.catalog.end - frame.start).collect();
        must(head[head.len() - 1] - head[0] == head.len() - 1, "a head in two index frames")?;
        if matches!(frame.kind, 1 | 6) {
            let (catalog, payload) = (frame.catalog.clone(), frame.payload.clone());
            tree.add(&archive[catalog], &archive[payload], most_content(frame.kind))?;
            places.push((frame.start as u64, head[0] as u64));
            homes.resize(tree.paths().count(), places[places.len() - 1]);
        } else if frame.kind == 129 {
            let mut mark = Input(&archive[frame.catalog.clone()]);
            let (number, count) = (mark.fixed(4)?, mark.fixed(4)?);
            must((1..=count).contains(&number) && mark.0.len() >= 32, "a shard's mark")?;
        } else if frame.kind == 5 {
            must(frame.payload.is_empty(), "a payload in an order frame")?;
            tree.add_order(&archive[frame.catalog.clone()])?;
        }
    }
    if !pages.is_empty() {
        let rows = locator::rows(archive, pages)?;
        must(rows.iter().flat_map(|row| &row.1).all(|it| places.contains(it)), "no such frame")?;
        for (number, path) in tree.paths().enumerate() {
            path.map_or(Ok(()), |path| locator::check(&rows, number, path, homes[number]))?;
        }
    }
    let entries = tree.finish()?;
    let inodes: BTreeSet<_> = entries.values().map(|entry| entry.inode).collect();
    must(!lacks_links || inodes.len() == entries.len(), "a hard link after all").map(|()| entries)
}
