//! Failed writes and signals.

use std::io::{Read, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use rustix::process::{Resource, Signal};

use crate::support::random::Random;
use crate::support::restrict::{Fault, OLD_SYSTEM, inject, limit};
use crate::support::sandbox::{Sandbox, finish, run, signal, spawn};

/// With unnamed temporary files, and with named ones.
const SYSTEMS: [&[Fault]; 2] = [&[], &OLD_SYSTEM];

#[test]
fn a_failure_at_every_byte_of_the_output_leaves_the_old_archive() {
    let s = Sandbox::in_memory();
    s.write("d/a", "first")
        .write("d/b", "second")
        .sh("mkdir out; hufar create d out/a.hfa; echo third > d/c; tar cf d.tar d");
    let old = s.read("out/a.hfa");
    for words in [
        "create -f d out/a.hfa",
        "update d out/a.hfa",
        "delete out/a.hfa d/a",
        "convert -f d.tar out/a.hfa",
    ] {
        for size in 0.. {
            let mut command = s.command(words);
            inject(&mut command, SYSTEMS[size % 2]);
            limit(&mut command, Resource::Fsize, size as u64);
            let outcome = run(&mut command);
            assert_eq!(s.found("out"), "a.hfa");
            if outcome.status == 0 {
                assert_eq!(
                    s.ok("test out/a.hfa").status + s.read("out/a.hfa").len() as i32,
                    size as i32
                );
                break;
            }
            outcome.exits(2).says("cannot write out/a.hfa: File too large");
            assert_eq!(s.read("out/a.hfa"), old);
        }
        s.write("out/a.hfa", &old);
    }
}

#[test]
fn a_failure_at_every_write_of_an_extraction_leaves_no_partial_file() {
    let s = Sandbox::new();
    s.write("d/long", Random(1).text(1_600_000))
        .write("d/short", "x".repeat(10))
        .ok("create d a.hfa");
    for (at, size) in [0, 5, 10, 524_288, 600_000, 1_100_000, 1_599_999].into_iter().enumerate() {
        s.write(format!("{at}/d/long"), "earlier");
        let mut command = s.command(&format!("extract --overwrite a.hfa -C {at}"));
        inject(&mut command, SYSTEMS[at % 2]);
        limit(&mut command, Resource::Fsize, size);
        run(&mut command).exits(1).says("d/long: cannot be written");
        assert_eq!(s.read(format!("{at}/d/long")), b"earlier");
        assert_eq!(s.found(&format!("{at}/d")), if size < 10 { "long" } else { "long short" });
    }
}

#[test]
fn a_full_disk_or_a_failed_sync_is_an_error() {
    let s = Sandbox::with_tree();
    s.sh("mkdir out; hufar create d out/a.hfa");
    let old = s.read("out/a.hfa");
    let cases = [
        ("create -f --level 1 d out/a.hfa", libc::SYS_writev),
        ("create -f --level 1 d out/a.hfa", libc::SYS_fsync),
        ("create --sync d out/new.hfa", libc::SYS_fsync),
        ("extract out/a.hfa d/a.txt --strip-components 1 -C out", libc::SYS_pwrite64),
    ];
    for (system, (words, call)) in
        SYSTEMS.into_iter().flat_map(|system| cases.map(|case| (system, case)))
    {
        let mut command = s.command(words);
        inject(&mut command, &[system, &[Fault::always(call, libc::ENOSPC)]].concat());
        run(&mut command).exits(2).says("No space left on device");
        assert!(s.found("out") == "a.hfa" && s.read("out/a.hfa") == old);
    }
}

const SIGNALS: [Signal; 3] = [Signal::INT, Signal::TERM, Signal::KILL];

#[test]
fn a_signal_during_create_leaves_the_old_archive_and_no_temporary_file() {
    let s = Sandbox::new();
    for at in 0..1500 {
        s.write(format!("d/{at:0200}"), "x");
    }
    for (system, stop) in SYSTEMS.into_iter().flat_map(|system| SIGNALS.map(|stop| (system, stop)))
    {
        s.sh("rm -rf out");
        let mut command = s.write("out/a.hfa", "earlier").command("create -v -f d out/a.hfa");
        inject(&mut command, system);
        // Nobody reads the rest of the names, so it cannot finish.
        let mut child = spawn(&mut command);
        child.stderr.as_mut().unwrap().read_exact(&mut [0; 100_000]).unwrap();
        signal(&child, stop);
        child.wait().unwrap();
        finish(child).exits(128 + stop.as_raw());
        assert_eq!(s.read("out/a.hfa"), b"earlier");
        assert!(s.found("out") == "a.hfa" || stop == Signal::KILL);
    }
}

#[test]
fn a_file_in_the_making_is_private_and_gone_after_a_signal() {
    let s = Sandbox::new();
    s.write("d/a", "whole")
        .write("d/long", Random(1).bytes(8 << 20))
        .sh("chmod 755 d; hufar create d a.hfa");
    for (system, stop) in SYSTEMS.into_iter().flat_map(|system| SIGNALS.map(|stop| (system, stop)))
    {
        s.sh("rm -rf out");
        let mut command = s.command("extract -j1 - -C out");
        inject(&mut command, system);
        // More than the pipe holds, so the file is begun, and then the read blocks.
        let mut child = spawn(&mut command);
        child.stdin.as_mut().unwrap().write_all(&s.read("a.hfa")[..4 << 20]).unwrap();
        let open = std::fs::read_dir(format!("/proc/{}/fd", child.id()))
            .unwrap()
            .filter_map(|fd| fd.ok()?.path().metadata().ok());
        let files: Vec<_> = open
            .filter(|file| file.is_file() && file.len() > 0)
            .map(|file| file.mode() & 0o777)
            .collect();
        assert_eq!((files, s.stat("out/d").mode() & 0o777), (vec![0o600], 0o700));
        signal(&child, stop);
        let _open = child.stdin.take();
        finish(child).exits(128 + stop.as_raw());
        assert!(!s.has("out/d/long") && (s.found("out/d") == "a" || stop == Signal::KILL));
    }
    s.ok("extract a.hfa -C out");
    s.assert_same("d/long", "out/d/long");
    assert_eq!(s.stat("out/d").mode() & 0o777, 0o755);
}

#[test]
fn a_fifo_or_device_is_written_to_and_never_replaced() {
    let s = Sandbox::with_tree();
    s.fifo("pipe");
    s.sh("cat pipe > got.hfa & hufar create -f d pipe; wait; hufar create d a.hfa; cmp a.hfa got.hfa");
    s.sh("cat a.hfa > pipe & hufar test pipe");
    assert!(s.stat("pipe").file_type().is_fifo());
    run(&mut s.user_command("create d /dev/full")).exits(2).says("No space left on device");
}
