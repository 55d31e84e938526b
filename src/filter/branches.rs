//! Makes the addresses in machine code absolute, so that two uses of one become equal bytes.

use crate::base::lanes::marks;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Machine {
    X86 = 0,
    Arm64 = 1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    ToAbsolute,
    ToRelative,
}

impl Direction {
    fn moved(self, address: u32, place: u32) -> u32 {
        match self {
            Direction::ToAbsolute => address.wrapping_add(place),
            Direction::ToRelative => address.wrapping_sub(place),
        }
    }
}

impl Machine {
    /// `code` is `start` bytes into its piece.
    pub fn convert(self, code: &mut [u8], start: usize, direction: Direction) {
        match self {
            Machine::X86 => x86(code, start, direction),
            Machine::Arm64 => arm64(code, start, direction),
        }
    }
}

pub(super) const X86_CALL: u8 = 0xe8;

/// Whether an address follows `byte`: it is a call, or says that the instruction `before` it, a
/// load, a store or a `lea`, is relative to the next one.
#[inline(always)]
fn precedes_address(before: u8, byte: u8) -> bool {
    (byte == X86_CALL) | (byte & 0xc7 == 5) & (before & 0xf9 == 0x89)
}

fn x86(code: &mut [u8], start: usize, direction: Direction) {
    // Nothing from here on has been changed, so it reads the same in both directions.
    let mut untouched = 0;
    let end = code.len().saturating_sub(4);
    for line in (1..end).step_by(64) {
        let mut found = match code[line - 1..].first_chunk::<65>() {
            Some(bytes) => marks(|at| precedes_address(bytes[at], bytes[at + 1])),
            None => marks(|at| {
                line + at < end && precedes_address(code[line + at - 1], code[line + at])
            }),
        };
        while found != 0 {
            let at = line + found.trailing_zeros() as usize;
            found &= found - 1;
            if at - usize::from(code[at] != X86_CALL) < untouched || at >= end {
                continue;
            }
            untouched = at + 5;
            let [a, b, c, top] = &mut code[at + 1..untouched] else { unreachable!() };
            // Only an address within 16 MiB is likely to be one.
            if matches!(*top, 0 | 0xff) {
                // An absolute address has its steadiest bytes first, next to the instruction's.
                if direction == Direction::ToRelative {
                    std::mem::swap(a, c);
                }
                let address = u32::from_le_bytes([*a, *b, *c, *top]);
                let address = direction.moved(address, (start + untouched) as u32);
                [*a, *b, *c, *top] = ((address as i32) << 7 >> 7).to_le_bytes();
                if direction == Direction::ToAbsolute {
                    std::mem::swap(a, c);
                }
            }
        }
    }
}

fn arm64(code: &mut [u8], start: usize, direction: Direction) {
    for (place, bytes) in (start as u32..).step_by(4).zip(code.as_chunks_mut().0) {
        let word = u32::from_le_bytes(*bytes);
        let call = 0x9400_0000 | direction.moved(word, place >> 2) & 0x03ff_ffff;
        let page = direction.moved(word >> 3 & 0x1f_fffc | word >> 29 & 3, place >> 12);
        let adrp = word & 0x9f00_001f | (page & 3) << 29 | (page & 0x1f_fffc) << 3;
        let other = if word & 0x9f00_0000 == 0x9000_0000 { adrp } else { word };
        *bytes = if word >> 26 == 0x25 { call } else { other }.to_le_bytes();
    }
}
