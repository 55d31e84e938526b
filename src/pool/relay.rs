//! Hands things from one stage to a later one that runs beside it.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use crate::report::{During, Result};

pub(crate) struct Outlet<M> {
    sender: SyncSender<M>,
    is_broken: AtomicBool,
}

impl<M> Outlet<M> {
    /// Waits for room. It fails if the later stage has, whose error is then the one that counts.
    pub fn send(&self, message: M) -> io::Result<()> {
        self.sender.send(message).map_err(|_| {
            self.is_broken.store(true, Relaxed);
            io::Error::other("the writer has stopped")
        })
    }
}

/// Runs `consume` on a thread of its own, until `produce` has returned.
pub(crate) fn relay<M: Send, P, C: Send>(
    produce: impl FnOnce(&Outlet<M>) -> Result<P>,
    consume: impl FnOnce(Receiver<M>) -> Result<C> + Send,
) -> Result<(P, C)> {
    std::thread::scope(|scope| {
        let (sender, receiver) = sync_channel(2);
        let consumer = std::thread::Builder::new().spawn_scoped(scope, move || consume(receiver));
        let consumer = consumer.during("start", "the threads".as_ref())?;
        let outlet = Outlet { sender, is_broken: AtomicBool::new(false) };
        let (produced, is_broken) = (produce(&outlet), outlet.is_broken.load(Relaxed));
        drop(outlet);
        let consumed = consumer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        match (produced, consumed) {
            (_, Err(error)) if is_broken => Err(error),
            (produced, consumed) => Ok((produced?, consumed?)),
        }
    })
}
