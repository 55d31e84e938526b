//! Compresses a block, section by section.

use super::Level;
use super::codes::FIRST_RECENT;
use super::finder::Finder;
use super::sequences::{SECTION, STORAGE, Sequences};
use crate::base::bytes::Buffer;
use crate::huffman::{self, Grain};

#[derive(Default)]
pub(crate) struct Encoder {
    finder: Finder,
    storage: Vec<u8>,
}

impl Encoder {
    /// Appends `block` to `out`. The block is made of pieces of `lens` bytes, none empty; the
    /// result is each piece's share of the bytes appended, by what its literals and matches cost.
    pub fn write(
        &mut self,
        huffman: &mut huffman::Encoder,
        level: Level,
        block: &[u8],
        lens: &[usize],
        out: &mut Buffer,
    ) -> Vec<usize> {
        if self.storage.is_empty() {
            self.storage = vec![0; STORAGE];
        }
        self.finder.reset(level.strategy(), block.len());
        let mut shares = vec![0; lens.len()];
        let (mut piece, mut piece_end) = (0, lens.first().copied().unwrap_or(0));
        let mut recent = FIRST_RECENT;
        for start in (0..block.len()).step_by(SECTION) {
            let end = block.len().min(start + SECTION);
            let mut sequences = Sequences::new(&block[..end], start, recent, &mut self.storage);
            let mut marks = Vec::new();
            let mut at = start;
            while at < end {
                if at == piece_end {
                    piece += 1;
                    piece_end += lens[piece];
                }
                let until = piece_end.min(end);
                self.finder.search(&mut sequences, at..until);
                marks.push((piece, sequences.spent(until)));
                at = until;
            }
            recent = sequences.recent;
            let totals = sequences.spent(end);
            let costs = write_section(huffman, end - start, sequences, out);
            let mut given = [0; 3];
            for (piece, spent) in marks {
                for kind in 0..3 {
                    let due = match spent[kind] {
                        // A later match may have reached back over literals counted here.
                        spent if spent >= totals[kind] => costs[kind],
                        spent => (costs[kind] as u64 * spent as u64 / totals[kind] as u64) as usize,
                    };
                    shares[piece] += due.saturating_sub(given[kind]);
                    given[kind] = given[kind].max(due);
                }
            }
        }
        shares
    }
}

/// Returns the bytes that went on literals, on sequences and on plain bits.
fn write_section(
    huffman: &mut huffman::Encoder,
    size: usize,
    sequences: Sequences,
    out: &mut Buffer,
) -> [usize; 3] {
    let (streams, bits) = sequences.finish();
    let start = out.len();
    for len in [size, streams[0].len(), streams[1].len(), streams[3].len(), streams[4].len()] {
        out.varint(len as u64);
    }
    let ends = streams.map(|stream| {
        // Literals that are nearly all of the input are no denser than file content.
        let grain = if stream.len() > size / 8 * 7 { Grain::COARSE } else { Grain::FINE };
        huffman.write_stream(stream, grain, out);
        out.len()
    });
    out.string(bits);
    [ends[0] - start, ends[4] - ends[0], out.len() - ends[4]]
}
