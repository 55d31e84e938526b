//! The fast finders: one candidate per table, and the first match wins.

use std::ops::Range;

use super::table::Table;
use super::window::{MARGIN, Window};
use crate::lz::sequences::Sequences;

/// Stores the match of `len` bytes at `at`, with what equal bytes precede it.
#[inline(always)]
unsafe fn take(window: Window, out: &mut Sequences, at: usize, len: usize, offset: usize) {
    // SAFETY: the caller's match starts within the margins and not before the anchor.
    unsafe {
        let back = window.common_before(at - offset, at, out.anchor);
        out.push(at - back, len + back, offset);
    }
}

/// The longer a search has found nothing, the faster it moves.
#[inline(always)]
fn stride(out: &Sequences, at: usize) -> usize {
    1 + ((at - out.anchor) >> 7).min(15)
}

/// # Safety
/// See the parent module.
#[inline(always)]
pub(super) unsafe fn single(entries: &mut [u32], out: &mut Sequences, range: Range<usize>) {
    let window = Window(out.block);
    let mut table = Table::new(entries, 6);
    let mut at = range.start;
    // SAFETY: every position read is under `range.end + 8`, or an earlier one.
    unsafe {
        while at + 1 < range.end {
            let (word, next) = (window.word(at), window.word(at + 1));
            let (candidate, after) = (table.swap(word, at), table.swap(next, at + 1));
            let repeat = at + 1 - out.recent[0] as usize;
            let (earlier, start) = if window.quad(repeat) == next as u32 {
                (repeat, at + 1)
            } else if let Some(earlier) = candidate
                && window.quad(earlier) == word as u32
            {
                (earlier, at)
            } else if let Some(earlier) = after
                && window.quad(earlier) == next as u32
            {
                (earlier, at + 1)
            } else {
                at += 1 + stride(out, at);
                continue;
            };
            take(window, out, start, window.common(earlier, start), start - earlier);
            table.swap(window.word(at + 2), at + 2);
            at = out.anchor;
            if at < range.end {
                table.swap(window.word(at - 2), at - 2);
            }
        }
    }
}

/// Two thirds of `entries` are found by eight bytes and the rest by five. If `PROBE`, the bytes
/// where a match fails are looked up too, for one that covers it and goes on.
///
/// # Safety
/// See the parent module.
#[inline(always)]
pub(super) unsafe fn double<const PROBE: bool>(
    entries: &mut [u32],
    out: &mut Sequences,
    range: Range<usize>,
) {
    let window = Window(out.block);
    let (short, long) = entries.split_at_mut(entries.len() / 3);
    let (mut short, mut long) = (Table::new(short, 5), Table::new(long, 8));
    let mut at = range.start;
    // SAFETY: every position read is under `range.end + 8` or `MARGIN` before the end, or earlier.
    unsafe {
        while at < range.end {
            let (word, next) = (window.word(at), window.word(at + 1));
            let (far, near) = (long.swap(word, at), short.swap(word, at));
            let repeat = at + 1 - out.recent[0] as usize;
            let (earlier, mut start) = if window.quad(repeat) == next as u32 {
                (repeat, at + 1)
            } else if let Some(earlier) = far
                && window.word(earlier) == word
            {
                (earlier, at)
            } else if let Some(earlier) = near
                && window.quad(earlier) == word as u32
            {
                match long.get(next) {
                    Some(better) if window.word(better) == next => (better, at + 1),
                    _ => (earlier, at),
                }
            } else {
                at += stride(out, at);
                continue;
            };
            let (mut offset, mut len) = (start - earlier, window.common(earlier, start));
            if PROBE && len > 7 && start + len + MARGIN <= window.0.len() {
                let probe = start + len - 7;
                if let Some(other) = long.get(window.word(probe))
                    && let back = window.common_before(other, probe, start)
                    && probe - back <= start + 1
                    && let longer = back + window.common(other, probe)
                    && longer > len + 1
                {
                    (start, offset, len) = (probe - back, probe - other, longer);
                }
            }
            take(window, out, start, len, offset);
            for early in [at + 1, at + 2] {
                long.swap(window.word(early), early);
                short.swap(window.word(early), early);
            }
            at = out.anchor;
            if at < range.end {
                for late in [at - 4, at - 2, at - 1] {
                    long.swap(window.word(late), late);
                }
                short.swap(window.word(at - 1), at - 1);
            }
        }
    }
}
