//! How every archive starts. The command line compiles this file too.

pub(crate) const MAGIC: [u8; 8] = *b"\x89HFA\r\n\x1a\n";
