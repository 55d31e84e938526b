//! Reads that go on until the buffer is full or the input ends, and return the length read.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

pub(crate) fn read_fully(input: &mut impl Read, into: &mut [u8]) -> io::Result<usize> {
    fill(into, |rest, _| input.read(rest))
}

pub(crate) fn read_fully_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    fill(into, |rest, done| file.read_at(rest, offset + done as u64))
}

fn fill(
    into: &mut [u8],
    mut read: impl FnMut(&mut [u8], usize) -> io::Result<usize>,
) -> io::Result<usize> {
    let mut len = 0;
    while len < into.len() {
        match read(&mut into[len..], len) {
            Ok(0) => break,
            Ok(more) => len += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(len)
}
