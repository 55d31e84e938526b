//! Reads and writes a descriptor that another process may have made non-blocking.
//!
//! The flag is shared with that process, so it is not ours to clear. The command line compiles this
//! file too, for its own standard streams.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

/// A file that waits, where the descriptor would fail with `EAGAIN` or `EINTR`.
#[derive(Debug)]
pub(crate) struct Blocking(pub File);

impl Blocking {
    /// Another descriptor for a standard stream, without its buffer.
    pub fn duplicate(stream: impl AsFd) -> io::Result<Blocking> {
        Ok(Blocking(stream.as_fd().try_clone_to_owned()?.into()))
    }

    /// A network file system may report a failed write only now.
    pub fn close(self) -> io::Result<()> {
        Ok(nix::unistd::close(self.0)?)
    }

    fn retry(
        &self,
        ready: PollFlags,
        mut call: impl FnMut(&File) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            match call(&self.0) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    match poll(&mut [PollFd::new(&self.0, ready)], None) {
                        Ok(_) | Err(Errno::INTR) => {}
                        Err(error) => return Err(error.into()),
                    }
                }
                result => return result,
            }
        }
    }
}

impl Read for Blocking {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.retry(PollFlags::IN, |mut file| file.read(into))
    }
}

impl Write for Blocking {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, |mut file| file.write(bytes))
    }

    fn write_vectored(&mut self, parts: &[IoSlice]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, |mut file| file.write_vectored(parts))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
