//! Writes one gzip stream on all threads, in parts that each know the end of the last, as pigz does.

use std::io::{self, Write};
use std::mem::replace;

use super::deflate::{self, Deflater, Ending, WINDOW};
use crate::base::bytes::Buffer;
use crate::lz::Level;
use crate::pool::{Outlet, Run, Weighed, pipeline, relay};
use crate::report::{During, Result};
use crate::storage::OpenOutput;

const PART: usize = 512 << 10;

/// Deflate, with no name and no time, made on Unix.
const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];

struct Part {
    /// The first `known` of them are the last part's.
    bytes: Buffer,
    known: usize,
}

/// Cuts what is written to it into parts, at places that do not depend on how it is written.
struct Parts<'a> {
    run: &'a Run<'a>,
    outlet: &'a Outlet<Part>,
    part: Part,
}

impl Write for Parts<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = bytes.len().min(self.part.known + PART - self.part.bytes.len());
        self.part.bytes.extend(&bytes[..len]);
        if self.part.bytes.len() == self.part.known + PART {
            let mut next = Part { bytes: self.run.buffer(), known: WINDOW };
            next.bytes.extend(&self.part.bytes[self.part.bytes.len() - WINDOW..]);
            self.outlet.send(replace(&mut self.part, next))?;
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Compresses all that `fill` writes.
pub(crate) fn write_gzip<T>(
    run: &Run,
    level: Level,
    output: &mut OpenOutput,
    fill: impl FnOnce(&mut (dyn Write + Send)) -> Result<T>,
) -> Result<T> {
    // The run's own threads are busy filling, or wait for room.
    let (pool, name) = (run.second_pool()?, output.name.clone());
    output.write_parts([&HEADER, &[]])?;
    let (mut crc, mut len) = (crc32fast::Hasher::new(), 0u32);
    let produce = |outlet: &Outlet<Part>| {
        let mut parts = Parts { run, outlet, part: Part { bytes: run.buffer(), known: 0 } };
        let filled = fill(&mut parts)?;
        outlet.send(parts.part).during("write", &name).map(|()| filled)
    };
    let pack = |(): &mut (), Part { bytes, known }| {
        let ((before, part), mut packed) = (bytes.split_at(known), run.buffer());
        Deflater::new(level).write(before, part, Ending::Open, &mut packed);
        let (mut crc, len) = (crc32fast::Hasher::new(), part.len() as u32);
        crc.update(part);
        run.recycle(bytes);
        Ok((packed, crc, len))
    };
    let (filled, ()) = relay(produce, |parts| {
        let next = move || Ok(parts.recv().ok().map(|job| Weighed { job, weight: PART }));
        pipeline::run(
            &pool,
            next,
            || (),
            pack,
            |(packed, part_crc, part_len)| {
                crc.combine(&part_crc);
                len = len.wrapping_add(part_len);
                output.write_parts([&packed, &[]]).map(|()| run.recycle(packed))
            },
        )
    })?;
    let trailer = [crc.finalize(), len].map(u32::to_le_bytes);
    output.write_parts([&deflate::END, trailer.as_flattened()]).map(|()| filled)
}
