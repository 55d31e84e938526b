//! Stores standard input as a file.

use std::io;
use std::path::Path;

use super::options::CreateOptions;
use crate::archive::pack::Packer;
use crate::archive::pipeline;
use crate::archive::run::Run;
use crate::archive::stream::read_fully;
use crate::archive::writer::Writer;
use crate::bytes::Buffer;
use crate::error::During;
use crate::format::{Body, Piece, Record};
use crate::fs::{Blocking, MetaReader, widen_pipe};
use crate::{Level, Result};

/// What has been read cannot be read again, so a failure ends the whole operation.
pub(in crate::archive) fn store_piped(
    run: &Run,
    path: &[u8],
    level: Level,
    options: &CreateOptions,
    writer: &mut Writer,
) -> Result<()> {
    let name = Path::new("standard input");
    let mut input = Blocking::duplicate(io::stdin()).during("read", name)?;
    widen_pipe(&input.0);
    let mut meta = Some(MetaReader::new(options.meta_rules()).of_stream().reported(path, run));
    let (mut size, mut has_ended) = (0, false);
    let next = || {
        if has_ended {
            return Ok(None);
        }
        let mut content = run.buffer();
        let len = read_fully(&mut input, content.room(level.frame_len())).during("read", name)?;
        content.advance(len);
        (size, has_ended) = (size + len as u64, len < level.frame_len());

        let piece = Piece { len: len as u32, ..Piece::default() };
        let entry = |meta, body| Record::Entry { path: path.to_vec(), meta, body };
        let records = match meta.take() {
            Some(meta) if has_ended => vec![entry(meta, Body::File(piece))],
            meta => {
                let start = meta.map(|meta| entry(meta, Body::Start(0)));
                let piece = (len > 0).then_some(Record::Piece { hole: 0, piece });
                let finish = has_ended.then_some(Record::Finish { hole: 0 });
                [start, piece, finish].into_iter().flatten().collect()
            }
        };
        Ok(Some(((records, content), len)))
    };
    let pack = |packer: &mut Packer, (mut records, content): (Vec<Record>, Buffer)| {
        let payload = packer.pack(level, &mut records, &content, run.buffer());
        run.progress(content.len() as u64);
        run.recycle(content);
        Ok((records, payload))
    };
    pipeline::run(&run.pool, next, Packer::default, pack, |(records, payload)| {
        writer.write(&records, &payload).map(|()| run.recycle(payload.bytes))
    })?;
    run.entry(path, Some(size));
    Ok(())
}
