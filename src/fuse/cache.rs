//! Decoded frames, kept for the next read, and decoded ahead of a reader who goes in order.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex};

use rayon::ThreadPool;

use crate::base::bytes::{Buffer, Corrupt};
use crate::base::locks::lock;
use crate::entries::Span;
use crate::format::{Content, Origin, Placed};
use crate::reader::{Archive, Unpacker, payload_range};
use crate::report::{Problem, Result};

/// The bytes of content that are kept, and that are decoded ahead.
const MOST_KEPT: usize = 192 << 20;
const AHEAD: usize = 8 << 20;

/// The pieces of a frame that an index knows.
struct Block {
    content: Buffer,
    /// Each with its start in the frame.
    pieces: Vec<(u32, Span)>,
}

/// A frame's offset, and the start and the number of its pieces: a part of the index knows only some.
type Key = (u64, u32, usize);

/// Whoever locks it first decodes it.
type Slot = Arc<Mutex<Option<Arc<Block>>>>;

#[derive(Default)]
struct State {
    /// Each with its length, and the time of its last use.
    slots: HashMap<Key, (Slot, usize, u64)>,
    kept: usize,
    clock: u64,
    /// Where the frames that were wanted last end, and how many in a row led up to each.
    trails: VecDeque<(u64, u32)>,
    /// Fresh memory costs as much as decoding into it.
    spare: Vec<Buffer>,
    tools: Vec<(Unpacker, Buffer)>,
}

pub(super) struct Cache {
    state: Mutex<State>,
    pool: Arc<ThreadPool>,
    report: Box<dyn Fn(Problem) + Send + Sync>,
}

fn key_of(archive: &Archive, frame: u32) -> Option<(Key, usize)> {
    let (index, frame) = (&archive.index, archive.index.frames.get(frame as usize)?);
    let first = index.own(&frame.pieces).next()?;
    Some(((frame.place.offset, first.start, frame.pieces.len()), frame.content_len as usize))
}

impl State {
    /// Also says whether it is new.
    fn slot(&mut self, key: Key, len: usize) -> (Slot, bool) {
        self.clock += 1;
        if let Some((slot, _, used)) = self.slots.get_mut(&key) {
            *used = self.clock;
            return (slot.clone(), false);
        }
        // A tiny frame still takes a place in the table.
        let len = len.max(64 << 10);
        while self.kept + len > MOST_KEPT
            && let Some((&oldest, _)) = self.slots.iter().min_by_key(|(_, it)| it.2)
            && let Some((slot, len, _)) = self.slots.remove(&oldest)
        {
            self.kept -= len;
            let block = Arc::into_inner(slot).and_then(|it| Arc::into_inner(lock(&it).take()?));
            self.spare.extend(block.map(|it| it.content).filter(|_| self.spare.len() < 4));
        }
        self.kept += len;
        (self.slots.entry(key).or_insert((Slot::default(), len, self.clock)).0.clone(), true)
    }

    /// How many frames in a row have led to the one in `span`, if it is the first read of that.
    fn follow(&mut self, span: std::ops::Range<u64>) -> u32 {
        if self.trails.iter().any(|trail| trail.0 == span.end) {
            return 0;
        }
        let run = self.trails.iter().find(|it| it.0 == span.start).map_or(0, |it| it.1 + 1);
        self.trails.truncate(15);
        self.trails.push_front((span.end, run));
        run
    }
}

impl Cache {
    pub fn new(pool: Arc<ThreadPool>, report: impl Fn(Problem) + Send + Sync + 'static) -> Cache {
        Cache { state: Mutex::default(), pool, report: Box::new(report) }
    }

    fn decode(&self, archive: &Archive, frame: u32, slot: &Slot) -> Result<Arc<Block>> {
        let mut slot = lock(slot);
        if let Some(block) = &*slot {
            return Ok(block.clone());
        }
        let ((mut unpacker, mut payload), mut content) = {
            let mut state = lock(&self.state);
            (state.tools.pop().unwrap_or_default(), state.spare.pop().unwrap_or_default())
        };
        let frame = &archive.index.frames[frame as usize];
        let own: Vec<_> = archive.index.own(&frame.pieces).copied().collect();
        // A long buffer would hold more than a short frame is counted for.
        if content.len() > 2 * (frame.content_len as usize).max(64 << 10) {
            content = Buffer::default();
        }
        content.clear();
        let damage = archive.read_payload(frame, payload_range(frame, &own), &mut payload)?;
        damage.into_iter().for_each(&self.report);
        let spans = unpacker.unpack(frame, &payload, &own, &mut content);
        lock(&self.state).tools.push((unpacker, payload));
        let pieces = own.iter().map(|placed| placed.start).zip(spans).collect();
        Ok(slot.insert(Arc::new(Block { content, pieces })).clone())
    }

    fn block(self: &Arc<Self>, archive: &Archive, number: u32) -> Result<Arc<Block>> {
        let (key, len) = key_of(archive, number).expect("a piece is in it");
        let frame = &archive.index.frames[number as usize];
        let mut state = lock(&self.state);
        let (slot, _) = state.slot(key, len);
        // One read may cross into a second frame, or at level 0 a third, without going on.
        let run = state.follow(key.0..key.0 + frame.header.frame_len() as u64);
        let mut budget = if run as usize * len > 2 << 20 && run > 1 { AHEAD } else { 0 };
        for next in (number + 1..).take(64) {
            let Some((key, len)) = key_of(archive, next).filter(|_| budget > 0) else { break };
            budget = budget.saturating_sub(len);
            if let (slot, true) = state.slot(key, len) {
                let (cache, archive) = (self.clone(), archive.clone());
                // If it fails, its reader tries again and is told.
                self.pool.spawn(move || drop(cache.decode(&archive, next, &slot)));
            }
        }
        drop(state);
        self.decode(archive, number, &slot)
    }

    /// Shows `then` the `wanted` bytes of `content`, as far as it has them.
    pub fn read<R>(
        self: &Arc<Self>,
        archive: &Archive,
        content: &Content,
        wanted: std::ops::Range<u64>,
        then: impl FnOnce(&[u8]) -> R,
    ) -> Result<Result<R, Corrupt>> {
        let (start, end) = (wanted.start.min(content.size), wanted.end.min(content.size));
        let all = archive.index.placed(&content.pieces);
        let ends_at = |placed: &Placed| placed.offset + u64::from(placed.piece.len);
        let rest = &all[all.partition_point(|placed| ends_at(placed) <= start)..];
        let mut joined = Vec::new();
        for placed in rest.iter().take_while(|placed| placed.offset < end) {
            let holder = match placed.origin {
                Origin::Own => placed,
                Origin::Repeat(at) => &archive.index.pieces[at as usize],
                Origin::Lost => return Ok(Err(Corrupt("it repeats content that is lost"))),
            };
            let block = self.block(archive, holder.frame)?;
            let span = match &block.pieces[block.pieces.partition_point(|it| it.0 < holder.start)].1
            {
                Ok(span) => span.clone(),
                Err(source) => return Ok(Err(*source)),
            };
            let (from, to) = (placed.offset.max(start), ends_at(placed).min(end));
            let skipped = (placed.start - holder.start) as usize + (from - placed.offset) as usize;
            let bytes = &block.content[span][skipped..][..(to - from) as usize];
            if (from, to) == (start, end) {
                return Ok(Ok(then(bytes)));
            }
            joined.resize((from - start) as usize, 0);
            joined.extend_from_slice(bytes);
        }
        joined.resize((end - start) as usize, 0);
        Ok(Ok(then(&joined)))
    }
}
