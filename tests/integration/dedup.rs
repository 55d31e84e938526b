//! `--dedup`: long repeats are stored once.

use std::io::Read;

use crate::support::forge::{self, Frame, Records};
use crate::support::random::Random;
use crate::support::sandbox::Sandbox;
use crate::support::{plain, probes};

const LEN: usize = 1_500_000;
const SECRET: &[u8] = b"this is in the first file alone";

/// With `d`: noise, the same with an insertion, and a file of parts of it, one of them twice.
fn near_copies() -> Sandbox {
    let (s, mut random) = (Sandbox::in_memory(), Random(1));
    let (shared, own) = (random.bytes(LEN), random.bytes(150_000));
    s.write("d/a", [&shared[..700_000], SECRET, &shared[700_000..]].concat())
        .write("d/b", [&shared[..99], b"more", &shared[99..]].concat())
        .write("d/c", [&own[..], &shared[200_000..400_000], &own].concat());
    s
}

/// Every way of reading gives the files of `d` that are `named`.
#[track_caller]
fn assert_holds(s: &Sandbox, named: &str) {
    s.sh("rm -rf out; hufar test a.hfa; hufar test - < a.hfa
        hufar extract a.hfa -C out/file; hufar extract - -C out/stream < a.hfa
        mkdir out/tar; hufar convert a.hfa - | tar -xC out/tar");
    let (plain, lookup) =
        (plain::read(&s.read("a.hfa")).unwrap(), hufar::Lookup::open(s.path("a.hfa")).unwrap());
    assert_eq!(s.found("out/file/d"), named);
    for path in named.split(' ').map(|name| format!("d/{name}")) {
        let (expected, mut read) = (s.read(&path), Vec::new());
        lookup.read(&path).unwrap().read_to_end(&mut read).unwrap();
        assert!(read == expected && plain[path.as_bytes()].content() == expected, "{path}");
        assert!(s.ok(&format!("cat a.hfa {path}")).stdout == expected, "{path}");
        assert!(
            ["file", "stream", "tar"]
                .iter()
                .all(|it| s.read(format!("out/{it}/{path}")) == expected)
        );
        assert_eq!(lookup.entry(&path).unwrap().unwrap().crc32(), crc32fast::hash(&expected));
    }
}

fn len(s: &Sandbox) -> usize {
    s.stat("a.hfa").len() as usize
}

#[test]
fn repeats_are_stored_once_in_the_same_bytes_at_any_thread_count() {
    let s = near_copies();
    for level in [0, 1] {
        s.ok(&format!("create -f -j1 --dedup -{level} d a.hfa"));
        assert!(len(&s) < LEN + 550_000, "{}", len(&s));
        assert_holds(&s, "a b c");
        assert!(s.ok(&format!("create -j5 --dedup -{level} d -")).stdout == s.read("a.hfa"));
        assert!(s.listing("a.hfa d/b")[0]["repeated"].as_u64() > Some(LEN as u64 * 3 / 4));
        assert!(s.ok("list -l a.hfa d/b").text().contains("+dedup"));
        // A pipe serves a repeat even of a file that is not wanted.
        assert!(s.feed("cat - d/b", &s.read("a.hfa")).exits(0).stdout == s.read("d/b"));
        assert!(s.ok("explain a.hfa d/c").text().contains("repeat earlier content"));
    }
}

#[test]
fn a_deletion_keeps_what_others_need_and_nothing_else() {
    let s = near_copies();
    for level in [0, 1] {
        let has_secret = || s.read("a.hfa").windows(SECRET.len()).any(|it| it == SECRET);
        s.ok(&format!("create -f --dedup -{level} d a.hfa"));
        assert!(has_secret());
        s.ok("delete a.hfa d/a");
        assert!(!has_secret() && len(&s) < LEN + 300_000, "{}", len(&s));
        assert_holds(&s, "b c");
        s.ok("delete a.hfa d/b");
        assert!(len(&s) < 450_000, "{}", len(&s));
        assert_holds(&s, "c");
        s.ok("delete a.hfa d/c");
        assert!(len(&s) < 500, "{}", len(&s));
    }
}

#[test]
fn an_update_finds_repeats_in_what_is_held_even_without_a_name() {
    let s = near_copies();
    s.sh("hufar create d/a a.hfa; hufar update --dedup d/b a.hfa; hufar delete a.hfa d/a");
    assert!(len(&s) < LEN + 10_000, "{}", len(&s));
    s.sh("hufar update --stdin-name d/a a.hfa < d/a");
    assert!(len(&s) < LEN + 350_000, "{}", len(&s));
    s.sh("echo more >> d/b; hufar update d a.hfa");
    assert!(len(&s) < LEN + 650_000, "{}", len(&s));
    assert_holds(&s, "a b c");
}

#[test]
fn random_changes_leave_every_file_whole() {
    let (s, mut random) = (Sandbox::in_memory(), Random(2));
    let parts = Vec::from_iter((0..5).map(|_| random.text(70_000)));
    s.write("d/0", "").ok("create --dedup d a.hfa");
    for round in 0..25 {
        let (path, other) =
            (format!("d/{}", 1 + random.below(5)), format!("d/{}", random.below(6)));
        let was_there = s.has(&path);
        s.sh(&format!("rm -f {path}"));
        match random.below(6) {
            0 if was_there => drop(s.ok(&format!("delete a.hfa {path}"))),
            1 if s.has(&other) => drop(s.sh(&format!("ln {other} {path}"))),
            2 if s.has(&other) => drop(s.sh(&format!("cp {other} {path}"))),
            _ => {
                let count = 1 + random.below(12);
                let chosen = (0..count).map(|_| &parts[random.below(5)][random.below(9999)..]);
                s.write(&path, Vec::from_iter(chosen).concat());
            }
        }
        s.ok(&format!("update -{} d a.hfa", round % 3));
        s.sh("hufar test a.hfa; hufar diff a.hfa");
    }
    assert_holds(&s, &s.found("d"));
}

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs holes")]
fn holes_stay_between_repeats() {
    let s = near_copies();
    s.sh("truncate -s 5M d/c; cat d/a >> d/c; truncate -s 9M d/c; hufar create --dedup d a.hfa; hufar delete a.hfa d/a");
    assert_holds(&s, "b c");
    assert!(std::os::unix::fs::MetadataExt::blocks(&s.stat("out/file/d/c")) * 512 < 3 << 20);
}

#[test]
fn damage_names_every_file_that_it_costs() {
    let s = near_copies();
    let whole = s.write("d/other", "text").ok("create --dedup d -").stdout;
    let frames = plain::frames(&whole).unwrap();
    let mut damaged = whole.clone();
    damaged[frames[2].payload.start + 1000] ^= 1;
    s.write("a.hfa", &damaged);
    for command in ["test a.hfa", "test -", "extract a.hfa -C 1", "extract - -C 2"] {
        s.feed(command, &damaged).exits(1).says("d/a: is damaged").says("d/b: is damaged");
    }
    s.run("delete a.hfa d/a").exits(2).says("d/b");
    assert!(s.read("a.hfa") == damaged);

    let mut headless = whole[..frames.iter().find(|it| it.kind == 2).unwrap().start].to_vec();
    headless[frames[2].start + 5] ^= 1;
    s.write("a.hfa", headless).run("extract --salvage a.hfa -C 3").exits(1).says("d/b: is damaged");
    for out in ["1", "2", "3"] {
        assert_eq!(s.found(&format!("{out}/d")), "c other");
        assert!(s.read(format!("{out}/d/c")) == s.read("d/c"));
    }
}

fn archive(frames: &[Frame]) -> Vec<u8> {
    forge::Body::new(2, frames, frames).located([])
}

#[test]
fn a_repeat_must_lie_in_one_earlier_piece() {
    let (s, bytes) = (Sandbox::new(), Random(3).bytes(10_000));
    let (start, finish) = (|it: Records, path| it.entry(2, path).numbers(&[0]), [10, 0]);
    // The first file is two pieces; the second repeats some of the first.
    let first = || {
        let one = start(Records::default(), "a").numbers(&[9, 0]).piece(&bytes[..5000]);
        let both = one.numbers(&[9, 0]).piece(&bytes[5000..]).numbers(&finish);
        start(start(both, "b").repeat(&bytes[..4500], 2, 0).numbers(&finish), "c")
    };
    let with = |content: &[u8], back, offset| {
        archive(&[first().repeat(content, back, offset).numbers(&finish).frame()])
    };
    assert!(probes::archive(&with(&bytes[5100..], 3, 5100)));
    let nameless = Records::default().numbers(&[13, 9, 0]).piece(&bytes).numbers(&finish);
    let spoilt = Records::default().numbers(&[13, 9, 0]).packed_piece(b"a", b"\0b").numbers(&[11]);
    for (archive, rule) in [
        (archive(&[spoilt.frame()]), "its content fails its checksum"),
        (with(&bytes[4000..9000], 3, 4000), "within one earlier piece"),
        (with(&bytes[..4096], 2, 0), "within one earlier piece"),
        (with(&bytes[..4096], 1, 0), "within one earlier piece"),
        (with(&bytes[..4096], 3, u64::MAX), "within one earlier piece"),
        (with(&bytes[..4096], 4, 0), "no earlier entry"),
        (with(&bytes[..4095], 3, 0), "shorter than 4 KiB"),
        (with(&bytes[..4096], 3, 1), "c: is damaged"),
        (archive(&[nameless.frame()]), "has no name"),
    ] {
        assert!(!probes::archive(&archive));
        s.renew("a.hfa", archive).run("test a.hfa").says(rule);
    }
}

/// Decoding a frame for each repeat would take 300 GiB of work, and pass the sandbox's limit.
#[test]
fn repeats_that_hop_between_frames_decode_each_a_few_times() {
    let run = vec![7; 16 << 20];
    let source =
        |at: u64| Records::from(at).numbers(&[13, 9, 0]).packed_piece(&run, &[1, 7]).numbers(&[11]);
    let mut hops = Records::from(10).entry(2, "hops").numbers(&[0]);
    for at in 0..20_000 {
        hops = hops.repeat(&run[..4096], 2 + at % 10, at * 811);
    }
    let frames = (0..10).map(source).chain([hops.numbers(&[10, 0])]).map(Records::frame);
    let s = Sandbox::in_memory();
    s.write("a.hfa", archive(&Vec::from_iter(frames)));
    let script = "ulimit -t 20; hufar cat a.hfa hops | wc -c; hufar cat - hops < a.hfa | wc -c; hufar test a.hfa";
    assert_eq!(s.sh(script).text().split_whitespace().collect::<Vec<_>>(), ["81920000"; 2]);
}

#[test]
fn a_pipe_names_what_lies_too_far_back() {
    let (s, bytes) = (Sandbox::in_memory(), Random(4).bytes(5000));
    let filler = Frame { kind: 200, catalog: Vec::new(), payload: vec![0; 16 << 20] };
    let mut frames = vec![Records::default().entry(1, "a").piece(&bytes).frame()];
    frames.extend(std::iter::repeat_n(filler, 16));
    frames.push(
        Records::from(1).entry(2, "b").numbers(&[0]).repeat(&bytes, 2, 0).numbers(&[10, 0]).frame(),
    );
    s.write("a.hfa", archive(&frames));
    s.sh("hufar extract a.hfa -C file; cmp file/a file/b; ! hufar extract - -C stream < a.hfa")
        .says("b: its content went by");
    assert_eq!(s.found("stream"), "a");
}

#[test]
fn a_run_of_one_byte_depends_on_no_other() {
    let s = Sandbox::in_memory();
    s.write("a", vec![0; 900_000]).write("b", vec![0; 800_000]).ok("create --dedup a b a.hfa");
    assert!(s.listing("a.hfa").iter().all(|entry| entry["repeated"] == 0) && len(&s) < 1000);
}
