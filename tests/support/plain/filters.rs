//! Filters, a byte at a time.

use super::{Input, Result, must};

pub struct Filter {
    pub start: usize,
    pub end: usize,
    pub kind: u64,
}

pub fn column(bytes: &[u8]) -> Result<Vec<Filter>> {
    let (mut input, mut all, mut end) = (Input(bytes), Vec::new(), 0);
    while !input.0.is_empty() {
        let (gap, len, kind) = (input.varint()?, input.varint()?, input.fixed(1)?);
        must(matches!(kind, 0 | 1 | 4..16) && len % (1 << (kind / 4)) == 0, "filter kind")?;
        must(gap <= 48 << 20 && (1..=48 << 20).contains(&len), "filter range")?;
        end += (gap + len) as usize;
        all.push(Filter { start: end - len as usize, end, kind });
    }
    must(all.len() <= 65_536, "too many filters").map(|()| all)
}

impl Filter {
    /// `bytes` are its stretch, which is `place` bytes into its piece.
    pub fn undo(&self, bytes: &mut [u8], place: usize) {
        match self.kind {
            0 => x86(bytes, place),
            1 => arm64(bytes, place),
            kind => planes(bytes, 1 << (kind / 4), kind % 4),
        }
    }
}

fn planes(bytes: &mut [u8], width: usize, change: u64) {
    let (count, modulus) = (bytes.len() / width, 1i128 << (8 * width));
    let mut numbers = vec![0, 0];
    for at in 0..count {
        let stored: i128 =
            (0..width).map(|it| i128::from(bytes[it * count + at]) << (8 * it)).sum();
        let signed = if stored % 2 == 0 { stored / 2 } else { -(stored + 1) / 2 };
        numbers.push(match change {
            0 => stored,
            1 => stored / 2 + stored % 2 * modulus / 2,
            2 => (numbers[at + 1] + signed).rem_euclid(modulus),
            _ => (numbers[at] + signed).rem_euclid(modulus),
        });
    }
    for (to, number) in bytes.chunks_mut(width).zip(&numbers[2..]) {
        to.copy_from_slice(&number.to_le_bytes()[..width]);
    }
}

fn x86(bytes: &mut [u8], place: usize) {
    let mut at = 0;
    while at + 5 <= bytes.len() {
        let address = match bytes[at..] {
            [0xe8, ..] if at > 0 => at + 1,
            [0x89 | 0x8b | 0x8d | 0x8f, next, _, _, _, _, ..] if next % 8 == 5 && next < 64 => {
                at + 2
            }
            _ => {
                at += 1;
                continue;
            }
        };
        at = address + 4;
        if let [high, middle, low, top @ (0 | 255)] = bytes[address..at] {
            let absolute = i64::from(i32::from_le_bytes([low, middle, high, top]));
            let relative =
                (absolute - (place + at) as i64 + (1 << 24)).rem_euclid(1 << 25) - (1 << 24);
            bytes[address..at].copy_from_slice(&relative.to_le_bytes()[..4]);
        }
    }
}

fn arm64(bytes: &mut [u8], place: usize) {
    for (at, bytes) in bytes.chunks_exact_mut(4).enumerate() {
        let (word, place) = (Input(bytes).fixed(4).unwrap() as i64, (place + 4 * at) as i64);
        let field = |lowest: u32, width: u32| word >> lowest & ((1 << width) - 1);
        let word = if field(26, 6) == 0b100101 {
            word - field(0, 26) + (field(0, 26) - place / 4).rem_euclid(1 << 26)
        } else if field(31, 1) == 1 && field(24, 5) == 0b10000 {
            let page = (4 * field(5, 19) + field(29, 2) - place / 4096).rem_euclid(1 << 21);
            word + ((page / 4 - field(5, 19)) << 5) + ((page % 4 - field(29, 2)) << 29)
        } else {
            word
        };
        bytes.copy_from_slice(&word.to_le_bytes()[..4]);
    }
}
