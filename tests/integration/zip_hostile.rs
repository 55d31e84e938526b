//! Zips that are built to do harm.

use rustix::process::Resource;

use crate::support::probes;
use crate::support::random::Random;
use crate::support::restrict::limit;
use crate::support::sandbox::{Outcome, Sandbox, run};
use crate::support::zip::{Member, with_directory, zip};

/// Runs under a 1 GiB cap.
pub fn capped(s: &Sandbox, words: &str) -> Outcome {
    let mut command = s.command(words);
    limit(&mut command, Resource::As, 1 << 30);
    run(&mut command)
}

/// Nothing at all is restored from `bytes`, inside or outside.
#[track_caller]
fn assert_refused(bytes: impl FnOnce(&str) -> Vec<u8>, status: i32, rule: &str) {
    let s = Sandbox::new();
    s.write("outside/victim", "safe").write("a.zip", bytes(s.path("outside").to_str().unwrap()));
    let before = s.facts("outside");
    for words in ["test a.zip", "extract --overwrite a.zip -C out"] {
        capped(&s, words).exits(status).says(rule);
    }
    assert_ne!(capped(&s, "convert a.zip a.tar").says(rule).status, 0);
    assert!(s.facts("outside") == before && (!s.has("out") || s.found("out").is_empty()));
}

fn evil(name: impl AsRef<[u8]>) -> Member {
    Member::file(name, "evil")
}

/// A member of these zeros, packed by `program`.
fn zeros(len: u32, method: u16, program: &str) -> Member {
    let packed = Sandbox::new().sh(&format!("head -c {len} /dev/zero | {program}")).stdout;
    Member { method, packed, ..Member::file("zeros", vec![0; len as usize]) }
}

#[test]
fn names_that_lead_outside_are_refused() {
    assert_refused(|outside| zip(&[evil("a"), evil(format!("{outside}/victim"))]), 2, "absolute");
    assert_refused(|_| zip(&[evil("a/../../outside/victim")]), 2, "`..` component");
    assert_refused(|_| zip(&[Member::from_dos("..\\outside\\victim")]), 2, "`..` component");
    assert_refused(|_| zip(&[Member::from_dos("C:\\victim")]), 2, "absolute");
    assert_refused(|_| zip(&[evil("a\0/b")]), 2, "NUL");
    assert_refused(|_| zip(&[evil(".")]), 2, "no name");
    let field = [&[1][..], &crc32fast::hash(b"a").to_le_bytes(), b"../outside/victim"].concat();
    assert_refused(|_| zip(&[evil("a").with_field(0x7075, &field)]), 2, "`..` component");
}

#[test]
fn duplicates_and_paths_through_a_symlink_are_refused() {
    assert_refused(|_| zip(&[evil("a"), evil("./a")]), 2, "occurs twice");
    assert_refused(
        |it| zip(&[Member::symlink("a", &format!("{it}/victim")), evil("a")]),
        2,
        "occurs twice",
    );
    assert_refused(|it| zip(&[Member::symlink("a", it), evil("a/victim")]), 2, "not a directory");
    assert_refused(|it| zip(&[evil("a/victim"), Member::symlink("a", it)]), 2, "not a directory");
    assert_refused(|_| zip(&[evil("a/")]), 2, "has content");
    let (s, folder) = (Sandbox::new(), Member::file("a/", ""));
    assert_eq!(
        s.write("a.zip", zip(&[Member::file("/", ""), folder.clone(), folder])).names("a.zip"),
        "a"
    );
}

#[test]
fn members_that_overlap_are_refused() {
    assert_refused(
        |_| with_directory(&evil("a").local(), &[(evil("a"), 0), (evil("b"), 0)]),
        2,
        "overlaps",
    );
    let outer = Member::file("a", evil("b").local());
    assert_refused(
        |_| with_directory(&outer.local(), &[(outer.clone(), 0), (evil("b"), 31)]),
        2,
        "overlaps",
    );
    // Only its own header shows that it reaches into the next.
    let (listed, inner) = (Member::file("a", "PK"), evil("b").local());
    let mut body = [&Member::file("a", "PK").with_field(7, b"").local()[..35], &inner].concat();
    body[28] = 4;
    assert_refused(|_| with_directory(&body, &[(listed, 0), (evil("b"), 35)]), 2, "overlaps");
}

#[test]
fn local_headers_must_agree_with_the_directory() {
    let listed = || Member::file("a", "good");
    let descriptor = |crc: u32| [crc, 4, 4].map(u32::to_le_bytes).concat();
    for local in [
        Member::file("b", "good"),
        Member::file("a", "evil"),
        Member { method: 8, ..listed() },
        Member { size: 3, ..listed() },
        Member { flags: 1, ..listed() },
    ] {
        assert_refused(|_| with_directory(&local.local(), &[(listed(), 0)]), 2, "disagrees");
    }
    let deferred = Member { flags: 8, ..listed() };
    let described = |crc| {
        with_directory(&[deferred.local(), descriptor(crc)].concat(), &[(deferred.clone(), 0)])
    };
    assert_refused(|_| described(7), 2, "descriptor disagrees");
    let mut resized = described(deferred.crc);
    resized[deferred.local().len() + 8] = 5;
    assert_refused(|_| resized, 2, "descriptor disagrees");
    assert_refused(
        |_| with_directory(&evil("ab").local(), &[(Member::file("./", ""), 0)]),
        2,
        "disagrees",
    );
    Sandbox::new().write("a.zip", described(deferred.crc)).ok("test a.zip");
}

#[test]
fn sizes_and_checksums_that_lie_cost_their_member() {
    let honest = zeros(900_000, 8, "gzip | tail -c +11 | head -c -8");
    assert_refused(
        |_| zip(&[Member { size: 10, ..honest.clone() }]),
        1,
        "longer than the zip says",
    );
    assert_refused(
        |_| zip(&[Member { size: 0, crc: 0, ..honest.clone() }]),
        1,
        "longer than the zip says",
    );
    assert_refused(
        |_| zip(&[Member { size: 1_000_000, ..honest.clone() }]),
        1,
        "shorter than the zip says",
    );
    assert_refused(|_| zip(&[Member { crc: 7, ..honest.clone() }]), 1, "fails its checksum");
    assert_refused(
        |_| zip(&[Member { packed: vec![7; 99], ..honest.clone() }]),
        1,
        "data is invalid",
    );
    assert_refused(|_| zip(&[Member { size: 5, ..evil("a") }]), 2, "sizes differ");
    let s = Sandbox::new();
    s.write("a.zip", zip(&[Member { crc: 7, ..honest }, evil("other")]))
        .run("extract a.zip -C out")
        .exits(1);
    assert_eq!(s.found("out"), "other");
}

#[test]
fn bombs_and_huge_dictionaries_are_refused_at_once() {
    let s = Sandbox::new();
    let bomb = Member { size: u32::MAX, ..zeros(9999, 12, "bzip2") }
        .with_field(1, &(1u64 << 60).to_le_bytes());
    capped(s.write("a.zip", zip(&[bomb])), "extract a.zip -C out").exits(2).says("are free");
    capped(&s, "extract a.zip -C out --max-size 1G").exits(2).says("limit");
    for (method, program) in [(93, "zstd --long=31"), (95, "xz --lzma2=dict=1GiB,mf=hc3")] {
        assert_refused(|_| zip(&[zeros(9, method, program)]), 2, "dictionary is larger");
    }
}

#[test]
fn a_zip_that_is_cut_off_is_not_taken_for_one_in_it() {
    let outer = zip(&[Member::file("inner.zip", zip(&[evil("a")])), evil("b")]);
    assert_refused(|_| outer[..outer.len() - 30].to_vec(), 2, "cut off");
    assert_refused(|_| outer[..40].to_vec(), 2, "cut off");
    let mut short = zip(&[evil("a"), evil("b")]);
    let at = short.len() - 14;
    short[at..at + 4].copy_from_slice(&[1, 0, 1, 0]);
    assert_refused(|_| short, 2, "as many members");
}

#[test]
fn mutated_zips_and_compressed_tars_do_no_harm() {
    let (s, mut random) = (Sandbox::new(), Random(7));
    s.write("d/a", random.text(300)).write("d/e/b", "short").sh("ln -s a d/s");
    for script in [
        "zip -qry - d",
        "zip -qry -fz z.zip d; cat z.zip",
        "tar cz d",
        "tar cJ d",
        "tar c d | zstd",
    ] {
        let original = s.sh(script).stdout;
        assert!(probes::foreign(&original));
        for _ in 0..150 {
            let mut changed = original.clone();
            for _ in 0..=random.below(2) {
                changed[random.below(original.len())] =
                    [0, 1, 0xff, random.word() as u8][random.below(4)];
            }
            probes::foreign(&changed);
        }
    }
}

#[test]
fn a_file_that_only_holds_a_zip_is_not_taken_for_it() {
    let (s, inner) = (Sandbox::new(), zip(&[evil("a")]));
    let outer = zip(&[Member::file("inner.zip", &inner), evil("b")]);
    s.write("cut", [b"#!/bin/sh\n", &outer[..outer.len() - 30]].concat())
        .write("inner.zip", &inner);
    s.write("far", [&b"stub"[..], &inner, &[7; 70_000]].concat()).write("first", "text");
    s.sh("tar cf tar first inner.zip; dd if=/dev/zero of=tar count=1 conv=notrunc
        for format in newc ar iso9660; do bsdtar --format $format -cf $format inner.zip; done");
    for name in ["cut", "far", "tar", "newc", "ar", "iso9660"] {
        s.run(&format!("test {name}")).exits(2);
    }
    s.write("signed", [&b"a stub"[..], &inner, b"sign"].concat())
        .ok("test signed")
        .says("10 bytes");
}

#[test]
fn a_damaged_symlink_costs_only_itself() {
    let s = Sandbox::new();
    s.write(
        "a.zip",
        zip(&[Member { crc: 7, ..Member::symlink("l", "a") }, Member::symlink("m", ""), evil("a")]),
    );
    s.run("extract a.zip -C out").exits(1).says("l: is damaged").says("m: is damaged");
    assert_eq!(s.found("out"), "a");
}
