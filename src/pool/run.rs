//! One operation's pool, buffers and report.

use std::sync::{Arc, Mutex};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::base::bytes::Buffer;
use crate::base::locks::{into_inner, lock};
use crate::base::paths::as_path;
use crate::fs::affordable_threads;
use crate::huffman::Tier;
use crate::report::{Action, During, Event, Notice, Problem, Report, Reporter, Result};

const KEPT_PROBLEMS: usize = 100;

pub(crate) struct Run<'a> {
    pub pool: Arc<ThreadPool>,
    /// Nothing is to be changed.
    pub is_dry: bool,
    observer: &'a (dyn Fn(Event) + Sync),
    report: Mutex<Report>,
    spare: Mutex<Vec<Buffer>>,
}

fn start_pool(threads: usize) -> std::io::Result<Arc<ThreadPool>> {
    let start = || ThreadPoolBuilder::new().num_threads(threads).build().map(Arc::new);
    // Under a sanitizer, starting a thread takes longer than a whole case.
    if cfg!(fuzzing) && threads == 1 {
        static ONE: std::sync::OnceLock<Arc<ThreadPool>> = std::sync::OnceLock::new();
        return Ok(ONE.get_or_init(|| start().expect("a thread")).clone());
    }
    start().map_err(std::io::Error::other)
}

impl<'a> Run<'a> {
    pub fn new(threads: usize, observer: &'a (dyn Fn(Event) + Sync)) -> Result<Run<'a>> {
        Tier::active()?;
        let pool =
            start_pool(affordable_threads(threads)).during("start", "the threads".as_ref())?;
        Ok(Run { pool, is_dry: false, observer, report: Mutex::default(), spare: Mutex::default() })
    }

    /// As many threads again, for a stage that runs beside the one on `pool`.
    pub fn second_pool(&self) -> Result<ThreadPool> {
        let pool = ThreadPoolBuilder::new().num_threads(self.pool.current_num_threads()).build();
        pool.map_err(std::io::Error::other).during("start", "the threads".as_ref())
    }

    pub fn planned(&self, bytes: u64) {
        (self.observer)(Event::Planned(bytes));
    }

    pub fn progress(&self, bytes: u64) {
        (self.observer)(Event::Progress(bytes));
    }

    /// Counts an entry as done. A regular file comes with its size.
    pub fn entry(&self, path: &[u8], size: Option<u64>) {
        (self.observer)(Event::Entry(as_path(path)));
        let mut report = lock(&self.report);
        report.entries += 1;
        report.files += u64::from(size.is_some());
        report.bytes = report.bytes.saturating_add(size.unwrap_or(0));
    }

    /// In a dry run: says what would be done to an entry, and counts it.
    pub fn preview(&self, action: Action, path: &[u8], size: Option<u64>) {
        self.announce(action, path);
        self.entry(path, size);
    }

    /// `preview`, without the counting.
    pub fn announce(&self, action: Action, path: &[u8]) {
        (self.observer)(Event::Preview(action, as_path(path)));
    }

    /// Counts what an update did to the entries that the archive had.
    pub fn superseded(&self, replaced: u64, removed: u64) {
        let mut report = lock(&self.report);
        (report.replaced, report.removed) = (replaced, removed);
    }

    /// Forgets what was counted, for an operation that starts again.
    pub fn reset(&self) {
        *lock(&self.report) = Report::default();
    }

    pub fn unchanged(&self, count: u64) {
        lock(&self.report).unchanged += count;
    }

    /// An empty buffer: the one given back last, which is the likeliest to be in cache.
    pub fn buffer(&self) -> Buffer {
        lock(&self.spare).pop().unwrap_or_default()
    }

    pub fn recycle(&self, mut buffer: Buffer) {
        buffer.clear();
        lock(&self.spare).push(buffer);
    }

    pub fn finish(self, written: u64) -> Report {
        Report { written, ..into_inner(self.report) }
    }
}

impl Reporter for Run<'_> {
    fn problem(&self, problem: Problem) {
        (self.observer)(Event::Problem(&problem));
        let mut report = lock(&self.report);
        report.problem_count += 1;
        if report.problems.len() < KEPT_PROBLEMS {
            report.problems.push(problem);
        }
    }

    fn notice(&self, notice: Notice) {
        (self.observer)(Event::Notice(&notice));
    }
}
