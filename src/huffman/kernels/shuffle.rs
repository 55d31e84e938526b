//! Kernels for CPUs whose best tool is a 16-byte shuffle: AVX2, SSE and NEON.

use std::marker::PhantomData;

use super::controls::*;
use super::vector::{Rows, Vector, splat_byte, splat_lane};
use super::{Histogram, Kernels, NEXT_STRIP, Side, field_steps, prefetch};

pub(super) struct Shuffle<V>(PhantomData<V>);

impl<V> Clone for Shuffle<V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V> Copy for Shuffle<V> {}

impl<V> Shuffle<V> {
    /// # Safety
    /// The CPU has the features that `V` needs.
    pub unsafe fn new() -> Self {
        Shuffle(PhantomData)
    }
}

/// Moves the bytes for the zeros among sixteen bits to the front, and the others to the back,
/// last first.
#[inline(always)]
unsafe fn split_sixteen<L: Vector>(bytes: *const u8, bits: u32) -> L {
    let (low, high) = (bits as u8, (bits >> 8) as u8);
    let into_high = 16 * usize::from(high) + low.count_ones() as usize;
    // SAFETY: the caller has the features and the bytes, and `SPLIT_HIGH` has a spare entry.
    unsafe {
        let low = L::load(SPLIT_LOW[usize::from(low)].0.as_ptr());
        L::load(bytes).shuffle(low.or(L::load(SPLIT_HIGH.as_ptr().cast::<u8>().add(into_high))))
    }
}

/// `unpack` for the commonest widths, 1 and 2. A field is masked where it lies in its byte, and the
/// table has an entry for it at each place in a nibble.
#[inline(always)]
unsafe fn unpack_narrow<V: Vector, const WIDTH: usize>(
    fields: *const u8,
    len: usize,
    table: &[u8; 256],
    out: *mut u8,
) {
    let masks = if WIDTH == 1 { 0x8040_2010_0804_0201 } else { 0xc030_0c03_c030_0c03 };
    // SAFETY: the caller's contract; a step reads sixteen bytes from inside `fields`.
    unsafe {
        let places: [u8; 16] = match WIDTH {
            1 => [0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1],
            _ => [0, 1, 2, 3, 1, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0],
        };
        let row = splat_lane::<V>(table).shuffle(splat_lane(&places));
        let spread = V::load(FIELD_BYTES[WIDTH].as_ptr());
        let mut at = 0;
        while at < len {
            let from = fields.add(at / 8 * WIDTH);
            let masked = V::load_lanes(from, from).shuffle(spread).and(V::splat(masks));
            row.shuffle(masked.or(masked.shift_words_right(4)).and(splat_byte(15)))
                .store(out.add(at));
            at += V::LEN;
        }
    }
}

#[inline(always)]
unsafe fn unpack_rows<V: Vector, const N: usize>(
    mut fields: *const u8,
    len: usize,
    width: usize,
    table: &[u8; 256],
    out: *mut u8,
) {
    // SAFETY: the caller's contract; a step reads under 48 bytes from inside `fields`.
    unsafe {
        let rows = Rows::<V, N>::new(table);
        let to_words = splat_lane(&TO_WORDS[width].0);
        let mut at = 0;
        while at < len {
            let mut words = V::load_lanes(fields, fields.add(2 * width)).shuffle(to_words);
            for (mask, packed, spread) in field_steps(width) {
                let mask = V::splat(mask);
                let upper = words.shift_words_right(packed).and(mask).shift_words_left(spread);
                words = words.and(mask).xor(upper);
            }
            prefetch(fields.wrapping_add(NEXT_STRIP));
            rows.get(words).store(out.add(at));
            fields = fields.add(2 * width * V::LANES);
            at += V::LEN;
        }
    }
}

impl<V: Vector> Kernels for Shuffle<V> {
    #[inline(always)]
    fn count_some(self, bytes: &[u8], is_wanted: &[bool; 256], counts: &mut Histogram) {
        // A byte's low nibble picks a column from one half of the set, and its high nibble a bit.
        let mut halves = [[0; 16]; 2];
        for (row, wanted) in is_wanted.as_chunks::<16>().0.iter().enumerate() {
            for (column, &wanted) in halves[row / 8].iter_mut().zip(wanted) {
                *column |= u8::from(wanted) << (row % 8);
            }
        }
        let (lines, tail) = bytes.as_chunks::<64>();
        // SAFETY: `self` proves the features, and vectors are read inside a line.
        unsafe {
            let (low, high) = (splat_lane::<V>(&halves[0]), splat_lane::<V>(&halves[1]));
            for line in lines {
                let mut found = 0u64;
                for at in (0..64).step_by(V::LEN) {
                    let bytes = V::load(line.as_ptr().add(at));
                    let column = low.shuffle(bytes).or(high.shuffle(bytes.xor(splat_byte(0x80))));
                    let row = bytes.shift_words_right(4).and(splat_byte(7));
                    let bit = V::splat(0x8040_2010_0804_0201).shuffle(row);
                    found |= u64::from(column.and(bit).at_least(1)) << at;
                }
                while found != 0 {
                    counts[usize::from(line[found.trailing_zeros() as usize])] += 1;
                    found &= found - 1;
                }
            }
        }
        super::scalar::Scalar.count_some(tail, is_wanted, counts);
    }

    /// A key's place is the number of lesser keys. Comparing all pairs beats a sort that branches.
    #[inline(always)]
    fn sort(self, keys: &mut [u32]) {
        let (len, mut unsorted) = (keys.len(), [0; 256]);
        unsorted[..len].copy_from_slice(keys);
        let (mut places, block) = ([0u32; 256], 4 * V::LEN);
        let (from, to) = (unsorted.as_ptr().cast::<u8>(), places.as_mut_ptr().cast::<u8>());
        for start in (0..4 * len).step_by(block) {
            // SAFETY: `self` proves the features, and both arrays are whole blocks.
            unsafe {
                let mut sums = [V::splat(0); 4];
                for &other in &unsorted[..len] {
                    let other = V::splat_key(other);
                    for (at, sum) in sums.iter_mut().enumerate() {
                        *sum = sum.add(V::load(from.add(start + at * V::LEN)).keys_above(other));
                    }
                }
                for (at, sum) in sums.into_iter().enumerate() {
                    sum.store(to.add(start + at * V::LEN));
                }
            }
        }
        for (&key, place) in unsorted[..len].iter().zip(places) {
            keys[usize::from((place as u8).wrapping_neg())] = key;
        }
    }

    #[inline(always)]
    unsafe fn translate(self, bytes: &[u8], table: &[u8; 256], out: *mut u8) {
        let whole = bytes.len() - bytes.len() % (2 * V::LEN);
        // SAFETY: vectors are read only below `whole`, and `out` is as long as `bytes`.
        unsafe {
            let (low, high) = (Rows::<V, 8>::new(table), Rows::<V, 8>::new(&table[128..]));
            // Two vectors a step share the loads of the rows, which do not fit the registers.
            for at in (0..whole).step_by(2 * V::LEN) {
                let (from, to) = (bytes.as_ptr().add(at), out.add(at));
                let (a, b) = (V::load(from), V::load(from.add(V::LEN)));
                // Text has few such bytes, far apart.
                let (a, b) = if a.or(b).at_least(128) == 0 {
                    (low.get(a), low.get(b))
                } else {
                    (low.get_or(&high, a), low.get_or(&high, b))
                };
                a.store(to);
                b.store(to.add(V::LEN));
            }
            super::scalar::Scalar.translate(&bytes[whole..], table, out.add(whole));
        }
    }

    #[inline(always)]
    unsafe fn partition<const LEFT: bool>(
        self,
        ranks: *mut u8,
        len: usize,
        split: u8,
        bits: *mut u8,
        mut left: *mut u8,
    ) -> usize {
        // `left` falls behind by the ones, so that one index serves it and the input.
        let (mut at, mut right) = (0, ranks);
        // SAFETY: nothing is touched past `len` plus 64, and `right` never passes what is read.
        unsafe {
            // Zeros go left, where bytes past the end do no harm.
            V::splat(0).store(ranks.add(len));
            let reverse = V::Lane::load(REVERSE.0.as_ptr());
            // The bits are found a step ahead, since every address of a step waits for them.
            let mut next = V::load(ranks).at_least(split);
            while at < len {
                let mask =
                    std::mem::replace(&mut next, V::load(ranks.add(at + V::LEN)).at_least(split));
                *bits.add(at / 8).cast() = mask.to_le_bytes();
                for lane in 0..V::LANES {
                    let mask = mask >> (16 * lane) & 0xffff;
                    if LEFT {
                        let both = split_sixteen::<V::Lane>(ranks.add(at), mask);
                        both.store(left.wrapping_add(at));
                        both.shuffle(reverse).store(right);
                    } else {
                        split_sixteen::<V::Lane>(ranks.add(at), !mask).store(right);
                    }
                    let ones = mask.count_ones() as usize;
                    (left, right, at) = (left.wrapping_sub(ones), right.add(ones), at + 16);
                }
            }
            right.offset_from_unsigned(ranks)
        }
    }

    #[inline(always)]
    unsafe fn pack(self, ranks: *const u8, len: usize, first: u8, width: usize, mut out: *mut u8) {
        // SAFETY: a step touches under 48 bytes from inside either range.
        unsafe {
            let mut at = 0;
            while width == 1 && at < len {
                *out.add(at / 8).cast() = V::load(ranks.add(at)).at_least(first + 1).to_le_bytes();
                at += V::LEN;
            }
            while width == 2 && at < len {
                let fields = V::load(ranks.add(at)).add(splat_byte(first.wrapping_neg()));
                let fields = fields.and(splat_byte(3));
                let pairs = fields.or(fields.shift_words_right(6));
                let quads = pairs.or(pairs.shift_words_right(12)).shuffle(splat_lane(&QUADS.0));
                quads.store_lanes(out.add(at / 4), out.add(at / 4 + 4));
                at += V::LEN;
            }
            let from_words = splat_lane(&FROM_WORDS[width].0);
            while at < len {
                let mut words = V::load(ranks.add(at)).add(splat_byte(first.wrapping_neg()));
                for (mask, packed, spread) in field_steps(width).into_iter().rev() {
                    let mask = V::splat(mask);
                    let upper = words.shift_words_right(spread).and(mask).shift_words_left(packed);
                    words = words.and(mask).xor(upper);
                }
                words.shuffle(from_words).store_lanes(out, out.add(2 * width));
                out = out.add(2 * width * V::LANES);
                at += V::LEN;
            }
        }
    }

    #[inline(always)]
    unsafe fn unpack(
        self,
        fields: *const u8,
        len: usize,
        width: usize,
        table: &[u8; 256],
        out: *mut u8,
    ) {
        // SAFETY: the same contract.
        unsafe {
            match width {
                1 => unpack_narrow::<V, 1>(fields, len, table, out),
                2 => unpack_narrow::<V, 2>(fields, len, table, out),
                ..=4 => unpack_rows::<V, 1>(fields, len, width, table, out),
                5 => unpack_rows::<V, 2>(fields, len, width, table, out),
                6 => unpack_rows::<V, 4>(fields, len, width, table, out),
                7 => unpack_rows::<V, 8>(fields, len, width, table, out),
                _ => super::scalar::Scalar.unpack(fields, len, width, table, out),
            }
        }
    }

    #[inline(always)]
    unsafe fn merge(
        self,
        bits: *const u8,
        len: usize,
        mut left: Side,
        mut right: *const u8,
        out: *mut u8,
    ) {
        // SAFETY: each side is read at most 64 bytes past its share of the bits.
        unsafe {
            for word in 0..len.div_ceil(64) {
                prefetch(bits.wrapping_add(8 * word + NEXT_STRIP));
                for step in 0..64 / V::LEN {
                    let bits = bits.add(8 * word + step * V::LEN / 8);
                    // Byte loads: taking the bytes out of a word costs more than loading them.
                    let part = |table: &[Control; 256], byte| {
                        table[usize::from(bits.add(byte).read_volatile())].0.as_ptr()
                    };
                    let second = 2 * (V::LANES - 1);
                    let control = V::load_lanes(part(&MERGE_LOW, 0), part(&MERGE_LOW, second))
                        .add(V::load_lanes(part(&MERGE_HIGH, 1), part(&MERGE_HIGH, second + 1)));
                    let mask = u32::from_le(bits.cast::<u32>().read_unaligned());
                    let halfway = (mask as u16).count_ones() as usize;
                    let ones = if V::LANES == 1 { halfway } else { mask.count_ones() as usize };
                    let zeros = match &mut left {
                        Side::Leaf(byte) => splat_byte(*byte),
                        Side::Bytes(left) => {
                            let zeros = V::load_lanes(*left, left.add(16 - halfway));
                            *left = left.add(V::LEN - ones);
                            zeros
                        }
                    };
                    let merged = V::load_lanes(right, right.add(halfway)).shuffle(control);
                    merged
                        .xor(zeros.shuffle(control.xor(splat_byte(0xff))))
                        .store(out.add(64 * word + step * V::LEN));
                    right = right.add(ones);
                }
            }
        }
    }
}
