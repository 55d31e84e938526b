//! What goes in comes out.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};

use rustix::fs::{Mode, OFlags, mkdirat, openat};
use rustix::process::Resource;

use crate::support::forge::Records;
use crate::support::random::Random;
use crate::support::restrict::{Fault, OLD_SYSTEM, inject, limit};
use crate::support::sandbox::{Sandbox, finish, is_root, run, spawn};

#[test]
fn modes_and_nanosecond_times_come_back_in_any_time_zone() {
    let s = Sandbox::with_tree();
    s.sh("chmod 1777 d/void; chmod 444 d/empty; chmod 751 d/noise.bin");
    let times = [(-1_000_000_001, 999_999_999), (4_400_000_000, 1), (0, 0), (-1, 500)];
    for (path, (seconds, nanos)) in ["d/a.txt", "d/sub", "d/link", "d"].into_iter().zip(times) {
        s.set_time(path, seconds, nanos);
    }
    s.assert_round_trips();
    s.sh("TZ=Asia/Kathmandu hufar create d z.hfa; umask 077; TZ=America/St_Johns hufar extract z.hfa -C zoned");
    s.assert_same("d", "zoned/d");
}

#[test]
fn dangling_and_looping_symlinks_and_fifos_come_back() {
    let s = Sandbox::new();
    s.sh("mkdir d; cd d; ln -s /no/where dangling; ln -s b a; ln -s a b; ln -s . self; ln -P a a2");
    s.fifo("d/fifo");
    s.sh("ln d/fifo d/fifo2");
    s.assert_round_trips();
}

#[test]
fn hard_links_are_stored_once_and_any_name_extracts_alone() {
    let s = Sandbox::new();
    let content = Random(1).bytes(700_000);
    s.write("d/a", &content).sh("mkdir d/sub; ln d/a d/b; ln d/a d/sub/c");
    s.assert_round_trips();
    assert!(s.read("a.hfa").len() < 701_000);
    s.ok("extract a.hfa d/sub/c -C alone");
    assert!(s.read("alone/d/sub/c") == content && s.found("alone") == "d d/sub d/sub/c");
    s.ok("extract a.hfa d/b d/sub -C pair");
    assert_eq!(s.stat("pair/d/b").ino(), s.stat("pair/d/sub/c").ino());
}

#[test]
fn a_socket_is_skipped_with_a_notice() {
    let s = Sandbox::new();
    s.write("d/f", "x");
    std::os::unix::net::UnixListener::bind(s.path("d/socket")).unwrap();
    s.ok("create d a.hfa").says("d/socket: skipped, because it is a socket");
    assert_eq!(s.names("a.hfa"), "d d/f");
    s.ok("diff a.hfa");
}

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs attributes")]
fn owners_set_id_bits_and_devices_need_privileged() {
    let s = Sandbox::new();
    s.write("d/tool", "x");
    if is_root() {
        s.sh("chown 1234:4321 d/tool; mknod d/null c 1 3; ln -s tool d/link; chown -h 7:8 d/link");
        s.set_attribute("d/tool", "trusted.key", b"v");
    }
    s.sh("chmod 6755 d/tool; hufar create d a.hfa");
    let outcome = s.ok("extract a.hfa -C plain").says("set-id bits (1)").says("--privileged");
    assert_eq!(outcome.stderr.matches("note:").count(), 1);
    assert_eq!(s.stat("plain/d/tool").mode() & 0o7777, 0o755);
    s.ok("extract a.hfa --privileged -C full");
    s.assert_same("d", "full/d");
    s.ok("diff a.hfa -C full");
    if is_root() {
        outcome
            .says("owners (2), set-id bits (1), devices (1), security and trusted attributes (1)");
        assert!(!s.has("plain/d/null") && s.stat("plain/d/tool").uid() == 0);
        assert_eq!((s.stat("full/d/tool").gid(), s.stat("full/d/link").uid()), (4321, 7));
        assert!(
            s.stat("full/d/null").file_type().is_char_device()
                && s.stat("full/d/null").rdev() == 0x103
        );
    }
}

#[test]
fn an_owners_name_counts_before_the_number_and_a_failed_chown_drops_set_id() {
    let s = Sandbox::new();
    let owned = |path, user| {
        Records::default()
            .entry(0x51, path)
            .numbers(&[0o4755, 4001, 4002])
            .name(user)
            .name("")
            .piece(b"x")
    };
    s.write("a.hfa", owned("f", "root").archive());
    run(&mut s.user_command("extract --privileged a.hfa -C user"))
        .exits(0)
        .says("cannot hold some metadata");
    assert_eq!(s.stat("user/f").mode() & 0o7777, 0o755);
    if is_root() {
        s.write("b.hfa", owned("g", "no-such-user").archive())
            .sh("hufar extract --privileged a.hfa; hufar extract --privileged b.hfa");
        assert_eq!((s.stat("f").uid(), s.stat("f").gid(), s.stat("g").uid()), (0, 4002, 4000));
    }
}

/// Owner rw, user 1234 r, owning group nothing, mask r, others nothing.
pub const ACL: &[u8] = b"\x02\0\0\0\x01\0\x06\0\xff\xff\xff\xff\x02\0\x04\0\xd2\x04\0\0\x04\0\0\0\xff\xff\xff\xff\x10\0\x04\0\xff\xff\xff\xff\x20\0\0\0\xff\xff\xff\xff";

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs attributes")]
fn attributes_and_acls_come_back_and_are_not_inherited() {
    let s = Sandbox::with_tree();
    s.set_attribute("d/a.txt", "user.binary", b"\0\xff\n");
    s.set_attribute("d/a.txt", "user.empty", b"");
    for name in ["m", "n"] {
        s.set_attribute("d/empty", &format!("user.{}", name.repeat(200)), b"long names");
    }
    s.set_attribute("d/a.txt", "system.posix_acl_access", ACL);
    s.set_attribute("d/sub", "system.posix_acl_default", ACL);
    s.chmod("d/a.txt", 0o440);
    s.assert_round_trips();
    run(&mut s.user_command("extract a.hfa -C user")).exits(0);
    s.assert_same("d", "user/d");
}

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs attributes")]
fn a_destination_without_metadata_gets_the_content_and_one_warning() {
    let s = Sandbox::with_tree();
    s.set_attribute("d/noise.bin", "user.a", b"1");
    s.set_attribute("d/a.txt", "system.posix_acl_access", ACL);
    s.ok("create d a.hfa");
    let mut command = s.command("extract a.hfa -C out");
    let refused = [libc::SYS_fsetxattr, libc::SYS_utimensat, libc::SYS_linkat]
        .map(|call| Fault::always(call, libc::EPERM));
    inject(&mut command, &[refused, OLD_SYSTEM].concat());
    assert_eq!(
        run(&mut command)
            .exits(0)
            .says("cannot hold some metadata")
            .stderr
            .matches("warning")
            .count(),
        1
    );
    s.sh("diff -r --no-dereference d out/d");
    // Without its list, the mask must not become the owning group's permission.
    assert_eq!(
        (s.stat("d/a.txt").mode() & 0o777, s.stat("out/d/a.txt").mode() & 0o777),
        (0o640, 0o600)
    );
}

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs holes")]
fn a_hundred_gibibytes_of_holes_take_little_and_come_back_sparse() {
    let s = Sandbox::new();
    let file = File::create(s.write("d/holes", "").path("d/holes")).unwrap();
    file.set_len(100 << 30).unwrap();
    file.write_all_at(b"past four GiB", 5 << 30).unwrap();
    s.sh("cp --sparse=always d/holes d/same; truncate -s 100G d/nothing");
    for level in [0, 3] {
        s.sh(&format!("hufar create -f --level {level} d a.hfa; hufar extract a.hfa -C o{level}; hufar extract - -C s{level} < a.hfa"));
        assert!(s.read("a.hfa").len() < 2000);
        for path in [format!("o{level}/d/holes"), format!("s{level}/d/same")] {
            let mut text = [0; 15];
            File::open(s.path(&path)).unwrap().read_exact_at(&mut text, (5 << 30) - 1).unwrap();
            assert!(
                text == *b"\0past four GiB\0"
                    && s.stat(&path).len() == 100 << 30
                    && s.stat(&path).blocks() < 100
            );
        }
        s.ok(&format!("diff a.hfa -C o{level}"));
    }
}

#[test]
fn a_sparse_files_crc_is_that_of_its_whole_content() {
    let s = Sandbox::new();
    let file = File::create(s.write("d/f", "").path("d/f")).unwrap();
    (1..40).for_each(|at| file.write_all_at(&Random(at).text(20_000), at * 100_000).unwrap());
    file.set_len(5_000_000).unwrap();
    s.assert_round_trips();
    assert_eq!(
        s.listing("a.hfa d/f")[0]["crc32"],
        format!("{:08x}", crc32fast::hash(&s.read("d/f")))
    );
    assert!(s.ok("cat a.hfa d/f").stdout == s.read("d/f"));
}

#[test]
fn more_than_four_gibibytes_of_stored_bytes_are_counted_right() {
    let s = Sandbox::in_memory();
    let file = File::create(s.write("f", "").path("f")).unwrap();
    file.write_all_at(b"end", 4 << 30).unwrap();
    // A reproducible archive reads its holes as data.
    s.sh("hufar create --reproducible f a.hfa; hufar diff a.hfa");
    assert_eq!(s.listing("a.hfa")[0]["size"], (4u64 << 30) + 3);
}

#[test]
fn files_whose_reported_size_is_wrong_are_read_to_their_end() {
    let s = Sandbox::new();
    let paths = ["/proc/version", "/proc/filesystems", "/sys/devices/system/cpu/online"];
    for path in paths.into_iter().filter(|path| std::path::Path::new(path).exists()) {
        s.ok(&format!("create -f {path} a.hfa"));
        assert_eq!(
            s.ok(&format!("cat a.hfa {}", path.rsplit('/').next().unwrap())).stdout,
            std::fs::read(path).unwrap()
        );
        s.sh("hufar convert - - < a.hfa | tar t");
    }
    // A process's environment is as long as we like, and reports a size of zero.
    let mut sleeper = s.program("cat");
    sleeper.envs((0..8).map(|at| (format!("V{at}"), "v".repeat(100_000))));
    let mut sleeper = spawn(&mut sleeper);
    sleeper.stdin.as_mut().unwrap().write_all(b"!").unwrap();
    std::io::Read::read_exact(sleeper.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    let environment = format!("/proc/{}/environ", sleeper.id());
    s.ok(&format!("create -f {environment} a.hfa"));
    assert!(s.ok("cat a.hfa environ").stdout == std::fs::read(environment).unwrap());
    finish(sleeper);
}

#[test]
fn names_are_bytes() {
    let s = Sandbox::new();
    let long = [b'n'; 255];
    let names: [&[u8]; 10] = [
        b"\xff\xfe",
        b"new\nline",
        b"back\\slash",
        b"-rf",
        "é".as_bytes(),
        "e\u{301}".as_bytes(),
        b"Case",
        b"case",
        b" ",
        &long,
    ];
    for name in names {
        s.write(s.path("d").join(OsStr::from_bytes(name)).join(OsStr::from_bytes(name)), name);
    }
    s.assert_round_trips();
    assert_eq!(s.ok("list a.hfa").text().lines().count(), 23);
    assert_eq!(
        run(s.command("cat a.hfa").arg(OsStr::from_bytes(b"d/\xff\xfe/\xff\xfe"))).stdout,
        b"\xff\xfe"
    );
}

#[test]
fn a_path_past_path_max_and_two_thousand_levels_deep_comes_back() {
    let s = Sandbox::in_memory();
    let bottom = |root: &str, make: bool| {
        (0..2000).fold(File::open(s.path(root)).unwrap(), |dir, _| {
            if make {
                mkdirat(&dir, "deep", Mode::from_raw_mode(0o750)).unwrap();
            }
            openat(&dir, "deep", OFlags::DIRECTORY, Mode::empty()).unwrap().into()
        })
    };
    let file = openat(bottom("", true), "f", OFlags::CREATE | OFlags::WRONLY, Mode::RUSR).unwrap();
    File::from(file).write_all(b"bottom").unwrap();
    for (out, faults) in [("new", &[][..]), ("old", &OLD_SYSTEM)] {
        for words in [
            "create -f deep a.hfa".into(),
            format!("extract a.hfa -C {out}"),
            format!("diff a.hfa -C {out}"),
        ] {
            let mut command = s.command(&words);
            inject(&mut command, faults);
            limit(&mut command, Resource::Nofile, 64);
            run(&mut command).exits(0);
        }
        let file = openat(bottom(out, false), "f", OFlags::RDONLY, Mode::empty()).unwrap();
        assert_eq!(std::io::read_to_string(File::from(file)).unwrap(), "bottom");
    }
    s.sh("rm -rf deep new old");
}

#[test]
fn read_only_directory_gets_its_mode_after_its_children() {
    let s = Sandbox::new();
    let closed =
        Records::default().entry(0x10, "d").numbers(&[0o500]).entry(0x10, "d/shut").numbers(&[0]);
    let closed = closed
        .entry(0x11, "d/shut/f")
        .numbers(&[0o200])
        .piece(b"x")
        .entry(3, "d/shut/copy")
        .numbers(&[1]);
    s.write("a.hfa", closed.archive());
    for words in ["extract a.hfa", "extract a.hfa", "extract - -C stream"] {
        crate::support::sandbox::feed(&mut s.user_command(words), &s.read("a.hfa")).exits(0);
    }
    assert_eq!(["d", "d/shut"].map(|path| s.stat(path).mode() & 0o777), [0o500, 0]);
    s.chmod("stream/d/shut", 0o700);
    assert_eq!(
        (s.stat("stream/d/shut/copy").len(), s.stat("stream/d/shut/f").mode() & 0o777),
        (1, 0o200)
    );
}
