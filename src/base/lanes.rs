//! A few operations on sixteen bytes, in the vector instructions that every CPU of its kind has.
#![allow(unsafe_code)]

pub(crate) use machine::{unzip, zip};

pub(crate) type Lane = [u8; 16];

/// A bit for each of 64 places that `is_marked`, which should be simple enough for vectors.
#[inline(always)]
pub(crate) fn marks(is_marked: impl Fn(usize) -> bool) -> u64 {
    let mut bits = 0;
    for start in (0..64).step_by(16) {
        let mut lane = [0; 16];
        for (at, byte) in (start..).zip(&mut lane) {
            *byte = u8::from(is_marked(at)).wrapping_neg();
        }
        bits |= u64::from(machine::top_bits(lane)) << start;
    }
    bits
}

#[cfg(target_arch = "x86_64")]
mod machine {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::Lane;

    /// The even bytes of both, and the odd ones.
    #[inline(always)]
    pub fn unzip(pair: [Lane; 2]) -> [Lane; 2] {
        // SAFETY: every x86-64 has SSE2, and both types are plain bytes.
        unsafe {
            let ([a, b], low) = (transmute::<[Lane; 2], [__m128i; 2]>(pair), _mm_set1_epi16(0xff));
            let even = _mm_packus_epi16(_mm_and_si128(a, low), _mm_and_si128(b, low));
            transmute([even, _mm_packus_epi16(_mm_srli_epi16::<8>(a), _mm_srli_epi16::<8>(b))])
        }
    }

    /// The reverse of `unzip`.
    #[inline(always)]
    pub fn zip(pair: [Lane; 2]) -> [Lane; 2] {
        // SAFETY: as above.
        unsafe {
            let [even, odd] = transmute::<[Lane; 2], [__m128i; 2]>(pair);
            transmute([_mm_unpacklo_epi8(even, odd), _mm_unpackhi_epi8(even, odd)])
        }
    }

    #[inline(always)]
    pub fn top_bits(lane: Lane) -> u16 {
        // SAFETY: as above.
        unsafe { _mm_movemask_epi8(transmute::<Lane, __m128i>(lane)) as u16 }
    }
}

#[cfg(all(target_arch = "aarch64", target_endian = "little", target_feature = "neon"))]
mod machine {
    use std::arch::aarch64::*;
    use std::mem::transmute;

    use super::Lane;
    pub use super::plain::top_bits;

    #[inline(always)]
    pub fn unzip(pair: [Lane; 2]) -> [Lane; 2] {
        // SAFETY: the target has NEON, and both types are plain bytes.
        unsafe {
            let [a, b] = transmute::<[Lane; 2], [uint8x16_t; 2]>(pair);
            transmute([vuzp1q_u8(a, b), vuzp2q_u8(a, b)])
        }
    }

    #[inline(always)]
    pub fn zip(pair: [Lane; 2]) -> [Lane; 2] {
        // SAFETY: as above.
        unsafe {
            let [even, odd] = transmute::<[Lane; 2], [uint8x16_t; 2]>(pair);
            transmute([vzip1q_u8(even, odd), vzip2q_u8(even, odd)])
        }
    }
}

#[cfg(not(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little", target_feature = "neon")
)))]
use plain as machine;

#[allow(dead_code, reason = "it serves other CPUs, and the tests")]
mod plain {
    use std::array::from_fn;

    use super::Lane;

    pub fn unzip(pair: [Lane; 2]) -> [Lane; 2] {
        from_fn(|odd| from_fn(|at| pair.as_flattened()[2 * at + odd]))
    }

    pub fn zip(pair: [Lane; 2]) -> [Lane; 2] {
        from_fn(|half| from_fn(|at| pair[at % 2][8 * half + at / 2]))
    }

    #[inline(always)]
    pub fn top_bits(lane: Lane) -> u16 {
        let gather =
            |word: u64| (word & 0x8080_8080_8080_8080).wrapping_mul(0x2_0408_1020_4081) >> 56;
        let both = u128::from_le_bytes(lane);
        (gather(both as u64) | gather((both >> 64) as u64) << 8) as u16
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vectors_do_what_plain_code_does() {
        let pair = [0, 16].map(|first| std::array::from_fn(|at| ((first + at) * 37) as u8));
        assert_eq!((unzip(pair), zip(pair)), (plain::unzip(pair), plain::zip(pair)));
        assert_eq!(zip(unzip(pair)), pair);
        assert_eq!(machine::top_bits(pair[0]), plain::top_bits(pair[0]));
        assert_eq!(marks(|at| at % 21 == 0), 1 | 1 << 21 | 1 << 42 | 1 << 63);
    }
}
