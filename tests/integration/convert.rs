//! Tar files in and out, checked against GNU tar and bsdtar.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};

use crate::exact::ACL;
use crate::support::random::Random;
use crate::support::sandbox::{Sandbox, run};

fn rich_tree() -> Sandbox {
    let s = Sandbox::with_tree();
    let long = "long-name-".repeat(20);
    s.write(format!("d/{long}/{long}"), "deep")
        .write("d/big", Random(1).text(700_000))
        .write("d/new\nline", "")
        .fifo("d/fifo");
    s.sh(&format!(
        "ln -s {long}/{long} d/far; ln d/{long}/{long} d/z-link; truncate -s 20M d/sparse"
    ));
    let sparse = std::fs::File::options().write(true).open(s.path("d/sparse")).unwrap();
    (1..30).for_each(|at| sparse.write_all_at(b"data", at * 500_000).unwrap());
    s.set_attribute("d/a.txt", "user.note", b"two\nlines\0\xff");
    s.set_attribute("d/noise.bin", "system.posix_acl_access", ACL);
    s.set_attribute("d/void", "system.posix_acl_default", ACL);
    s.set_time("d/empty", 9_000_000_000, 123_456_789);
    s.set_time("d/big", -86_400, 0);
    s
}

/// The commands that write and that read a tar file with everything in it.
fn tar_programs(s: &Sandbox) -> Vec<(&'static str, &'static str)> {
    let mut programs =
        vec![("tar --format=posix --xattrs --acls -S -cf", "tar --xattrs --acls -xpf")];
    if run(s.program("sh").args(["-c", "command -v bsdtar"])).status == 0 {
        programs.push(("bsdtar --format=pax -cf", "bsdtar --xattrs --acls -xpf"));
    } else {
        assert!(std::env::var_os("CI").is_none(), "CI must have bsdtar");
        eprintln!("bsdtar is not installed, so only GNU tar is checked");
    }
    programs
}

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs attributes")]
fn pax_files_convert_with_everything_in_them() {
    let s = rich_tree();
    for (at, (create, _)) in tar_programs(&s).into_iter().enumerate() {
        s.sh(&format!("{create} - d | hufar convert -f --level {at} - a.hfa; hufar extract a.hfa -C {at}; hufar diff a.hfa"));
        s.assert_same("d", &format!("{at}/d"));
        assert!(s.stat(format!("{at}/d/sparse")).blocks() < 1000);
    }
}

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs attributes")]
fn archives_convert_to_what_tar_programs_restore() {
    let s = rich_tree();
    s.write(std::ffi::OsStr::from_bytes(&[b"d/", &[0xe9; 120][..]].concat()), "latin");
    for (at, (_, extract)) in tar_programs(&s).into_iter().enumerate() {
        for level in [0, 3] {
            let out = format!("{at}-{level}");
            s.sh(&format!("hufar create -f --level {level} d a.hfa; hufar convert -f a.hfa a.tar; mkdir {out}; {extract} a.tar -C {out}"));
            s.assert_same("d", &format!("{out}/d"));
            assert!(s.stat("a.tar").len() < 1_000_000);
        }
    }
    s.sh("hufar create d - | hufar convert - - | hufar convert - - | hufar extract - -C piped");
    s.assert_same("d", "piped/d");
}

#[test]
fn older_tar_formats_convert() {
    let s = rich_tree();
    for format in ["gnu", "oldgnu", "posix --sparse-version=0.0", "posix --sparse-version=0.1"] {
        s.sh(&format!("rm -rf out; tar --format={format} -S -cf a.tar d; hufar convert -f a.tar a.hfa; hufar extract a.hfa -C out"));
        s.sh("diff -r --no-dereference -x fifo d out/d");
        assert!(s.stat("out/d/sparse").blocks() < 1000 && s.stat("out/d/big").mtime() == -86_400);
    }
    for format in ["v7", "ustar"] {
        s.sh(&format!("tar --format={format} -C d/sub -cf - . | hufar convert -f - a.hfa"));
        assert_eq!(s.names("a.hfa --sort name"), "b.rs copy.txt");
    }
}

#[test]
fn the_later_of_two_members_with_one_name_counts() {
    let s = Sandbox::new();
    s.write("d/f", "first").sh("ln d/f d/link; tar --sort=name -cf a.tar d; rm d/f; echo second > d/f; chmod 700 d; tar -rf a.tar --exclude link d");
    s.sh("hufar convert - a.hfa < a.tar; hufar extract a.hfa -C out");
    assert_eq!(
        (s.read("out/d/f"), s.read("out/d/link")),
        (b"second\n".to_vec(), b"first".to_vec())
    );
    assert_eq!(
        (s.names("a.hfa --sort name"), s.stat("out/d").mode() & 0o777),
        ("d d/f d/link".into(), 0o700)
    );
    s.run("convert a.tar -").exits(1).says("d/f: not converted: the name occurs twice");
}

#[test]
fn what_cannot_be_carried_over_is_named() {
    let s = Sandbox::new();
    s.write("f", "x").write("g", "y").sh("ln -s /etc link; ln f h
        tar -cf a.tar -V label --transform 's,^f$,../f,' -P f h link; tar -rf a.tar --transform 's,g,link/g,' g
        tar --format=posix --pax-option SCHILY.fflags:=nodump -cf b.tar g; cat b.tar b.tar > c.tar");
    let outcome = s
        .run("convert a.tar a.hfa")
        .exits(1)
        .says("label: not converted")
        .says("../f: not converted");
    outcome.says("h: not converted: it links to no earlier file").says("link/g: not converted");
    assert_eq!(s.names("a.hfa"), "link");
    s.run("convert c.tar c.hfa")
        .exits(1)
        .says("g: its pax record SCHILY.fflags")
        .says("more data after its end");
}

#[test]
fn a_cut_or_misnamed_file_gets_the_way_forward() {
    let s = Sandbox::with_tree();
    s.sh("tar cf a.tar d; gzip -k a.tar; head -c 5000 a.tar > cut.tar; hufar create d a.hfa");
    s.sh("hufar convert a.tar.gz c.hfa; hufar test c.hfa");
    s.run("convert cut.tar b.hfa").exits(2).says("cut off");
    s.run("convert d/a.txt b.hfa").exits(2).says("not a valid tar file");
    s.run("convert a.hfa b.hfa").exits(2).says("is an archive already");
    s.run("convert a.hfa b.tar.zst").exits(2).says("hufar convert a.hfa - | zstd > b.tar.zst");
    s.run("convert a.hfa a.tar").exits(2).says("already exists");
    s.run("convert -f a.tar a.tar").exits(2).says("both an input and the output");
    assert!(!s.has("b.hfa"));
}
