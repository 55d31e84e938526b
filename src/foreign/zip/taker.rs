//! Deflates any source's pieces on the pool, each apart from the others, for the zip writer.

use super::writer::{Deflated, Part, ZipWriter};
use crate::base::bytes::Buffer;
use crate::entries::{Batch, BatchRules, EntrySource, Step, Taker};
use crate::foreign::deflate::{Deflater, Ending};
use crate::foreign::losses::Losses;
use crate::format::Piece;
use crate::lz::Level;
use crate::pool::{Outlet, Run, relay};
use crate::report::{During, Result};
use crate::storage::OpenOutput;

/// A source's copies must bring their content. So must its hard links, unless `output` is staged.
pub(crate) fn write_zip(
    run: &Run,
    source: impl EntrySource<Ticket = ()>,
    level: Level,
    output: &mut OpenOutput,
) -> Result<Losses> {
    let name = output.name.clone();
    let mut writer = ZipWriter::new(run, level, output)?;
    // The crate's writer of a member borrows that of the zip, so it cannot wait in a commit.
    let produce = |outlet: &_| source.feed(run, &ZipTaker { run, level, outlet });
    relay(produce, |batches| writer.write_all(batches))?;
    writer.finish().during("write", &name)
}

struct ZipTaker<'a> {
    run: &'a Run<'a>,
    level: Level,
    outlet: &'a Outlet<Deflated>,
}

impl Taker<()> for ZipTaker<'_> {
    type Tools = ();
    /// A part for each intact piece, and their bytes.
    type Prepared = (Vec<Part>, Buffer);

    fn rules(&self) -> BatchRules {
        // A piece starts with an empty window, so it is long.
        BatchRules { content_len: 2 << 20, members: 512, takes_copies: false }
    }

    fn tools(&self) {}

    fn prepare(&self, (): &mut (), batch: &Batch<()>, content: &mut Buffer) -> Self::Prepared {
        let (mut deflater, mut packed, mut parts) =
            (Deflater::new(self.level), self.run.buffer(), Vec::new());
        for step in &batch.steps {
            let Some(Ok(range)) = step.piece() else { continue };
            let (bytes, start) = (&content[range.clone()], packed.len());
            match step {
                _ if self.level.get() == 0 => packed.extend(bytes),
                Step::Whole(..) => deflater.write(&[], bytes, Ending::Last, &mut packed),
                _ => deflater.write(&[], bytes, Ending::Open, &mut packed),
            }
            let piece = Piece { len: bytes.len() as u32, packed: 0, crc: crc32fast::hash(bytes) };
            parts.push(Part { piece, range: start..packed.len() });
        }
        (parts, packed)
    }

    fn commit(&self, steps: Vec<Step<()>>, (parts, packed): Self::Prepared) -> Result<()> {
        let mut parts = parts.into_iter();
        let with_part = |step: Step<()>| {
            step.map_piece(|span| span.map(|_| parts.next().expect("it was prepared")))
        };
        let steps = steps.into_iter().map(with_part).collect();
        self.outlet.send(Deflated { steps, packed }).during("write", "the zip".as_ref())
    }
}
