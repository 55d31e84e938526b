//! Damaged archives: nothing goes unnoticed, and what is intact is restored.

use hufar::{Archiver, Source};

use crate::support::forge;
use crate::support::plain::frames;
use crate::support::random::Random;
use crate::support::sandbox::Sandbox;

/// Every single-bit flip and every truncation.
fn mutilations(archive: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let flips = (0..archive.len() * 8).map(|bit| {
        let mut flipped = archive.to_vec();
        flipped[bit / 8] ^= 1 << (bit % 8);
        flipped
    });
    flips.chain((0..archive.len()).map(|len| archive[..len].to_vec()))
}

#[test]
fn test_catches_every_flipped_bit_and_every_truncation() {
    let s = Sandbox::in_memory();
    s.write("d/a", "abracadabra".repeat(4)).sh("ln -s a d/l; hufar create d a.hfa");
    for (at, damaged) in mutilations(&s.read("a.hfa")).enumerate() {
        assert!(
            matches!(s.renew("bad.hfa", damaged).run("test -j1 bad.hfa").status, 1 | 2),
            "case {at}"
        );
    }
}

#[test]
fn no_flipped_bit_or_truncation_passes_or_yields_wrong_bytes_at_any_method() {
    let (s, archiver) = (Sandbox::in_memory(), Archiver::new().threads(1));
    let text = Random(1).text(1500);
    s.write("d/a", &text[..500]).write("d/b", &text).write("d/c", &text);
    for level in [0, 3] {
        let archive = s.ok(&format!("create --level {level} d -")).stdout;
        for (at, damaged) in mutilations(&archive).enumerate() {
            let path = s.renew("bad.hfa", &damaged).path("bad.hfa");
            for source in [Source::file(&path), Source::reader(&damaged[..])] {
                assert!(
                    !archiver.verify(source).is_ok_and(|report| report.is_clean()),
                    "level {level}, case {at}"
                );
            }
            let mut out = Vec::new();
            let _ = archiver.cat(Source::file(&path).salvage(true), ["d/c"], &mut out);
            assert!(out.is_empty() || out == text, "level {level}, case {at}");
        }
    }
}

/// A tree of `count` files of noise, which is stored raw, and its archive.
fn noise(count: u64, len: usize, level: u8) -> (Sandbox, Vec<u8>) {
    let s = Sandbox::new();
    for at in 0..count {
        s.write(format!("d/{at:03}"), Random(at << 32).bytes(len));
    }
    let archive = s.ok(&format!("create --level {level} d -")).stdout;
    (s, archive)
}

fn position(archive: &[u8], content: &[u8]) -> usize {
    memchr::memmem::find(archive, &content[..24]).unwrap()
}

/// The files that `out/d` lacks. What it has must be right.
fn lost(s: &Sandbox) -> Vec<u64> {
    let (original, restored) = (s.facts("d"), s.facts("out/d"));
    assert!(restored.iter().skip(1).all(|(path, facts)| original[path] == *facts));
    s.sh("rm -r out");
    original
        .keys()
        .filter(|path| !restored.contains_key(*path))
        .map(|path| path.to_str().unwrap().parse().unwrap())
        .collect()
}

#[test]
fn extract_names_the_damaged_files_and_restores_the_others() {
    for level in [0, 1] {
        let (s, mut archive) = noise(6, 300_000, level);
        let at = position(&archive, &s.read("d/002")[1000..]);
        archive[at] ^= 1;
        s.write("a.hfa", &archive)
            .run("test a.hfa")
            .exits(1)
            .says("d/002: is damaged")
            .says("5 files");
        for words in ["extract a.hfa -C out", "extract - -C out"] {
            s.feed(words, &archive).exits(1).says("d/002: is damaged").says("1 problem");
            assert_eq!(lost(&s), [2]);
        }
        assert_eq!(s.run("cat a.hfa d/002").exits(1).stdout, b"");
        s.ok("cat a.hfa d/003");
    }
}

#[test]
fn a_long_file_with_one_bad_piece_is_not_left_in_part() {
    let (s, mut archive) = noise(2, 2 << 20, 0);
    let at = position(&archive, &s.read("d/000")[1_500_000..]);
    archive[at] ^= 1;
    s.write("a.hfa", &archive).run("extract a.hfa -C out").exits(1).says("d/000: is damaged");
    assert_eq!(lost(&s), [0]);
    assert!(
        s.read("d/000")
            .starts_with(&s.run("cat a.hfa d/000").exits(2).says("d/000 is damaged").stdout)
    );
}

#[test]
fn salvage_restores_everything_when_the_index_or_the_header_is_destroyed() {
    for level in [0, 3] {
        let (s, archive) = noise(40, 30_000, level);
        let index = frames(&archive).unwrap().into_iter().find(|frame| frame.kind == 2).unwrap();
        for stretch in [index.payload, index.start..archive.len(), 0..18] {
            let mut damaged = archive.clone();
            damaged[stretch].fill(0);
            s.write("a.hfa", &damaged).run("extract a.hfa -C out").exits(2).says("--salvage");
            for words in ["extract --salvage a.hfa -C out", "extract --salvage - -C out"] {
                s.feed(words, &damaged).exits(1).says("the archive is damaged");
                assert!(lost(&s).is_empty());
            }
        }
    }
}

#[test]
fn salvage_restores_every_file_before_a_cut() {
    let (s, archive) = noise(40, 30_000, 0);
    let cut = &archive[..position(&archive, &s.read("d/025")) + 100];
    s.write("a.hfa", cut).run("list a.hfa").exits(2).says("a.hfa is cut off");
    for words in ["extract --salvage a.hfa -C out", "extract --salvage - -C out"] {
        s.feed(words, cut).exits(1).says("d/025: is damaged");
        assert_eq!(lost(&s), (25..40).collect::<Vec<_>>());
    }
    let (s, archive) = noise(40, 30_000, 1);
    s.write("a.hfa", &archive[..archive.len() - 20_000])
        .run("extract --salvage a.hfa -C out")
        .exits(1);
    assert_eq!(lost(&s), (34..40).collect::<Vec<_>>(), "only the last section is lost");
}

#[test]
fn a_zeroed_stretch_costs_only_its_files_and_without_the_index_its_frames() {
    let (s, mut archive) = noise(60, 30_000, 0);
    let stretch = position(&archive, &s.read("d/015"))..position(&archive, &s.read("d/018")) + 1;
    archive[stretch].fill(0);
    s.write("a.hfa", &archive).run("extract --salvage a.hfa -C out").exits(1);
    assert_eq!(lost(&s), [15, 16, 17, 18]);
    s.write("a.hfa", &archive[..archive.len() - 1]).run("extract --salvage a.hfa -C out").exits(1);
    assert_eq!(lost(&s), (15..34).collect::<Vec<_>>());
}

#[test]
fn salvage_names_links_and_long_files_whose_content_is_lost() {
    let (s, _) = noise(3, 1 << 20, 0);
    let mut archive = s.sh("ln d/000 d/100; ln d/002 d/102; hufar create d -").stdout;
    let frames = frames(&archive).unwrap();
    [1, 4].into_iter().for_each(|at| archive[frames[at].start] = 0);
    s.write("a.hfa", &archive[..archive.len() - 1]);
    s.run("extract --salvage a.hfa -C out")
        .exits(1)
        .says("d/001: is damaged")
        .says("d/100: is damaged");
    assert_eq!(lost(&s), [0, 1, 100]);
}

#[test]
fn salvage_does_not_take_a_stored_archives_frames_for_its_own() {
    let (s, inner) = noise(3, 400_000, 0);
    let mut outer =
        s.write("inner.hfa", &inner).write("last", "x").ok("create inner.hfa last -").stdout;
    assert!(
        position(&outer, &inner[frames(&inner).unwrap()[1].start..]) > 0,
        "the inner frames lie there raw"
    );
    outer[18..42].fill(0);
    outer.pop();
    s.write("a.hfa", outer).run("extract --salvage a.hfa -C out").exits(1);
    assert_eq!(s.found("out"), "last");
}

#[test]
fn a_newer_format_is_named_even_by_salvage() {
    let s = Sandbox::new();
    let rest = &forge::archive(&[])[18..];
    s.write("3.hfa", [&forge::header(3, 0), rest].concat())
        .write("f.hfa", [&forge::header(1, 4), rest].concat());
    for command in ["list", "extract --salvage"] {
        s.run(&format!("{command} 3.hfa"))
            .exits(2)
            .says("format version 3, which is newer")
            .says("upgrade");
        s.run(&format!("{command} f.hfa")).exits(2).says("features (0x4)");
    }
}

#[test]
fn salvage_uses_the_index_when_the_first_sector_is_lost() {
    let (s, mut archive) = noise(40, 30_000, 0);
    let first = position(&archive, &s.read("d/000"));
    archive[..=first].fill(0);
    s.write("a.hfa", &archive)
        .run("extract --salvage a.hfa -C out")
        .exits(1)
        .says("d/000: is damaged");
    assert_eq!(lost(&s), [0]);
}
