//! A fuzz target; `run.sh` builds and runs it. Built plainly, it replays the files that it is given.
//!
//! It has its own copy of the lowest layers, and so needs no archive around each case.
#![cfg_attr(fuzzing, no_main)]
#![allow(unused, reason = "it uses a part of those layers")]

#[path = "../../src/base/mod.rs"]
mod base;
#[path = "../../src/filter/mod.rs"]
mod filter;
mod harness;
#[path = "../../src/huffman/mod.rs"]
mod huffman;
#[path = "../../src/lz/mod.rs"]
mod lz;

use std::cell::RefCell;

use base::bytes::Buffer;
use filter::{ArrayFinder, Filter, Stretch};
use harness::{plain, probes};
use lz::{Layout, Level};

harness::target!(check);

/// The longest block to unpack.
const MOST: u64 = 8000;

/// Kept from case to case, as a thread keeps them from frame to frame.
#[derive(Default)]
struct Tools {
    encoders: (lz::Encoder, huffman::Encoder),
    decoders: (lz::Decoder, huffman::Decoder),
    packed: Buffer,
    unpacked: Buffer,
}

thread_local!(static TOOLS: RefCell<Tools> = RefCell::default());

/// The first byte picks the match finders, the LZ decoder, the filters or the Huffman codec.
fn check(data: &[u8]) {
    TOOLS.with_borrow_mut(|tools| match data {
        [b'm', choice, content @ ..] => tools.round_trip(*choice, content),
        [b'z', block @ ..] => tools.unpack_block(block),
        [b'f', kind, start, content @ ..] => filters(*kind, (*start).into(), content),
        [_, stream @ ..] => probes::huffman(stream),
        [] => {}
    })
}

impl Tools {
    /// `choice` picks a level or the optimal parser, and whether the middle is a plane.
    fn round_trip(&mut self, choice: u8, content: &[u8]) {
        let (len, level) = (content.len(), Level::new(choice % 12 + 1).unwrap_or(Level::BEST));
        if len < 3 {
            return;
        }
        let planes = Vec::from_iter((choice >= 128).then_some(len / 3..len - len / 3));
        let layout = Layout { pieces: &[len / 3, len - len / 3], planes: &planes };
        self.packed.clear();
        let shares =
            self.encoders.0.write(&mut self.encoders.1, level, content, layout, &mut self.packed);
        assert_eq!(shares.iter().sum::<usize>(), self.packed.len());
        self.decoders
            .0
            .read(
                &mut self.decoders.1,
                &self.packed,
                len,
                len,
                &mut self.unpacked,
                &mut Default::default(),
            )
            .unwrap();
        assert!(self.unpacked[..] == *content);
    }

    /// The decoder agrees with the plain one on a block, whose first number is its length.
    fn unpack_block(&mut self, block: &[u8]) {
        let Ok(len @ 1..=MOST) = plain::Input(block).varint() else { return };
        let (expected, len) = (plain::codecs::block(block, len), len as usize);
        let read = self.decoders.0.read(
            &mut self.decoders.1,
            block,
            len,
            len,
            &mut self.unpacked,
            &mut Default::default(),
        );
        assert!(read.ok().map(|()| &self.unpacked[..]) == expected.as_deref().ok());
    }
}

/// The filter `kind`, and any that is found, is undone by us and by the plain reader.
fn filters(kind: u8, start: usize, content: &[u8]) {
    let (mut stretches, scratch) = (Vec::new(), &mut Buffer::default());
    ArrayFinder::default().find(content, &mut stretches, |_| true);
    filter::find_code(content, &mut stretches);
    if let (Ok(filter), Some(len @ 8..)) =
        (Filter::from_byte(kind % 16), content.len().checked_sub(start))
    {
        let len = len - len % filter.planes().unwrap_or(1);
        stretches.push(Stretch { range: start..start + len, filter });
    }
    for stretch in stretches {
        let (mut ours, range) = (content.to_vec(), stretch.range.clone());
        stretch.apply_in_place(&mut ours, scratch);
        let mut theirs = ours.clone();
        stretch.undo(&mut ours, scratch);
        let kind = stretch.filter.to_byte().into();
        plain::filters::Filter { start: range.start, end: range.end, kind }
            .undo(&mut theirs[range.clone()], range.start);
        assert!(ours == content && theirs == content, "{}", stretch.filter);
    }
}
