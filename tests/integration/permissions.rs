//! Metadata ends up right, and access is never wider in silence.

use std::os::unix::fs::MetadataExt;

use crate::exact::ACL;
use crate::support::random::Random;
use crate::support::sandbox::{Sandbox, is_root, run};

const DEFAULT_ACL: &str = "system.posix_acl_default";

/// `ACL`, with the right to search for the owner.
fn inheritable() -> Vec<u8> {
    let mut list = ACL.to_vec();
    list[6] = 7;
    list
}

fn mode(s: &Sandbox, path: &str) -> u32 {
    s.stat(path).mode() & 0o7777
}

#[test]
fn a_second_run_with_privileged_restores_what_the_first_left_out() {
    let s = Sandbox::with_tree();
    s.fifo("d/fifo");
    if is_root() {
        s.sh("chown -Rh 1234:1234 d");
    }
    s.sh("chmod 4755 d/noise.bin; chmod 2755 d/twin.rs d/void; hufar create d a.hfa");
    for flags in ["--privileged", "--privileged --overwrite"] {
        s.sh("rm -rf out; hufar extract a.hfa -C out").says("--privileged");
        let inode = s.stat("out/d/noise.bin").ino();
        s.sh(&format!("hufar extract {flags} a.hfa -C out; hufar diff a.hfa -C out"));
        assert_eq!(s.stat("out/d/noise.bin").ino(), inode);
        s.ok(&format!("extract {flags} a.hfa -C out")).says("11 already there");
    }
}

#[test]
fn overwrite_corrects_metadata_but_not_through_another_name() {
    let s = Sandbox::with_tree();
    s.set_attribute("d/a.txt", "user.kept", b"1");
    s.sh("chmod 400 d/a.txt; hufar create d a.hfa; cp -r d out-d; mkdir out; mv out-d out/d; chmod 666 out/d/empty; ln out/d/empty outside");
    s.set_attribute("out/d/noise.bin", "user.stray", b"1");
    s.set_attribute("out/d/noise.bin", "system.posix_acl_access", ACL);
    run(&mut s.user_command("extract a.hfa -C out")).exits(0);
    assert_eq!(mode(&s, "out/d/empty"), 0o666);
    run(&mut s.user_command("extract --overwrite a.hfa -C out")).exits(0);
    s.assert_same("d", "out/d");
    assert_eq!(mode(&s, "outside"), 0o666);
}

#[test]
fn replacing_one_name_of_a_file_does_not_fail_the_other() {
    let s = Sandbox::new();
    for at in 0..10 {
        s.write(format!("d/{at}.big"), Random(at).bytes(1 << 20))
            .write(format!("d/{at}.small"), "x");
    }
    s.sh("hufar create d a.hfa; for round in 1 2 3; do for n in {0..9}; do ln -f d/$n.big d/$n.small; done
          hufar extract -j2 --overwrite a.hfa; hufar diff a.hfa; done");
}

#[test]
fn a_directory_keeps_a_set_gid_bit_that_it_has_or_inherits() {
    let s = Sandbox::new();
    s.write("d/sub/f", "").sh("chmod 755 d d/sub; hufar create d a.hfa; mkdir out; chmod 2775 out; hufar extract a.hfa -C out");
    assert_eq!([mode(&s, "out/d"), mode(&s, "out/d/sub")], [0o2755; 2]);
    let outcome =
        s.sh("chmod 2750 d; hufar create -qf d a.hfa; rm -r d/sub; hufar extract -q a.hfa");
    assert_eq!((mode(&s, "d"), &outcome.stderr[..]), (0o2750, ""));
}

#[test]
fn inherited_lists_reach_no_updated_archive_and_no_resumed_or_privileged_extraction() {
    let s = Sandbox::with_tree();
    s.set_attribute("d", DEFAULT_ACL, &inheritable());
    s.fifo("fifo");
    s.sh("mv fifo d; mkdir shared; hufar create d shared/a.hfa; chmod 640 shared/a.hfa");
    s.set_attribute("shared", DEFAULT_ACL, &inheritable());
    s.sh("touch d/empty; hufar update d shared/a.hfa");
    assert!(
        s.facts("shared/a.hfa")
            .values()
            .all(|it| it.attributes.is_empty() && it.mode & 0o777 == 0o640)
    );

    s.sh("hufar extract shared/a.hfa -C resumed d/a.txt; hufar extract shared/a.hfa -C resumed
          hufar extract --privileged shared/a.hfa -C shared/one
          hufar extract shared/a.hfa -C shared/two; hufar extract --privileged shared/a.hfa -C shared/two");
    for out in ["resumed/d", "shared/one/d", "shared/two/d"] {
        s.assert_same("d", out);
    }
}

#[test]
fn opening_up_a_directory_or_replacing_a_link_to_one_gets_a_notice() {
    let s = Sandbox::new();
    s.write("new/home/f", "")
        .write("new/lib/f", "")
        .write("new/bin", "")
        .write("root/usr/libc", "");
    s.sh("chmod 775 new/home; hufar create -C new . a.hfa; mkdir -m 700 root/home; ln -s usr root/lib; ln -s usr root/bin");
    let outcome = s
        .ok("extract --overwrite a.hfa -C root")
        .says("home: was there already, and is opened up from 700 to 775");
    outcome.says("lib: was a symlink to a directory").says("bin: was a symlink to a directory");
    assert_eq!(s.sh("chmod 777 root/home; hufar extract -q a.hfa -C root").stderr, "");
}

#[test]
fn a_second_selection_goes_into_a_read_only_directory() {
    let s = Sandbox::new();
    s.write("d/sub/a", "a").write("d/sub/b", "b").sh("chmod 555 d/sub d; hufar create d a.hfa");
    for path in ["d/sub/a", "d/sub/b"] {
        run(&mut s.user_command(&format!("extract a.hfa -C out {path}"))).exits(0);
    }
    s.assert_same("d", "out/d");
}

#[test]
fn the_umask_limits_modes_only_when_asked() {
    let s = Sandbox::new();
    s.write("d/f", "").sh("chmod 777 d; chmod 666 d/f; hufar create d a.hfa; umask 027; hufar extract a.hfa -C plain; hufar extract --apply-umask a.hfa -C masked");
    assert_eq!(
        ["plain/d", "plain/d/f", "masked/d", "masked/d/f"].map(|it| mode(&s, it)),
        [0o777, 0o666, 0o750, 0o640]
    );
}

#[test]
fn owners_go_by_number_when_asked() {
    let s = Sandbox::new();
    s.write("f", "").sh("tar -cf - --owner=root:777 --group=root:778 f | hufar convert - a.hfa");
    let outcome = s.ok("extract --privileged --numeric-owner a.hfa -C out");
    if is_root() {
        assert_eq!((s.stat("out/f").uid(), s.stat("out/f").gid()), (777, 778));
    } else {
        outcome.says("such as the owner of f");
    }
}
