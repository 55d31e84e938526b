//! Ranges of bytes.

use std::ops::Range;

/// Makes `last` take in `next`, which starts no earlier, if they touch. Returns whether they do.
pub(crate) fn join(last: &mut Range<usize>, next: &Range<usize>) -> bool {
    let touches = next.start <= last.end;
    if touches {
        last.end = last.end.max(next.end);
    }
    touches
}
