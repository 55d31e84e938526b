//! The archive in a file with parity, at any offset. A read mends the blocks that it needs.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::{fmt, io};

use rayon::ThreadPool;

use super::block::{BLOCK, Block, PAYLOAD, Role, before_end, read_footer};
use super::group::Loaded;
use super::layout::{GROUP, Shape, Spec};
use crate::base::locks::lock;
use crate::storage::read_at::{Loss, ReadAt, Stretch};

/// Blocks in one read.
const RUN: u64 = 32;

/// How many mended blocks are kept, beyond those of the latest group: 32 MiB.
const KEPT: usize = 8192;

type Mended = Arc<BTreeMap<u64, Box<Block>>>;

pub(crate) struct Blocks {
    file: Arc<dyn ReadAt>,
    shape: Shape,
    len: u64,
    /// By group, the latest last. It is locked while one is mended, which bounds the memory.
    mended: Mutex<VecDeque<(u64, Mended)>>,
    has_mended: AtomicBool,
}

/// What a check of every block found.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Survey {
    /// The bytes of the blocks that are damaged or missing.
    pub damaged: u64,
    /// Some group has lost more blocks than it has parity.
    pub is_beyond_repair: bool,
}

impl fmt::Debug for Blocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blocks").field("file", &self.file).finish_non_exhaustive()
    }
}

fn footer_at(file: &dyn ReadAt, number: u64) -> io::Result<Option<(Spec, Role)>> {
    let mut block = [0; BLOCK];
    let len = file.read_at(&mut block, number * BLOCK as u64)?.len;
    Ok(read_footer(&block[..len], number))
}

/// Any intact block from the last of the data on tells the shape.
fn find_end(file: &dyn ReadAt, spec: Spec) -> io::Result<Option<Shape>> {
    let count = file.len() / BLOCK as u64;
    let role_at = |number| footer_at(file, number).map(|it| it.filter(|it| it.0 == spec));
    if !file.may_have_tail() {
        for number in (0..count).rev().take(4 * GROUP as usize) {
            if let Some((_, role)) = role_at(number)? {
                return Ok(spec.ending(role, number));
            }
        }
        return Ok(None);
    }
    // A device may hold an older archive further on. These steps cannot miss the last parity.
    let mut number = 0;
    while number < count {
        if let Some(shape) = role_at(number)?.and_then(|(_, role)| spec.ending(role, number)) {
            return Ok(Some(shape));
        }
        number += (number.min(GROUP) * u64::from(spec.parity.percent()) / 400).max(1);
    }
    Ok(None)
}

impl Blocks {
    /// Looks for an intact block in up to `probes` places from the end back, and at the start.
    pub(in crate::storage) fn find(
        file: &Arc<dyn ReadAt>,
        probes: u64,
    ) -> io::Result<Option<Blocks>> {
        let count = file.len() / BLOCK as u64;
        let spread = (0..count).rev().step_by(count.div_ceil(probes).max(1) as usize);
        // On a device only the start is sure to be ours, so there the steps grow from it.
        let doubling = (0..probes.min(32)).map(|power| 1 << power).filter(|&it| it < count);
        let places: Vec<_> =
            if file.may_have_tail() { doubling.collect() } else { spread.collect() };
        for number in [0].into_iter().chain(places) {
            let Some((spec, _)) = footer_at(&**file, number)? else { continue };
            let Some(shape) = find_end(&**file, spec)? else {
                return Ok(Some(Blocks::without_end(file.clone(), spec)));
            };
            let blocks = Blocks::new(file.clone(), shape, shape.data * PAYLOAD as u64);
            let (mut last, start) = ([0; PAYLOAD], blocks.len - PAYLOAD as u64);
            let len = blocks.read_at(&mut last, start)?.len;
            return Ok(Some(Blocks { len: start + before_end(&last[..len]) as u64, ..blocks }));
        }
        Ok(None)
    }

    /// For a file that is cut off, or is still being written.
    pub(super) fn without_end(file: Arc<dyn ReadAt>, spec: Spec) -> Blocks {
        let (whole, rest) = (file.len() / BLOCK as u64, file.len() % BLOCK as u64);
        let rest = if spec.is_data(whole) { rest.min(PAYLOAD as u64) } else { 0 };
        let len = spec.data_before(whole) * PAYLOAD as u64 + rest;
        Blocks::new(file, Shape { spec, data: len.div_ceil(PAYLOAD as u64), has_end: false }, len)
    }

    fn new(file: Arc<dyn ReadAt>, shape: Shape, len: u64) -> Blocks {
        Blocks { file, shape, len, mended: Mutex::default(), has_mended: AtomicBool::new(false) }
    }

    pub(in crate::storage) fn spec(&self) -> Spec {
        self.shape.spec
    }

    pub fn archive_len(&self) -> u64 {
        self.len
    }

    /// The bytes after the last block. They are not ours, and may be all that someone has of them.
    pub fn surplus(&self) -> u64 {
        let is_bounded = self.shape.has_end && !self.file.may_have_tail();
        self.file.len().saturating_sub(if is_bounded {
            self.shape.end() * BLOCK as u64
        } else {
            u64::MAX
        })
    }

    /// Whether a read has been given a mended block, or has done without the end of the file.
    pub fn has_mended(&self) -> bool {
        let is_cut = self.shape.has_end && self.file.len() < self.shape.end() * BLOCK as u64;
        self.has_mended.load(Relaxed) || is_cut
    }

    /// Without a pool the work stays on this thread, which may be one that holds up others.
    fn mended(&self, at: u64) -> io::Result<Mended> {
        let mut kept = lock(&self.mended);
        if let Some((_, mended)) = kept.iter().find(|it| it.0 == at) {
            return Ok(mended.clone());
        }
        let mended = Arc::new(Loaded::read(&*self.file, self.shape, at, None)?.mend(None));
        while kept.iter().map(|it| it.1.len() + 1).sum::<usize>() > KEPT {
            kept.pop_front();
        }
        kept.push_back((at, mended.clone()));
        Ok(mended)
    }

    /// Checks every block, and that the parity is that of the data. `progress` gets bytes.
    pub fn survey(&self, pool: &ThreadPool, progress: impl Fn(u64)) -> io::Result<Survey> {
        let mut survey = Survey { damaged: 0, is_beyond_repair: !self.shape.has_end };
        self.file.expect(Vec::from_iter(Some(0..self.file.len())));
        for at in 0..self.shape.groups() {
            let group = Loaded::read(&*self.file, self.shape, at, Some(pool))?;
            survey.damaged += ((group.damaged() + group.miscoded(Some(pool))) * BLOCK) as u64;
            survey.is_beyond_repair |= !group.can_be_mended();
            let data = self.shape.group(at).data;
            progress((data.end * PAYLOAD as u64).min(self.len) - data.start * PAYLOAD as u64);
        }
        Ok(survey)
    }
}

impl ReadAt for Blocks {
    fn len(&self) -> u64 {
        self.len
    }

    fn may_have_tail(&self) -> bool {
        self.file.may_have_tail() && !self.shape.has_end
    }

    fn is_far(&self) -> bool {
        self.file.is_far()
    }

    fn expect(&self, ranges: Vec<Range<u64>>) {
        let at = |offset: u64| self.shape.spec.number(offset / PAYLOAD as u64) * BLOCK as u64;
        let blocks = ranges.into_iter().map(|it| at(it.start)..at(it.end) + BLOCK as u64);
        self.file.expect(blocks.collect());
    }

    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<Stretch> {
        let (wanted, spec) = (self.available(into, offset), self.shape.spec);
        let (mut stretch, mut run) = (Stretch { len: 0, first_bad: None }, Vec::new());
        while stretch.len < wanted {
            let first = (offset + stretch.len as u64) / PAYLOAD as u64;
            let end = (offset + wanted as u64).div_ceil(PAYLOAD as u64);
            let end =
                end.min((first + 1).next_multiple_of(RUN)).min((first + 1).next_multiple_of(GROUP));
            run.resize((end - first) as usize * BLOCK, 0);
            let got = self.file.read_at(&mut run, spec.number(first) * BLOCK as u64)?;
            run[got.len..].fill(0);

            for (index, block) in (first..).zip(run.chunks(BLOCK)) {
                let offset = offset + stretch.len as u64;
                let start = (offset % PAYLOAD as u64) as usize;
                let part = &mut into[stretch.len..wanted.min(stretch.len + PAYLOAD - start)];
                let within = start..start + part.len();
                stretch.len += part.len();
                part.copy_from_slice(&block[within.clone()]);
                if spec.role(block, spec.number(index)) == Some(self.shape.data_role(index)) {
                    continue;
                }
                // Beyond repair it stays as it is, because most of it may be right.
                if let Some(block) = self.mended(self.shape.group_of(index))?.get(&index) {
                    part.copy_from_slice(&block[within]);
                    self.has_mended.store(true, Relaxed);
                } else if let Some(Loss { source, .. }) = got.first_bad {
                    stretch.first_bad.get_or_insert(Loss { offset, source });
                }
            }
        }
        Ok(stretch)
    }
}
