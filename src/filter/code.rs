//! Finds linked machine code by its calls. It needs no header, so it works inside a disk image.

use super::branches::{Machine, X86_CALL};
use super::{Filter, Kind, Stretch};

/// Bytes judged together, and how many of them are looked at.
const GRAIN: usize = 4 << 10;
const PROBE: usize = 1 << 10;

/// Code goes on through this many bytes without calls.
const MOST_GAP: usize = 8 * GRAIN;

/// The least that is seen in a stretch which is taken for code.
const LEAST_CALLS: usize = 24;
const LEAST_RETURNS: usize = 2;

struct Evidence {
    machine: Machine,
    calls: usize,
    returns: usize,
}

fn x86(probe: &[u8]) -> Option<Evidence> {
    let (mut calls, mut blanks) = (0, 0);
    for at in memchr::memchr_iter(X86_CALL, probe) {
        match probe[at + 1..].first_chunk().map(|&bytes| i32::from_le_bytes(bytes)) {
            // The linker has yet to fill it in, and zeros pack better than anything.
            Some(0) => blanks += 1,
            Some(-0x100_0000..0x100_0000) => calls += 1,
            _ => {}
        }
    }
    let returns = || memchr::memchr_iter(0xc3, probe).count();
    (calls >= 3 + blanks).then(|| Evidence { machine: Machine::X86, calls, returns: returns() })
}

fn arm64(probe: &[u8]) -> Option<Evidence> {
    let count = |is_one: fn(u32) -> bool| {
        let words = probe.as_chunks().0.iter();
        words.map(|&word| u32::from(is_one(u32::from_le_bytes(word)))).sum::<u32>() as usize
    };
    memchr::memchr2(0x94, 0x97, probe)?;
    let calls = count(|word| matches!(word >> 22, 0x250 | 0x25f) & (word != 0x9400_0000));
    let returns = || count(|word| word == 0xd65f_03c0);
    (calls >= 4).then(|| Evidence { machine: Machine::Arm64, calls, returns: returns() })
}

/// Appends the stretches of `piece` that look like code.
pub(crate) fn find_code(piece: &[u8], found: &mut Vec<Stretch>) {
    let judge = |(at, grain): (usize, &[u8])| {
        let probe = &grain[..grain.len().min(PROBE)];
        Some((
            at * GRAIN,
            [x86(probe), arm64(probe)].into_iter().flatten().max_by_key(|it| it.calls)?,
        ))
    };
    let mut grains = piece.chunks(GRAIN).enumerate().filter_map(judge).peekable();
    while let Some((start, mut all)) = grains.next() {
        let mut end = start + GRAIN;
        while let Some((at, more)) =
            grains.next_if(|(at, more)| *at <= end + MOST_GAP && more.machine == all.machine)
        {
            (all.calls, all.returns) = (all.calls + more.calls, all.returns + more.returns);
            end = at + GRAIN;
        }
        if all.calls >= LEAST_CALLS && all.returns >= LEAST_RETURNS {
            let filter = Filter(Kind::Branches(all.machine));
            found.push(Stretch { range: start..end.min(piece.len()), filter });
        }
    }
}
