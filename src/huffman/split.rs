//! Decides where a new table pays for itself.

use super::Cpu;
use super::kernels::{Histogram, Kernels, Task};

/// How finely the encoder looks for places to change tables.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grain {
    /// Bytes counted together.
    pub(super) len: usize,
    /// Bits that a new table must save beyond its own size, to pay for padding and time.
    pub(super) toll: f32,
}

impl Grain {
    /// For file content, where speed comes first.
    pub const COARSE: Grain = Grain { len: 32 << 10, toll: 1024.0 };
    /// For what a match finder leaves, where a byte stands for several.
    pub const FINE: Grain = Grain { len: 2 << 10, toll: 128.0 };
}

/// Merges the leading grains for as long as one table is cheaper than two.
///
/// Gives the number merged and their counts.
pub(super) struct Merge<'a> {
    pub grains: &'a [Histogram],
    pub toll: f32,
}

impl Task for Merge<'_> {
    type Output = (usize, Histogram);

    #[inline(always)]
    fn run<K: Kernels>(self, _: K) -> (usize, Histogram) {
        let mut merged = self.grains[0];
        if self.grains.len() == 1 {
            return (1, merged);
        }
        let mut cost = estimate(&merged);
        for (taken, grain) in self.grains.iter().enumerate().skip(1) {
            let mut both = merged;
            both.iter_mut().zip(grain).for_each(|(sum, count)| *sum += count);
            let together = estimate(&both);
            if together > cost + estimate(grain) + self.toll {
                return (taken, merged);
            }
            (merged, cost) = (both, together);
        }
        (self.grains.len(), merged)
    }
}

/// About what `bytes` take under one table, and the same on every CPU.
pub(crate) fn estimate_bits(bytes: &[u8]) -> f32 {
    struct Estimate<'a>(&'a [u8]);
    impl Task for Estimate<'_> {
        type Output = f32;

        #[inline(always)]
        fn run<K: Kernels>(self, kernels: K) -> f32 {
            estimate(&kernels.count(self.0))
        }
    }
    Cpu::active().run(Estimate(bytes))
}

/// About what a chunk with these counts takes, table included.
///
/// Only IEEE additions and multiplications, in a fixed order: every CPU gets the same answer.
#[inline(always)]
fn estimate(counts: &Histogram) -> f32 {
    const TABLE_BITS_PER_BYTE: f32 = 4.5;
    let total: u32 = counts.iter().sum();
    let log_total = log2(total as f32);
    let mut lanes = [0f32; 16];
    let mut most = 0;
    for row in counts.as_chunks::<16>().0 {
        for (lane, &count) in lanes.iter_mut().zip(row) {
            let weight = count as i32 as f32;
            let length = log_total - log2(weight);
            // Unlike the entropy, a code cannot go below one bit.
            let bits = weight * if length > 1.0 { length } else { 1.0 };
            *lane += bits + if count > 0 { TABLE_BITS_PER_BYTE } else { 0.0 };
        }
    }
    counts.iter().for_each(|&count| most = most.max(count));
    if most == total { 16.0 } else { lanes.iter().sum::<f32>().min(total as f32 * 8.0) }
}

/// Within 0.0002 of the logarithm; finite for zero.
#[inline(always)]
fn log2(value: f32) -> f32 {
    let bits = value.to_bits();
    let exponent = ((bits >> 23) as i32 - 127) as f32;
    let x = f32::from_bits(bits & 0x007f_ffff | 0x3f80_0000) - 1.0;
    exponent + x * (1.438_725 + x * (-0.677_783 + x * (0.321_188 - x * 0.082_13)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_logarithm_is_as_close_as_it_says() {
        for value in (1..100_000).map(|n| n as f32) {
            assert!((super::log2(value) - value.log2()).abs() < 0.0002, "{value}");
        }
    }
}
