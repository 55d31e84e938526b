//! Decoded frames, kept for the next read, and decoded ahead of a reader who goes in order.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use rayon::ThreadPool;

use super::block::{Block, Tools};
use crate::base::bytes::{Buffer, Corrupt};
use crate::base::locks::lock;
use crate::format::Content;
use crate::reader::Archive;
use crate::report::{Problem, Result};

/// The bytes of content that are kept, and that are decoded ahead.
const MOST_KEPT: usize = 192 << 20;
const AHEAD: usize = 8 << 20;

/// The address of an index, which its block keeps alive, and a frame's number in that. A part of
/// the index knows only some of a frame's pieces, and so has blocks of its own.
type Key = (usize, u32);

pub(super) type Tell = Arc<dyn Fn(Problem) + Send + Sync>;

type Slot = Arc<RwLock<Block>>;

#[derive(Default)]
struct State {
    /// Each with its length, and the time of its last use.
    slots: HashMap<Key, (Slot, usize, u64)>,
    kept: usize,
    clock: u64,
    /// Where the frames that were wanted last end, and how many in a row led up to each.
    trails: VecDeque<(u64, u32)>,
    spare: Vec<Buffer>,
    tools: Vec<Tools>,
}

pub(super) struct Cache {
    state: Mutex<State>,
    pool: Arc<ThreadPool>,
    tell: Tell,
}

impl State {
    /// Also says whether it is new.
    fn slot(&mut self, archive: &Archive, frame: u32) -> (Slot, bool) {
        let key = (Arc::as_ptr(&archive.index).addr(), frame);
        self.clock += 1;
        if let Some((slot, _, used)) = self.slots.get_mut(&key) {
            *used = self.clock;
            return (slot.clone(), false);
        }
        // A tiny frame still takes a place in the table.
        let stored = &archive.index.frames[frame as usize];
        let len = (stored.content_len as usize).max(64 << 10);
        let weight = len + if stored.is_resumable() { stored.header.frame_len() } else { 0 };
        while self.kept + weight > MOST_KEPT
            && let Some((&oldest, _)) = self.slots.iter().min_by_key(|(_, it)| it.2)
            && let Some((slot, weight, _)) = self.slots.remove(&oldest)
        {
            self.kept -= weight;
            let block = Arc::into_inner(slot).and_then(|it| it.into_inner().ok());
            self.spare.extend(block.map(|it| it.content).filter(|_| self.spare.len() < 4));
        }
        // A long buffer would hold more than a short frame is counted for.
        let content = self.spare.pop().filter(|it| it.capacity() <= 2 * len).unwrap_or_default();
        let slot = Slot::new(Block::new(archive.clone(), frame, content).into());
        self.slots.insert(key, (slot.clone(), weight, self.clock));
        self.kept += weight;
        (slot, true)
    }

    /// How many frames in a row have led to the one in `span`, if it is the first read of that.
    fn follow(&mut self, span: Range<u64>) -> u32 {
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
    pub fn new(pool: Arc<ThreadPool>, tell: Tell) -> Cache {
        Cache { state: Mutex::default(), pool, tell }
    }

    /// As [`Block::decode`].
    fn decode(&self, slot: &Slot, start: u32) -> Result<()> {
        let mut block = slot.write().unwrap_or_else(PoisonError::into_inner);
        let mut tools = lock(&self.state).tools.pop().unwrap_or_default();
        block.decode(start, &mut tools)?.into_iter().for_each(&*self.tell);
        lock(&self.state).tools.push(tools);
        Ok(())
    }

    /// The slot of the frame `number`. If its reader goes in order, the next ones are decoded.
    fn visit(self: &Arc<Self>, archive: &Archive, number: u32) -> Slot {
        let (frames, mut state) = (&archive.index.frames, lock(&self.state));
        let (frame, (slot, _)) = (&frames[number as usize], state.slot(archive, number));
        // One read may cross into a second frame, or at level 0 a third, without going on.
        let run = state.follow(frame.place.offset..frame.place.after(&frame.header).offset);
        let is_in_order = run > 1 && u64::from(run) * u64::from(frame.content_len) > 2 << 20;
        let mut budget = if is_in_order { AHEAD } else { 0 };
        for (next, frame) in (number..).zip(&frames[number as usize..]).skip(1).take(64) {
            if budget == 0 || archive.index.own(&frame.pieces).next().is_none() {
                break;
            }
            budget = budget.saturating_sub(frame.content_len as usize);
            if let (slot, true) = state.slot(archive, next) {
                let cache = self.clone();
                // If it fails, its reader tries again and is told.
                self.pool.spawn(move || drop(cache.decode(&slot, u32::MAX)));
            }
        }
        slot
    }

    /// Shows `then` the `wanted` bytes of `content`, as far as it has them.
    pub fn read<R>(
        self: &Arc<Self>,
        archive: &Archive,
        content: &Content,
        wanted: Range<u64>,
        then: impl FnOnce(&[u8]) -> R,
    ) -> Result<Result<R, Corrupt>> {
        let (start, end) = (wanted.start.min(content.size), wanted.end.min(content.size));
        let (index, mut joined) = (&*archive.index, Vec::new());
        let rest = index.placed(&index.pieces_from(&content.pieces, start));
        for placed in rest.iter().take_while(|placed| placed.offset < end) {
            let Some(holder) = index.holder(placed) else {
                return Ok(Err(Corrupt("it repeats content that is lost")));
            };
            let slot = self.visit(archive, holder.frame);
            let view = || slot.read().unwrap_or_else(PoisonError::into_inner);
            if view().span(placed, holder).is_none() {
                self.decode(&slot, holder.start)?;
            }
            let block = view();
            let span = match block.span(placed, holder).expect("it was decoded") {
                Ok(span) => span,
                Err(source) => return Ok(Err(source)),
            };
            let (from, to) = (placed.offset.max(start), placed.end().min(end));
            let bytes =
                &block.content[span][(from - placed.offset) as usize..][..(to - from) as usize];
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
