//! Where the parts of an age file lie.

pub const SEALED: usize = (64 << 10) + 16;

/// Where the first chunk starts, after the header and the nonce.
pub fn payload_start(file: &[u8]) -> usize {
    memchr::memmem::find(file, b"\n--- ").unwrap() + "\n--- ".len() + 43 + 1 + 16
}

pub fn nonce(file: &[u8]) -> &[u8] {
    &file[payload_start(file) - 16..][..16]
}
