//! Seeded data for tests.

/// A SplitMix64 generator.
pub struct Random(pub u64);

impl Random {
    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    pub fn below(&mut self, end: usize) -> usize {
        (self.word() % end as u64) as usize
    }

    /// Bytes that nothing can compress.
    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(len + 8);
        while bytes.len() < len {
            bytes.extend(self.word().to_le_bytes());
        }
        bytes.truncate(len);
        bytes
    }

    /// Independent bytes of `alphabet` values, some far more common than others.
    pub fn skewed(&mut self, len: usize, alphabet: usize) -> Vec<u8> {
        let mut byte = || (0..3).fold(alphabet - 1, |most, _| self.below(most + 1)) * 167;
        (0..len).map(|_| byte() as u8).collect()
    }

    /// Letters with repeats of every distance and length, overlapping ones among them.
    pub fn text(&mut self, len: usize) -> Vec<u8> {
        let mut text = Vec::with_capacity(len + 512);
        while text.len() < len {
            for _ in 0..=self.below(12) {
                text.push(b"eeettaoin  shrdlu\n"[self.below(18)]);
            }
            let (reach, longest) = (2 << self.below(22), 8 << self.below(4).pow(2).min(6));
            let distance = 1 + self.below(text.len().min(reach));
            for _ in 0..self.below(longest) {
                text.push(text[text.len() - distance]);
            }
        }
        text.truncate(len);
        text
    }

    /// A number from a bell curve around zero, like a model's weight.
    pub fn bell(&mut self) -> f64 {
        (0..4).map(|_| self.word() as i64 as f64).sum::<f64>() / 3e20
    }

    /// Two channels of 16-bit samples, which wander each on its own.
    pub fn stereo(&mut self, pairs: usize) -> Vec<u8> {
        let mut levels = [-2000i16, 3000];
        let sample = |at: usize| {
            levels[at % 2] = levels[at % 2].wrapping_add(self.below(41) as i16 - 20);
            levels[at % 2].to_le_bytes()
        };
        (0..2 * pairs).flat_map(sample).collect()
    }

    /// Calls of a few functions, between a few other instructions.
    pub fn x86_code(&mut self, len: usize) -> Vec<u8> {
        let mut code = Vec::new();
        while code.len() < len {
            code.extend([&b"\x48\x89\xc7"[..], b"\x31\xf6", b"\x5d\xc3"][self.below(3)]);
            code.extend([&b"\xe8"[..], b"\xe8", b"\x48\x8d\x05"][self.below(3)]);
            code.extend((self.below(20) as i32 * 2999 - code.len() as i32 - 4).to_le_bytes());
        }
        code[..len].to_vec()
    }

    pub fn arm64_code(&mut self, len: usize) -> Vec<u8> {
        let word = |at: u32| match self.below(5) {
            0 | 1 => 0x9400_0000 | (self.below(20) as u32 * 743).wrapping_sub(at) & 0x03ff_ffff,
            other => [0xaa00_03e1, 0x9000_0020, 0xd65f_03c0][other - 2],
        };
        (0..len as u32 / 4).map(word).flat_map(u32::to_le_bytes).collect()
    }
}
