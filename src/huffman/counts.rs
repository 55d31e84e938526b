//! Byte frequencies.

use super::kernels::{Histogram, Kernels, Task};
use super::tier::Cpu;

/// How often each byte value occurs.
///
/// ```
/// let counts = hufar::huffman::Counts::of(b"abca");
/// assert_eq!((counts.get(b'a'), counts.total()), (2, 4));
/// assert_eq!(counts.entropy_bits(), 6.0);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counts(pub(super) [u64; 256]);

impl Counts {
    /// Counts `bytes`.
    pub fn of(bytes: &[u8]) -> Counts {
        let mut counts = Counts([0; 256]);
        counts.add(bytes);
        counts
    }

    /// Counts `bytes` too.
    pub fn add(&mut self, bytes: &[u8]) {
        for part in bytes.chunks(1 << 30) {
            for (total, count) in self.0.iter_mut().zip(histogram(Cpu::active(), part)) {
                *total = total.saturating_add(count.into());
            }
        }
    }

    /// Occurrences of `byte`.
    pub fn get(&self, byte: u8) -> u64 {
        self.0[usize::from(byte)]
    }

    /// The number of bytes counted.
    pub fn total(&self) -> u128 {
        self.0.iter().map(|&count| u128::from(count)).sum()
    }

    /// Shannon's bound: no code that takes one byte at a time needs fewer bits.
    pub fn entropy_bits(&self) -> f64 {
        let total = self.total() as f64;
        let used = self.0.iter().filter(|&&count| count > 0);
        used.fold(0.0, |sum, &n| sum + n as f64 * (total / n as f64).log2())
    }
}

impl From<[u64; 256]> for Counts {
    fn from(counts: [u64; 256]) -> Counts {
        Counts(counts)
    }
}

pub(super) fn histogram(cpu: Cpu, bytes: &[u8]) -> Histogram {
    struct Count<'a>(&'a [u8]);
    impl Task for Count<'_> {
        type Output = Histogram;

        #[inline(always)]
        fn run<K: Kernels>(self, kernels: K) -> Histogram {
            kernels.count(self.0)
        }
    }
    cpu.run(Count(bytes))
}
