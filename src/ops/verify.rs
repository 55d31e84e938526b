//! Checks every byte of an archive.

use std::collections::HashMap;

use crate::base::bytes::{Buffer, Corrupt};
use crate::base::paths::to_path;
use crate::entries::Container;
use crate::format::{Frame, Placed};
use crate::pool::{Run, Weighed, pipeline};
use crate::reader::{Input, Source, Unpacker};
use crate::report::{Problem, Reporter, Result};
use crate::select::Selection;

struct Job {
    frame: Frame,
    pieces: Vec<Placed>,
    /// Already filled, if it came from a stream.
    payload: Buffer,
}

struct BadPiece {
    /// A place in the index.
    piece: u32,
    source: Corrupt,
}

pub(super) fn verify(run: &Run, source: Source) -> Result<()> {
    let mut input = source.open(run)?;
    let archive = input.archive().cloned();
    if let Some(archive) = &archive {
        run.planned(archive.index.frames.iter().map(|frame| u64::from(frame.content_len)).sum());
    }
    let mut frames = 0..;
    let next = || {
        let mut payload = run.buffer();
        if let Input::Stream(stream) = &mut input {
            stream.advance(&mut payload, &mut Vec::new())?;
        }
        let index = input.index();
        Ok(frames.next().and_then(|at| index.frames.get(at)).map(|frame: &Frame| {
            let job =
                Job { frame: frame.clone(), pieces: index.placed(&frame.pieces).to_vec(), payload };
            Weighed { job, weight: frame.header.frame_len() }
        }))
    };
    let check = |(unpacker, content): &mut (Unpacker, Buffer),
                 Job { frame, pieces, mut payload }| {
        let mut problems = Vec::new();
        if let Some(archive) = &archive {
            problems.extend(archive.read_payload(
                &frame,
                0..frame.header.payload_len,
                &mut payload,
            )?);
        }
        let damage = frame.header.check_payload(&payload).err();
        problems.extend(
            damage.map(|source| Problem::DamagedArchive { offset: frame.place.offset, source }),
        );
        content.clear();
        let unpacked =
            frame.pieces.clone().zip(unpacker.unpack(&frame, &payload, &pieces, content));
        let bad: Vec<_> = unpacked
            .filter_map(|(piece, result)| Some(BadPiece { piece, source: result.err()? }))
            .collect();
        run.recycle(payload);
        Ok((frame.content_len, problems, bad))
    };
    let mut bad_pieces: Vec<BadPiece> = Vec::new();
    pipeline::run(&run.pool, next, Default::default, check, |(len, problems, bad)| {
        problems.into_iter().for_each(|problem| run.problem(problem));
        bad_pieces.extend(bad);
        run.progress(len.into());
        Ok(())
    })?;

    input.check_locator().into_iter().for_each(|problem| run.problem(problem));

    let index = input.index();
    let mut damage_by_owner = HashMap::new();
    for content in &index.contents {
        let first =
            bad_pieces.get(bad_pieces.partition_point(|bad| bad.piece < content.pieces.start));
        damage_by_owner.extend(
            first
                .filter(|bad| bad.piece < content.pieces.end)
                .map(|bad| (content.owner, bad.source)),
        );
    }
    let (selector, ids) = input.select(&Selection::default())?;
    for id in index.in_listed_order(ids) {
        match index.content(id).and_then(|content| damage_by_owner.get(&content.owner)) {
            Some(&source) => {
                run.problem(Problem::Damaged { path: to_path(&index.path(id)), source })
            }
            None => run.entry(&index.path(id), index.file_size(id)),
        }
    }
    input.report_missing(selector, run);
    Ok(())
}
