//! A few numbers that alike files have in common: a min-hash of their phrases, after Andrei Broder.

use crate::base::lanes::marks;

const BINS: usize = 16;

/// A phrase's length in bytes.
const PHRASE: usize = 16;

const EMPTY: u16 = u16::MAX;

/// Each phrase falls in one bin by its hash, and each bin keeps its least.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sketch([u16; BINS]);

impl Default for Sketch {
    fn default() -> Sketch {
        Sketch([EMPTY; BINS])
    }
}

impl Sketch {
    pub fn add(&mut self, mut bytes: &[u8]) {
        while let Some(line) = bytes.first_chunk::<{ 64 + PHRASE }>() {
            // About one place in 32 starts a phrase, by its own bytes. None in a run of one byte does.
            let mix =
                |at: usize| (line[at] ^ line[at + 1]).wrapping_add(line[at + 1] ^ line[at + 3]);
            let mut starts = marks(|at| mix(at) & 31 == 13);
            while starts != 0 {
                let phrase = line[starts.trailing_zeros() as usize..].as_chunks::<8>().0;
                let [low, high] = [phrase[0], phrase[1]].map(u64::from_le_bytes);
                let stir = |word: u64| word.wrapping_mul(0x9e37_79b9_7f4a_7c15);
                let hash = stir(stir(low).rotate_left(29) ^ high);
                let bin = &mut self.0[(hash >> 60) as usize];
                *bin = (*bin).min((hash >> 44) as u16);
                starts &= starts - 1;
            }
            bytes = &bytes[64..];
        }
    }

    /// About the share of phrases that both have, in percent.
    pub fn likeness(&self, other: &Sketch) -> usize {
        let used = || self.0.iter().zip(&other.0).filter(|(a, b)| **a != EMPTY || **b != EMPTY);
        100 * used().filter(|(a, b)| a == b).count() / used().count().max(BINS / 4)
    }

    /// Keys of which two alike files are likely to share one.
    pub fn keys(&self) -> impl Iterator<Item = u64> {
        let pairs = (0..).zip(self.0.as_chunks().0).filter(|(_, pair)| **pair != [EMPTY; 2]);
        pairs.map(|(at, &[a, b]): (u64, _)| at << 32 | u64::from(a) << 16 | u64::from(b))
    }
}
