//! A resource at any offset. What is expected is fetched ahead, several parts at a time; anything
//! else when it is read, with some of its surroundings.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};
use std::{fmt, io};

use super::agent::CONNECTIONS;
use super::client::Client;
use crate::base::locks::lock;
use crate::storage::read_at::{ReadAt, Stretch};

/// The first request gets this much. It covers an age header and a chunk, or many small archives whole.
pub(super) const FIRST: u64 = 80 << 10;

/// The end is fetched together, because the locator is there.
const TAIL: u64 = 128 << 10;

/// Around a read that was not expected. A look-up goes from later frames to earlier ones.
const BEFORE: u64 = 8 << 10;
const AFTER: u64 = 64 << 10;

/// Ranges with less between them are one request.
const NEAR: u64 = 64 << 10;
const LONGEST: u64 = 4 << 20;
const MOST_KEPT: u64 = 64 << 20;

struct Part {
    range: Range<u64>,
    /// Whoever first wants them fetches them.
    bytes: OnceLock<Result<Vec<u8>, String>>,
}

#[derive(Default)]
struct State {
    /// By start, and apart. Each has the time of its last use.
    parts: BTreeMap<u64, (Arc<Part>, u64)>,
    clock: u64,
    kept: u64,
    /// In order, and apart. Each says whether it has been started.
    expected: Vec<(Range<u64>, bool)>,
}

struct Shared {
    client: Client,
    /// Of parts that were dropped. Fresh memory costs more than the copy into it.
    spare: Mutex<Vec<Vec<u8>>>,
}

pub(super) struct Remote {
    shared: Arc<Shared>,
    len: u64,
    state: Mutex<State>,
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("len", &self.len).finish_non_exhaustive()
    }
}

impl Part {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    fn get(&self, shared: &Shared) -> &Result<Vec<u8>, String> {
        self.bytes.get_or_init(|| {
            let spare = (self.len() > LONGEST / 2).then(|| lock(&shared.spare).pop());
            let mut bytes = spare.flatten().unwrap_or_default();
            bytes.resize(self.len() as usize, 0);
            let fetched = shared.client.fetch(&mut bytes, self.range.start);
            fetched.map(|()| bytes).map_err(|error| crate::report::reason(&error))
        })
    }
}

impl State {
    fn holding(&mut self, offset: u64) -> Option<Arc<Part>> {
        let (_, (part, used)) = self.parts.range_mut(..=offset).next_back()?;
        self.clock += 1;
        part.range.contains(&offset).then(|| {
            *used = self.clock;
            part.clone()
        })
    }

    /// Adds the part around `offset`, which no part holds, as far as `range` and its neighbours allow.
    fn add(&mut self, offset: u64, range: Range<u64>) -> Arc<Part> {
        let before = self.parts.range(..offset).next_back().map_or(0, |(_, it)| it.0.range.end);
        let after = self.parts.range(offset..).next().map_or(u64::MAX, |(&start, _)| start);
        let range = range.start.max(before)..range.end.min(after);
        let part = Arc::new(Part { range, bytes: OnceLock::new() });
        self.parts.insert(part.range.start, (part.clone(), self.clock));
        self.kept += part.len();
        part
    }

    /// Starts the expected ranges from the one that has `offset` on, and returns their new parts.
    fn look_ahead(&mut self, offset: u64) -> Vec<Arc<Part>> {
        let first = self.expected.partition_point(|it| it.0.end <= offset);
        let mut new = Vec::new();
        if self.expected.get(first).is_none_or(|it| it.0.start > offset) {
            return new;
        }
        for at in first..self.expected.len().min(first + CONNECTIONS) {
            let (range, was_started) =
                (self.expected[at].0.clone(), std::mem::replace(&mut self.expected[at].1, true));
            // What waits to be read must not look older than what has been.
            self.holding(range.start);
            let mut start = if was_started { range.end } else { range.start };
            while start < range.end {
                let part = self.holding(start).unwrap_or_else(|| {
                    new.push(self.add(start, start..range.end));
                    new[new.len() - 1].clone()
                });
                start = part.range.end;
            }
        }
        new
    }

    fn remove(&mut self, start: u64) -> Option<Arc<Part>> {
        let (part, _) = self.parts.remove(&start)?;
        self.kept -= part.len();
        Some(part)
    }
}

impl Remote {
    pub fn new(client: Client, start: Vec<u8>, len: u64) -> Remote {
        let mut state = State::default();
        if !start.is_empty() {
            state.add(0, 0..start.len() as u64).bytes.get_or_init(|| Ok(start));
        }
        Remote {
            shared: Arc::new(Shared { client, spare: Mutex::default() }),
            len,
            state: state.into(),
        }
    }

    /// What to fetch for a read of `wanted` that no part holds.
    fn surroundings(&self, state: &State, wanted: Range<u64>) -> Range<u64> {
        // Reads that go on where a part ends get more each time.
        let last = state.parts.range(..wanted.start).next_back().map(|(_, it)| &it.0);
        let grown = last.filter(|it| it.range.end == wanted.start).map_or(0, |it| 2 * it.len());
        let len = (wanted.end - wanted.start + AFTER).max(grown).min(LONGEST);
        let (start, tail) = (wanted.start.saturating_sub(BEFORE), self.len.saturating_sub(TAIL));
        if wanted.start >= tail {
            tail.min(start)..self.len
        } else {
            start..self.len.min(wanted.start + len)
        }
    }

    fn part(&self, wanted: Range<u64>) -> Arc<Part> {
        let mut state = lock(&self.state);
        for part in state.look_ahead(wanted.start) {
            let shared = self.shared.clone();
            // Without the thread, the part's reader fetches it.
            let _ = std::thread::Builder::new().spawn(move || _ = part.get(&shared));
        }
        // A fetch that failed before now says nothing about the server as it is.
        let has_failed = |part: &Arc<Part>| part.bytes.get().is_some_and(Result::is_err);
        if let Some(failed) = state.holding(wanted.start).filter(has_failed) {
            state.remove(failed.range.start);
            state.add(wanted.start, failed.range.clone());
        }
        let part = state.holding(wanted.start).unwrap_or_else(|| {
            let range = self.surroundings(&state, wanted.clone());
            state.add(wanted.start, range)
        });
        while state.kept > MOST_KEPT {
            let oldest = state.parts.iter().min_by_key(|(_, it)| it.1).map_or(0, |it| *it.0);
            let bytes = state
                .remove(oldest)
                .and_then(Arc::into_inner)
                .and_then(|it| it.bytes.into_inner()?.ok());
            let spare = &mut *lock(&self.shared.spare);
            spare.extend(bytes.filter(|it| it.len() as u64 > LONGEST / 2 && spare.len() < 2));
        }
        part
    }
}

impl ReadAt for Remote {
    fn len(&self) -> u64 {
        self.len
    }

    fn is_far(&self) -> bool {
        true
    }

    fn expect(&self, mut ranges: Vec<Range<u64>>) {
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, last| {
            let is_near = next.start <= last.end.saturating_add(NEAR);
            last.end = if is_near { last.end.max(next.end) } else { last.end };
            is_near
        });
        // A server may claim any length, and so the plan has a limit: 4 TiB.
        let cut = |range: Range<u64>| {
            let end = range.end.min(self.len);
            (range.start..end)
                .step_by(LONGEST as usize)
                .map(move |at| (at..end.min(at + LONGEST), false))
        };
        lock(&self.state).expected = ranges.into_iter().flat_map(cut).take(1 << 20).collect();
    }

    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<Stretch> {
        let (len, mut done) = (self.available(into, offset), 0);
        while done < len {
            let at = offset + done as u64;
            let part = self.part(at..offset + len as u64);
            let bytes =
                part.get(&self.shared).as_ref().map_err(|it| io::Error::other(it.clone()))?;
            done += io::Read::read(
                &mut &bytes[(at - part.range.start) as usize..],
                &mut into[done..len],
            )?;
        }
        Ok(Stretch { len, first_bad: None })
    }
}
