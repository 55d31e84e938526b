//! Makes a child process's system fail or fall short, with no help from the product.
#![allow(unsafe_code)]

use std::os::unix::process::CommandExt;
use std::process::Command;

use libc::{c_int, c_long, sock_filter};
use rustix::process::{Resource, Rlimit, setrlimit};

pub fn limit(command: &mut Command, resource: Resource, value: u64) {
    // SAFETY: the closure makes one system call.
    unsafe {
        command.pre_exec(move || {
            Ok(setrlimit(resource, Rlimit { current: Some(value), maximum: Some(value) })?)
        })
    };
}

/// Undoes what `nohup` or `cmd &` did to the tests' own process: hufar leaves ignored signals so.
pub fn heed_signals(command: &mut Command) {
    // SAFETY: the closure makes three system calls.
    unsafe {
        command.pre_exec(|| {
            for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT] {
                libc::signal(signal, libc::SIG_DFL);
            }
            Ok(())
        })
    };
}

/// A system call that fails with `errno`: always, or when an argument has one of some bits set.
#[derive(Clone, Copy)]
pub struct Fault {
    pub call: c_long,
    pub when: Option<(u32, u32)>,
    pub errno: c_int,
}

impl Fault {
    pub const fn always(call: c_long, errno: c_int) -> Fault {
        Fault { call, when: None, errno }
    }
}

/// What an old kernel, or a network file system, lacks.
pub const OLD_SYSTEM: [Fault; 3] = [
    Fault::always(libc::SYS_openat2, libc::ENOSYS),
    Fault {
        call: libc::SYS_openat,
        when: Some((2, (libc::O_TMPFILE & !libc::O_DIRECTORY) as u32)),
        errno: libc::EOPNOTSUPP,
    },
    Fault {
        call: libc::SYS_renameat2,
        when: Some((4, libc::RENAME_NOREPLACE)),
        errno: libc::EINVAL,
    },
];

/// Installs a seccomp filter that answers for the kernel.
pub fn inject(command: &mut Command, faults: &[Fault]) {
    let step = |code: u32, k, jf| sock_filter { code: code as u16, jt: 0, jf, k };
    let load = |offset| step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, offset, 0);
    let mut program = Vec::new();
    for fault in faults {
        let condition = fault.when.map_or(Vec::new(), |(argument, bits)| {
            vec![load(16 + 8 * argument), step(libc::BPF_JMP | libc::BPF_JSET, bits, 1)]
        });
        program.extend([
            load(0),
            step(libc::BPF_JMP | libc::BPF_JEQ, fault.call as u32, 1 + condition.len() as u8),
        ]);
        program.extend(condition);
        program.push(step(libc::BPF_RET, libc::SECCOMP_RET_ERRNO | fault.errno as u32, 0));
    }
    program.push(step(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    // SAFETY: the closure makes two system calls, on a program that it owns.
    unsafe {
        command.pre_exec(move || {
            let filter =
                libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
            let is_set = libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0
                && libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &filter) == 0;
            if is_set { Ok(()) } else { Err(std::io::Error::last_os_error()) }
        })
    };
}
