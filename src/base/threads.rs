//! Pools of threads, and work that one caller hands to them.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

pub(crate) fn start_pool(threads: usize) -> io::Result<Arc<ThreadPool>> {
    ThreadPoolBuilder::new().num_threads(threads).build().map(Arc::new).map_err(io::Error::other)
}

/// Maps `items` in order: on `pool`, or else on this thread alone.
pub(crate) fn map_on<T: Send, R: Send>(
    pool: Option<&ThreadPool>,
    items: Vec<T>,
    work: impl Fn(T) -> R + Send + Sync,
) -> Vec<R> {
    match pool {
        Some(pool) => pool.install(|| items.into_par_iter().map(work).collect()),
        None => items.into_iter().map(work).collect(),
    }
}

/// Jobs that run ahead of their caller, who takes the results in order. The caller must not be
/// one of the pool's threads, or it could wait for itself.
pub(crate) struct Ahead<R> {
    pool: Arc<ThreadPool>,
    results: VecDeque<Receiver<R>>,
}

impl<R: Send + 'static> Ahead<R> {
    pub fn new(pool: Arc<ThreadPool>) -> Ahead<R> {
        Ahead { pool, results: VecDeque::new() }
    }

    pub fn is_full(&self) -> bool {
        self.results.len() > 2 * self.pool.current_num_threads()
    }

    pub fn push(&mut self, job: impl FnOnce() -> R + Send + 'static) {
        let (sender, receiver) = sync_channel(1);
        // A caller who has failed no longer wants it.
        self.pool.spawn(move || drop(sender.send(job())));
        self.results.push_back(receiver);
    }

    /// Waits for the oldest job.
    pub fn pop(&mut self) -> Option<R> {
        Some(self.results.pop_front()?.recv().expect("a job sends its result"))
    }
}
