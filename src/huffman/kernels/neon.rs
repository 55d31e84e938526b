//! The NEON vector under the shuffle kernels.

use std::arch::aarch64::*;

use super::Task;
use super::shuffle::Shuffle;
use super::vector::{Vector, intrinsics};

#[target_feature(enable = "neon")]
pub(in crate::huffman) fn run<T: Task>(task: T) -> T::Output {
    // SAFETY: this function has the features.
    task.run(unsafe { Shuffle::<uint8x16_t>::new() })
}

impl Vector for uint8x16_t {
    type Lane = Self;
    const LANES: usize = 1;

    intrinsics! {
        fn load(from: *const u8) -> Self { vld1q_u8(from) }
        fn load_lanes(first: *const u8, _: *const u8) -> Self { vld1q_u8(first) }
        fn from_lanes(first: Self, _: Self) -> Self { first }
        fn from_words(low: [u8; 8], high: [u8; 8]) -> Self {
            vcombine_u8(vld1_u8(low.as_ptr()), vld1_u8(high.as_ptr()))
        }
        fn store(self, to: *mut u8) { vst1q_u8(to, self) }
        fn store_lanes(self, first: *mut u8, _: *mut u8) { vst1q_u8(first, self) }
        fn splat(word: u64) -> Self { vreinterpretq_u8_u64(vdupq_n_u64(word)) }
        fn shuffle(self, control: Self) -> Self {
            vqtbl1q_u8(self, vandq_u8(control, vdupq_n_u8(0x8f)))
        }
        fn select(self, set: Self, clear: Self) -> Self {
            vbslq_u8(vcltzq_s8(vreinterpretq_s8_u8(self)), set, clear)
        }
        fn and(self, other: Self) -> Self { vandq_u8(self, other) }
        fn or(self, other: Self) -> Self { vorrq_u8(self, other) }
        fn xor(self, other: Self) -> Self { veorq_u8(self, other) }
        fn add(self, other: Self) -> Self { vaddq_u8(self, other) }
        fn sub_saturating_signed(self, other: Self) -> Self {
            vreinterpretq_u8_s8(vqsubq_s8(vreinterpretq_s8_u8(self), vreinterpretq_s8_u8(other)))
        }
        fn shift_words_left(self, bits: u32) -> Self {
            vreinterpretq_u8_u64(vshlq_u64(vreinterpretq_u64_u8(self), vdupq_n_s64(bits.into())))
        }
        fn shift_words_right(self, bits: u32) -> Self {
            let count = vdupq_n_s64(-i64::from(bits));
            vreinterpretq_u8_u64(vshlq_u64(vreinterpretq_u64_u8(self), count))
        }
        fn splat_key(key: u32) -> Self { vreinterpretq_u8_u32(vdupq_n_u32(key)) }
        fn keys_above(self, other: Self) -> Self {
            vreinterpretq_u8_u32(vcgtq_u32(vreinterpretq_u32_u8(self), vreinterpretq_u32_u8(other)))
        }
        fn at_least(self, least: u8) -> u32 {
            let bits = vandq_u8(vcgeq_u8(self, vdupq_n_u8(least)), Self::splat(0x8040_2010_0804_0201));
            u32::from(vaddv_u8(vget_low_u8(bits))) | u32::from(vaddv_u8(vget_high_u8(bits))) << 8
        }
    }
}
