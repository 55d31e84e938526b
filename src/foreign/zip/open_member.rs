//! One member's content on its way into a zip.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rawzip::{DataDescriptorOutput, ZipArchiveWriter, ZipEntryWriter};

use super::header::{self, Packing};
use crate::base::bytes::Buffer;
use crate::entries::Member;
use crate::foreign::deflate::{self, Deflater, Ending};
use crate::format::{Piece, extend_crc};
use crate::lz::Level;

/// A file's content, and where its packed bytes are in the zip.
#[derive(Clone, Debug, Default)]
pub(super) struct Written {
    range: Range<u64>,
    pub size: u64,
    crc: u32,
}

/// A member whose header is written.
pub(super) struct OpenMember<'a, W> {
    entry: ZipEntryWriter<'a, W>,
    level: Level,
    written: Written,
}

impl<'a, W: Write> OpenMember<'a, W> {
    pub fn start(
        zip: &'a mut ZipArchiveWriter<W>,
        member: &Member<()>,
        level: Level,
    ) -> io::Result<Self> {
        let packing = if level.get() == 0 { Packing::Stored } else { Packing::Deflated };
        let entry = header::start_file(zip, member, packing).map_err(header::into_io)?;
        let written = Written { range: entry.stream_offset()..0, ..Written::default() };
        Ok(OpenMember { entry, level, written })
    }

    pub fn add(&mut self, piece: Piece, packed: &[u8]) -> io::Result<()> {
        self.written.crc = extend_crc(self.written.crc, 0, piece);
        self.written.size += u64::from(piece.len);
        self.entry.write_all(packed)
    }

    pub fn add_zeros(&mut self, len: u64) -> io::Result<()> {
        const RUN: u64 = 1 << 20;
        for (count, len) in
            [(len / RUN, RUN), (1, len % RUN)].into_iter().filter(|it| it.0 > 0 && it.1 > 0)
        {
            let (zeros, mut packed) = (vec![0; len as usize], Buffer::default());
            match self.level.get() {
                0 => packed.extend(&zeros),
                _ => Deflater::new(self.level).write(&[], &zeros, Ending::Open, &mut packed),
            }
            let piece = Piece { len: len as u32, packed: 0, crc: crc32fast::hash(&zeros) };
            (0..count).try_for_each(|_| self.add(piece, &packed))?;
        }
        Ok(())
    }

    /// Ends a stream that no part has ended.
    pub fn end_stream(&mut self) -> io::Result<()> {
        self.entry.write_all(if self.level.get() == 0 { &[] } else { &deflate::END })
    }

    /// Gives it the content that `zip`, which is being written, has already.
    pub fn add_again(&mut self, zip: &File, original: &Written) -> io::Result<()> {
        let mut part = vec![0; 256 << 10];
        self.entry.flush()?;
        for start in original.range.clone().step_by(part.len()) {
            part.truncate((original.range.end - start).try_into().unwrap_or(usize::MAX));
            zip.read_exact_at(&mut part, start)?;
            self.entry.write_all(&part)?;
        }
        (self.written.size, self.written.crc) = (original.size, original.crc);
        Ok(())
    }

    pub fn finish(self) -> io::Result<Written> {
        let OpenMember { entry, mut written, .. } = self;
        written.range.end = entry.stream_offset();
        entry
            .finish(DataDescriptorOutput::new(written.crc, written.size))
            .map_err(header::into_io)?;
        Ok(written)
    }
}
