//! Runs jobs on the pool and commits their results in order.
//!
//! Every thread runs the same loop: take the next job, work on it, hand in the result. Whoever
//! hands in the oldest result commits it and all that are ready behind it. No thread waits for a
//! job that has not started, so one thread is enough and many cannot deadlock.

use std::collections::VecDeque;
use std::sync::{Barrier, Condvar, Mutex, PoisonError};

use rayon::ThreadPool;

use crate::base::locks::{into_inner, lock};
use crate::report::{Error, Result};

/// Beyond two jobs a thread, more are started only while all of them weigh less than both of these.
const BYTES_A_THREAD: usize = 4 << 20;
const MOST_BYTES: usize = 32 << 20;
const LEAST_WEIGHT: usize = 512 << 10;

/// A job, and about how many bytes it holds.
pub(crate) struct Weighed<J> {
    pub job: J,
    pub weight: usize,
}

/// A job in flight.
struct Slot<R> {
    weight: usize,
    /// `None` while it is worked on, and again while it is committed.
    result: Option<Result<R>>,
}

struct Queue<R> {
    /// Every job in flight, oldest first.
    slots: VecDeque<Slot<R>>,
    /// The number of the oldest.
    first: u64,
    weight: usize,
    is_committing: bool,
    /// No more jobs are to be taken.
    is_closed: bool,
    has_waiter: bool,
    error: Option<Error>,
}

struct Pipeline<R> {
    queue: Mutex<Queue<R>>,
    room: Condvar,
    threads: usize,
}

/// Errors surface in job order too: what came before the failed job is committed first.
pub(crate) fn run<J, R: Send, L>(
    pool: &ThreadPool,
    next: impl FnMut() -> Result<Option<Weighed<J>>> + Send,
    local: impl Fn() -> L + Sync,
    work: impl Fn(&mut L, J) -> Result<R> + Sync,
    commit: impl FnMut(R) -> Result<()> + Send,
) -> Result<()> {
    let threads = pool.current_num_threads();
    let queue = Queue {
        slots: VecDeque::new(),
        first: 0,
        weight: 0,
        is_committing: false,
        is_closed: false,
        has_waiter: false,
        error: None,
    };
    let pipeline = Pipeline { queue: Mutex::new(queue), room: Condvar::new(), threads };
    let (next, commit) = (Mutex::new(next), Mutex::new(commit));
    // Without it a thread could pick up its loop while it helps another's job, and hold that up.
    let start = Barrier::new(threads);
    pool.broadcast(|_| {
        start.wait();
        let _closing = Closing(&pipeline);
        let mut state = None;
        while let Some((number, job)) = pipeline.take(&next) {
            let result = job.and_then(|job| work(state.get_or_insert_with(&local), job));
            pipeline.hand_in(number, result, &commit);
        }
    });
    into_inner(pipeline.queue).error.map_or(Ok(()), Err)
}

/// Releases the other threads when one leaves its loop, by a panic too.
struct Closing<'a, R>(&'a Pipeline<R>);

impl<R> Drop for Closing<'_, R> {
    fn drop(&mut self) {
        lock(&self.0.queue).is_closed = true;
        self.0.room.notify_all();
    }
}

/// What one thread at a time does is in these two. They are not inlined, so that a profile shows it.
impl<R> Pipeline<R> {
    #[inline(never)]
    fn take<J>(
        &self,
        next: &Mutex<impl FnMut() -> Result<Option<Weighed<J>>>>,
    ) -> Option<(u64, Result<J>)> {
        let mut next = next.lock().ok()?;
        let mut queue = lock(&self.queue);
        while !queue.is_closed
            && queue.slots.len() >= 2 * self.threads
            && queue.weight >= MOST_BYTES.min(BYTES_A_THREAD * self.threads)
        {
            queue.has_waiter = true;
            queue = self.room.wait(queue).unwrap_or_else(PoisonError::into_inner);
        }
        if queue.is_closed {
            return None;
        }
        drop(queue);
        let job = next().transpose();
        let mut queue = lock(&self.queue);
        queue.is_closed |= !matches!(job, Some(Ok(_)));
        let job = job?;
        let weight = job.as_ref().map_or(0, |job| job.weight).max(LEAST_WEIGHT);
        queue.weight += weight;
        queue.slots.push_back(Slot { weight, result: None });
        Some((queue.first + queue.slots.len() as u64 - 1, job.map(|job| job.job)))
    }

    /// A slot goes from working to done to committing, and then leaves the queue.
    ///
    /// - Only the oldest slot is committed, and `is_committing` says that some thread is at it. That
    ///   thread looks again afterwards, so a result that arrives meanwhile is never left behind.
    /// - The queue is unlocked during a commit, and the slot keeps its weight until that is over.
    /// - A failed job closes the queue at once, but becomes `error` only in its turn. Nothing is
    ///   committed after that.
    #[inline(never)]
    fn hand_in(&self, number: u64, result: Result<R>, commit: &Mutex<impl FnMut(R) -> Result<()>>) {
        let mut queue = lock(&self.queue);
        queue.is_closed |= result.is_err();
        let at = (number - queue.first) as usize;
        queue.slots[at].result = Some(result);
        while !queue.is_committing && queue.error.is_none() {
            let Some(result) = queue.slots.front_mut().and_then(|slot| slot.result.take()) else {
                break;
            };
            queue.is_committing = true;
            drop(queue);
            let committed = result.and_then(&mut *lock(commit));
            queue = lock(&self.queue);
            queue.weight -= queue.slots.pop_front().map_or(0, |slot| slot.weight);
            queue.first += 1;
            queue.is_committing = false;
            queue.is_closed |= committed.is_err();
            queue.error = committed.err();
            if std::mem::take(&mut queue.has_waiter) {
                self.room.notify_all();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    fn pool(threads: usize) -> ThreadPool {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
    }

    #[test]
    fn results_commit_in_order_with_bounded_jobs_in_flight() {
        for threads in [1, 2, 64] {
            let (mut jobs, mut seen, in_flight) = (0..3000, Vec::new(), AtomicUsize::new(0));
            let next = || {
                assert!(in_flight.fetch_add(1, SeqCst) <= 2 * threads);
                Ok(jobs.next().map(|job| Weighed { job, weight: 8 << 20 }))
            };
            let work = |(): &mut (), job| {
                (0..job % 7).for_each(|_| std::thread::yield_now());
                Ok(job)
            };
            let commit = |job| {
                in_flight.fetch_sub(1, SeqCst);
                seen.push(job);
                Ok(())
            };
            run(&pool(threads), next, || (), work, commit).unwrap();
            assert_eq!(seen, (0..3000).collect::<Vec<_>>());
        }
    }

    #[test]
    fn the_first_error_in_job_order_ends_the_run() {
        for threads in [1, 2, 64] {
            let (mut jobs, mut seen) = (0.., Vec::new());
            let work = |(): &mut (), job| {
                if job < 50 { Ok(job) } else { Err(Error::TooLarge { limit: job }) }
            };
            let commit = |job| {
                seen.push(job);
                Ok(())
            };
            let result = run(
                &pool(threads),
                || Ok(jobs.next().map(|job| Weighed { job, weight: 0 })),
                || (),
                work,
                commit,
            );
            assert!(matches!(result, Err(Error::TooLarge { limit: 50 })));
            assert_eq!(seen, (0..50).collect::<Vec<_>>());
        }
    }

    #[test]
    #[should_panic = "in a job"]
    fn a_panic_reaches_the_caller_and_hangs_nothing() {
        let mut jobs = 0..;
        let work = |(): &mut (), job| if job == 9 { panic!("in a job") } else { Ok(()) };
        let _ = run(
            &pool(4),
            || Ok(jobs.next().map(|job| Weighed { job, weight: 0 })),
            || (),
            work,
            Ok,
        );
    }
}
