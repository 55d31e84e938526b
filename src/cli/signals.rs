//! Leaves no temporary file behind when a signal ends the process.
//!
//! The signals are blocked, and one thread waits for them: a worker that is blocked in a read would
//! never see a flag. A real fault, such as a bad address, still ends the process at once.
#![allow(unsafe_code)]

use std::ptr::null;
use std::sync::{Mutex, PoisonError};

use libc::{c_int, sigset_t};

/// What a command that runs until it is interrupted does then. It returns whether the command now
/// comes to its end.
type Farewell = Option<Box<dyn FnOnce() -> bool + Send>>;

static FAREWELL: Mutex<Farewell> = Mutex::new(None);

/// A signal waits until `start` has returned, and then gets the farewell that it has set.
#[cfg(target_os = "linux")]
pub fn with_farewell<T>(start: impl FnOnce(&mut Farewell) -> T) -> T {
    start(&mut FAREWELL.lock().unwrap_or_else(PoisonError::into_inner))
}

/// The signals that end a process by default and can be caught. Rust ignores `SIGPIPE`.
fn fatal_signals() -> impl Iterator<Item = c_int> {
    use libc::*;
    let everywhere = [
        SIGHUP, SIGINT, SIGQUIT, SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGUSR1, SIGSEGV,
        SIGUSR2, SIGALRM, SIGTERM, SIGXCPU, SIGVTALRM, SIGPROF, SIGSYS,
    ];
    #[cfg(target_os = "linux")]
    let own = [SIGIO, SIGPWR, SIGSTKFLT].into_iter().chain(SIGRTMIN()..=SIGRTMAX());
    #[cfg(not(target_os = "linux"))]
    let own = [SIGEMT];
    everywhere.into_iter().chain(own)
}

/// Call it before any other thread is started, so that they all inherit the mask.
pub fn install() {
    // SAFETY: ignoring a signal runs no code. Past the file size limit, a write now just fails.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    let inherited = mask(libc::SIG_BLOCK, &set_of([]));
    let watched = set_of(fatal_signals().filter(|&signal| would_end_us(signal, &inherited)));
    mask(libc::SIG_BLOCK, &watched);
    if std::thread::Builder::new().spawn(move || wait_and_end(&watched)).is_err() {
        // They keep their default action, which still loses no data.
        mask(libc::SIG_SETMASK, &inherited);
    }
}

/// What the parent ignores or blocks, as `nohup` and `cmd &` do, stays that way.
fn would_end_us(signal: c_int, blocked: &sigset_t) -> bool {
    // SAFETY: zeros are a valid `sigaction`, and with no new action the call only reads.
    let (is_blocked, handler) = unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, null(), &mut action);
        (libc::sigismember(blocked, signal) == 1, action.sa_sigaction)
    };
    // Rust handles these two only to name a stack overflow. Any other handler is a profiler's.
    let is_rusts = [libc::SIGSEGV, libc::SIGBUS].contains(&signal) && handler != libc::SIG_IGN;
    !is_blocked && (handler == libc::SIG_DFL || is_rusts)
}

fn wait_and_end(watched: &sigset_t) -> ! {
    let mut signal = 0;
    // SAFETY: both pointers are to live values.
    while unsafe { libc::sigwait(watched, &mut signal) } != 0 {}
    hufar::discard_temporary_files();
    super::terminal::restore();
    let mut farewell = FAREWELL.lock().unwrap_or_else(PoisonError::into_inner);
    if let (Some(true), libc::SIGINT | libc::SIGTERM) = (farewell.take().map(|it| it()), signal) {
        drop(farewell);
        wait_and_end(watched);
    }
    mask(libc::SIG_UNBLOCK, &set_of([signal]));
    // SAFETY: these calls take no pointers, and nothing runs after them.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
        // Process 1 survives its own signals.
        libc::_exit(128 + signal)
    }
}

fn set_of(signals: impl IntoIterator<Item = c_int>) -> sigset_t {
    // SAFETY: a `sigset_t` is plain bits, which these calls only set and clear.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::sigemptyset(&mut set);
        signals.into_iter().for_each(|signal| _ = libc::sigaddset(&mut set, signal));
        set
    }
}

/// Changes this thread's mask, and returns the one before.
fn mask(how: c_int, set: &sigset_t) -> sigset_t {
    let mut old = set_of([]);
    // SAFETY: both pointers are to live sets. The call fails only for an unknown `how`.
    unsafe { libc::pthread_sigmask(how, set, &mut old) };
    old
}
