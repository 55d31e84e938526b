//! Answers a child's system calls one by one, through seccomp's user notifications.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc;

use libc::{c_int, c_long, sock_filter};
use rustix::event::{PollFd, PollFlags, poll};

use super::sandbox::{BINARY, Outcome, run};

/// The calls that are left alone: memory, threads, signals, and those that cannot fail.
const EXEMPT: &[c_long] = &[
    libc::SYS_brk,
    libc::SYS_madvise,
    libc::SYS_mmap,
    libc::SYS_mprotect,
    libc::SYS_mremap,
    libc::SYS_munmap,
    libc::SYS_clone,
    libc::SYS_clone3,
    libc::SYS_exit,
    libc::SYS_exit_group,
    libc::SYS_futex,
    libc::SYS_rseq,
    libc::SYS_sched_getaffinity,
    libc::SYS_sched_yield,
    libc::SYS_set_robust_list,
    libc::SYS_rt_sigaction,
    libc::SYS_rt_sigprocmask,
    libc::SYS_rt_sigtimedwait,
    libc::SYS_sigaltstack,
    libc::SYS_getegid,
    libc::SYS_geteuid,
    libc::SYS_getpid,
    libc::SYS_gettid,
    libc::SYS_getrandom,
    libc::SYS_prlimit64,
];

/// A call that hufar is waiting in.
pub struct Call {
    pub number: c_long,
    pub arguments: [u64; 6],
    thread: u32,
}

impl Call {
    /// Whether its first argument is a descriptor of a file whose path ends in `name`.
    pub fn is_on(&self, name: &str) -> bool {
        let link = format!("/proc/{}/fd/{}", self.thread, self.arguments[0]);
        std::fs::read_link(link).is_ok_and(|path| path.ends_with(name))
    }
}

#[derive(Clone, Copy)]
pub enum Answer {
    Proceed,
    Fail(c_int),
    /// It is not made, and seems to return this.
    Return(i64),
}

/// Runs `command`, and lets `decide` answer each call that hufar makes in it.
pub fn supervised(command: &mut Command, mut decide: impl FnMut(&Call) -> Answer) -> Outcome {
    let binary = Path::new(BINARY).canonicalize().unwrap();
    let (sender, receiver) = mpsc::channel();
    std::thread::scope(|scope| {
        // The filter holds for this thread, and for the child that it starts.
        let child = scope.spawn(move || {
            sender.send(listen()).unwrap();
            run(command)
        });
        let listener = receiver.recv().unwrap();
        while has_more(&listener) {
            answer_one(&listener, &binary, &mut decide);
        }
        child.join().unwrap()
    })
}

fn listen() -> OwnedFd {
    let step = |code: u32, k, jf| sock_filter { code: code as u16, jt: 0, jf, k };
    let mut program = vec![step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    for &call in EXEMPT {
        program.push(step(libc::BPF_JMP | libc::BPF_JEQ, call as u32, 1));
        program.push(step(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    }
    program.push(step(libc::BPF_RET, libc::SECCOMP_RET_USER_NOTIF, 0));
    let filter = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    let (mode, flags) = (libc::SECCOMP_SET_MODE_FILTER, libc::SECCOMP_FILTER_FLAG_NEW_LISTENER);
    // SAFETY: the program outlives the call, which returns a descriptor that nobody else owns.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        let listener = libc::syscall(libc::SYS_seccomp, mode, flags, &filter);
        assert!(listener >= 0, "{}", std::io::Error::last_os_error());
        OwnedFd::from_raw_fd(listener as c_int)
    }
}

/// Waits for a call. There is none once all who have the filter are gone.
fn has_more(listener: &OwnedFd) -> bool {
    let mut polled = [PollFd::new(listener, PollFlags::IN)];
    rustix::io::retry_on_intr(|| poll(&mut polled, None)).unwrap();
    polled[0].revents().contains(PollFlags::IN)
}

fn answer_one(listener: &OwnedFd, binary: &PathBuf, decide: &mut impl FnMut(&Call) -> Answer) {
    // SAFETY: zeros are a valid request, and the kernel fills in no more than that.
    let mut request: libc::seccomp_notif = unsafe { std::mem::zeroed() };
    // SAFETY: as above. It fails if the caller has died meanwhile.
    if unsafe { libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_RECV, &mut request) }
        != 0
    {
        return;
    }
    let call =
        Call { number: request.data.nr.into(), arguments: request.data.args, thread: request.pid };
    let is_hufar =
        std::fs::read_link(format!("/proc/{}/exe", call.thread)).is_ok_and(|it| it == *binary);
    let mut response = libc::seccomp_notif_resp { id: request.id, val: 0, error: 0, flags: 0 };
    match if is_hufar { decide(&call) } else { Answer::Proceed } {
        Answer::Proceed => response.flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
        Answer::Fail(errno) => response.error = -errno,
        Answer::Return(value) => response.val = value,
    }
    // SAFETY: the kernel only reads the response.
    unsafe { libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND, &mut response) };
}
