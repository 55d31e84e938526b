//! Each system call of a small operation fails in turn. Status 0 must still mean an exact result.

use libc::c_int;

use crate::exact::ACL;
use crate::support::random::Random;
use crate::support::restrict::{Fault, OLD_SYSTEM, inject};
use crate::support::sandbox::{Outcome, Sandbox, is_root};
use crate::support::supervise::{Answer, supervised};

fn tree() -> Sandbox {
    let s = Sandbox::in_memory();
    s.write("d/sub/a", "text").write("d/long", Random(1).text(600_000)).fifo("d/fifo");
    s.sh("cd d; ln sub/a twin; ln -s sub/a link; truncate -s 99999 holes; echo end >> holes; chmod 750 sub");
    s.set_attribute("d/long", "user.note", b"kept");
    s.set_attribute("d/sub/a", "system.posix_acl_access", ACL);
    if is_root() {
        s.sh("chown 1:1 d/long");
    }
    s
}

/// Runs `words` once for each of its calls, which fails with `errno`. `reset` comes before each run.
fn sweep(
    s: &Sandbox,
    words: &str,
    system: &[Fault],
    errno: c_int,
    reset: impl Fn(),
    check: impl Fn(&Outcome) -> bool,
) {
    let mut failures = 0;
    for victim in 0.. {
        reset();
        let (mut count, mut failed, mut command) = (0, None, s.command(&format!("-j1 {words}")));
        inject(command.env_remove("LD_LIBRARY_PATH"), system);
        let outcome = supervised(&mut command, |call| {
            count += 1;
            if count != victim + 1 {
                return Answer::Proceed;
            }
            failed = Some(call.number);
            Answer::Fail(errno)
        });
        let what = format!(
            "call {victim}, number {failed:?}, status {}: {}",
            outcome.status, outcome.stderr
        );
        assert!(check(&outcome), "{what}");
        // Rust's runtime aborts in silence if its very first call fails.
        assert!(outcome.status == 0 || !outcome.stderr.is_empty() || victim < 30, "{what}");
        failures += usize::from(outcome.status != 0);
        if failed.is_none() {
            assert!(outcome.status == 0 && failures > 20, "{failures} failures; {what}");
            return;
        }
    }
}

/// What an archive holds, by the library in this process: it is checked, and compared with the disk.
fn is_exact(s: &Sandbox, archive: &str) -> bool {
    let (archiver, archive) =
        (hufar::Archiver::new().threads(1), hufar::Archive::open(s.path(archive)).unwrap());
    archive.entries().count() == s.facts("d").len()
        && archiver.verify(&archive).unwrap().is_clean()
        && archiver.diff(&archive, s.path(""), &Default::default()).unwrap().is_clean()
}

fn empty(s: &Sandbox, directory: &str) {
    if s.has(directory) {
        std::fs::remove_dir_all(s.path(directory)).unwrap();
    }
    std::fs::create_dir(s.path(directory)).unwrap();
}

#[test]
fn create_is_exact_or_says_so() {
    let s = tree();
    for (system, errno) in [(&[][..], libc::EIO), (&OLD_SYSTEM, libc::ENOSPC)] {
        sweep(
            &s,
            "create d out/a.hfa",
            system,
            errno,
            || empty(&s, "out"),
            |outcome| match outcome.status {
                0 => s.found("out") == "a.hfa" && is_exact(&s, "out/a.hfa"),
                _ => ["", "a.hfa"].contains(&&s.found("out")[..]),
            },
        );
    }
}

#[test]
fn update_is_exact_or_says_so_and_never_loses_the_old_files() {
    let s = tree();
    let old = s.write("d/gone", "x").write("d/changed", "old").ok("create -1 d -").stdout;
    s.sh("cd d; rm gone; echo new > changed; cp long copy; chmod 600 holes");
    let reset = || {
        empty(&s, "out");
        s.write("out/a.hfa", &old).chmod("out/a.hfa", 0o640);
    };
    sweep(&s, "update --prune d out/a.hfa", &[], libc::EIO, reset, |outcome| {
        let archive = hufar::Archive::open(s.path("out/a.hfa")).unwrap();
        ["d/sub/a", "d/long", "d/changed", "d/link", "d/twin"]
            .iter()
            .all(|it| archive.entry(it).is_some())
            && s.found("out") == "a.hfa"
            && (outcome.status != 0
                || is_exact(&s, "out/a.hfa")
                    && s.facts("out/a.hfa").values().all(|it| it.mode & 0o777 == 0o640))
    });
}

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs attributes")]
fn extract_is_exact_or_says_so() {
    let s = tree();
    s.ok("create d a.hfa");
    let (expected, archive) = (s.facts("d"), hufar::Archive::open(s.path("a.hfa")).unwrap());
    let is_right = |outcome: &Outcome| {
        let diff =
            || hufar::Archiver::new().threads(1).diff(&archive, s.path("out"), &Default::default());
        outcome.status != 0 || s.facts("out/d") == expected && diff().unwrap().is_clean()
    };
    for (system, errno) in [(&[][..], libc::EIO), (&OLD_SYSTEM, libc::ENOSPC)] {
        sweep(
            &s,
            "extract --privileged a.hfa -C out",
            system,
            errno,
            || empty(&s, "out"),
            is_right,
        );
    }
    let stale = || {
        empty(&s, "out");
        s.write("out/d/sub/a", "text").write("out/d/twin", "text").write("out/d/long", "other");
    };
    sweep(&s, "extract --privileged --overwrite a.hfa -C out", &[], libc::EIO, stale, is_right);
}
