//! Compares a file on disk with content that arrives piece by piece.

use std::io;

use super::opened::Opened;
use crate::base::reads::read_fully_at;

#[derive(Debug)]
pub(crate) struct Comparer {
    pub opened: Opened,
    /// How much has been found equal.
    pub equal_len: u64,
}

impl Comparer {
    pub fn new(opened: Opened) -> Comparer {
        Comparer { opened, equal_len: 0 }
    }

    /// Whether the file goes on with zeros up to `offset`, and then with `data`.
    pub fn goes_on_with(&mut self, offset: u64, data: &[u8]) -> io::Result<bool> {
        let is_zero = |_, bytes: &[u8]| Ok(bytes.iter().fold(0, |all, byte| all | byte) == 0);
        if !self.opened.for_data(self.equal_len..offset, is_zero)? {
            return Ok(false);
        }
        let mut buffer = vec![0; data.len().min(64 << 10)];
        let mut at = offset;
        for part in data.chunks(64 << 10) {
            let len = read_fully_at(&self.opened.file, &mut buffer[..part.len()], at)?;
            if buffer[..len] != *part {
                return Ok(false);
            }
            at += len as u64;
        }
        self.equal_len = at;
        Ok(true)
    }

    /// Whether the file goes on with zeros up to `size`, and ends there.
    pub fn ends_at(&mut self, size: u64) -> io::Result<bool> {
        let is_long_enough = size == self.equal_len || size == self.opened.status.size;
        Ok(is_long_enough
            && self.goes_on_with(size, &[])?
            && read_fully_at(&self.opened.file, &mut [0], size)? == 0)
    }
}
