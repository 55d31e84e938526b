//! Look-ups: a few entries through the locator, without the rest of the index.

use std::collections::BTreeSet;
use std::io::Read;

use hufar::{Archive, Archiver, Entry, Lookup, Source};

use crate::support::forge::{self, Body, Records, page};
use crate::support::plain::{self, frames};
use crate::support::random::Random;
use crate::support::sandbox::Sandbox;

/// Many frames, with names that sort differently as paths and as bytes, and references among them.
fn tree() -> Sandbox {
    let (s, random) = (Sandbox::in_memory(), &mut Random(1));
    for directory in ["a", "a/b", "a-b", "a.b", "a0", "z/y/x"] {
        (0..150).for_each(|at| _ = s.write(format!("d/{directory}/{at}"), random.text(at * 9)));
    }
    s.write("d/a/long", random.text(9 << 20)).write("d/a/[1]", "class");
    s.sh("cd d; cp a/long z/copy; ln z/copy z/y/link; cp a/7 z/7; ln a0/9 z/9; ln -s ../a z/s
        ln -P z/s z/y/s; truncate -s 3M a0/holes; echo end >> a0/holes; chmod 750 z z/y");
    s
}

fn described(entry: &Entry) -> String {
    let facts = (entry.size(), entry.crc32(), entry.mode(), entry.modified(), entry.owner());
    format!("{entry:?} {facts:?} {:?} {:?}", entry.link_target(), entry.method())
}

#[track_caller]
fn assert_finds_what_the_whole_index_does(s: &Sandbox, name: &str) {
    s.ok(&format!("test {name}"));
    let (whole, lookup) =
        (Archive::open(s.path(name)).unwrap(), Lookup::open(s.path(name)).unwrap());
    for entry in whole.entries() {
        let path = entry.path();
        assert_eq!(lookup.entry(&path).unwrap().as_ref().map(described), Some(described(&entry)));
        assert!(lookup.entry(path.join("none")).unwrap().is_none());
        if entry.size() > 0 && entry.size() < 1 << 30 {
            let mut content = Vec::new();
            lookup.read(&path).unwrap().read_to_end(&mut content).unwrap();
            assert_eq!(crc32fast::hash(&content), entry.crc32());
        } else if entry.kind() == hufar::EntryKind::Directory {
            let below = whole.entries().filter(|it| it.path().parent().unwrap().starts_with(&path));
            let (mut below, found) = (Vec::from_iter(below), lookup.entries_below(&path).unwrap());
            below.sort_by_key(hufar::Entry::path);
            assert!(found.iter().map(described).eq(below.iter().map(described)), "{path:?}");
        }
    }
    assert_eq!(lookup.entries_below(".").unwrap().len(), whole.entries().count());
}

#[test]
fn a_look_up_finds_what_the_whole_index_does_in_any_stored_order() {
    let s = tree();
    s.sh("hufar create d 0.hfa; hufar create -1 d/z d/a0 d/a d/a.b 1.hfa
        find d | shuf --random-source=d/a/long | tar --no-recursion -cT - | hufar convert - tar.hfa
        cp 0.hfa new.hfa; for at in 1 2 3; do echo more | tee -a d/*/$at; hufar update d new.hfa; done
        hufar delete new.hfa d/a0/9 d/a/b");
    for name in ["0.hfa", "1.hfa", "tar.hfa", "new.hfa"] {
        assert_finds_what_the_whole_index_does(&s, name);
    }
    assert!(plain::read(&s.read("tar.hfa")).is_ok());
}

#[test]
fn released_archives_can_be_looked_up_and_changed() {
    for name in ["every-type", "chunks", "levels-9", "holes", "updated", "abandoned", "skippable"] {
        let s = Sandbox::new();
        let golden = format!("{}/tests/golden/{name}.hfa", env!("CARGO_MANIFEST_DIR"));
        s.write("a.hfa", std::fs::read(golden).unwrap()).write("added", "new");
        assert_finds_what_the_whole_index_does(&s, "a.hfa");
        let before = plain::read(&s.read("a.hfa")).unwrap();
        s.ok("update added a.hfa");
        assert_finds_what_the_whole_index_does(&s, "a.hfa");
        s.ok("delete a.hfa added");
        let after = plain::read(&s.read("a.hfa")).unwrap();
        let unnumbered = |(path, entry)| (path, plain::Entry { inode: 0, ..entry });
        assert!(before.into_iter().map(unnumbered).eq(after.into_iter().map(unnumbered)), "{name}");
    }
}

#[test]
fn a_selection_restores_the_same_with_the_locator_as_with_the_whole_index() {
    let s = tree();
    s.ok("create -1 d a.hfa");
    for (at, words) in [
        "d/z/y",
        "d/z/y/link d/z/9 ./d//a0/holes",
        "d/a/ d/a/7/ d/none",
        "d/a*/14?",
        "d/{z/y,a/b}/1*",
        "d/a/[1]",
        "d/a --exclude d/a/[1] --exclude d/z/7 --exclude d/z/none --exclude 1*",
        "d/z/y/x --strip-components 2",
    ]
    .into_iter()
    .enumerate()
    {
        // Salvage always reads the whole index.
        let [part, whole] = [("part", ""), ("whole", "--salvage")].map(|(out, flag)| {
            let outcome = s.run(&format!("extract -q {flag} a.hfa -C {out}{at} {words}"));
            let mut facts = s.facts(&format!("{out}{at}"));
            facts.pop_first();
            (outcome.status, outcome.stderr, facts)
        });
        assert!(!part.2.is_empty());
        assert_eq!(part, whole, "{words}");
    }
}

#[test]
fn a_look_up_reads_only_its_part_of_the_index() {
    let s = tree();
    let mut archive = s.ok("create d -").stdout;
    let index = frames(&archive).unwrap().into_iter().find(|frame| frame.kind == 2).unwrap();
    archive[index.payload.end - 1] ^= 1;
    s.write("a.hfa", archive).run("list a.hfa").exits(2).says("--salvage");
    assert!(Archive::open(s.path("a.hfa")).is_err());
    assert!(s.ok("cat a.hfa d/a/long").stdout == s.read("d/a/long"));
    s.ok("extract a.hfa -C out d/a/b");
    s.assert_same("d/a/b", "out/d/a/b");
    s.run("cat a.hfa d/z/y/x/99").exits(2).says("a catalog fails its checksum");
}

#[test]
fn long_paths_make_a_tall_locator_and_long_files_cross_index_frames() {
    let (s, random, mut tar) =
        (Sandbox::in_memory(), &mut Random(2), tar::Builder::new(Vec::new()));
    let mut numbers: Vec<_> = (0..3000).collect();
    (1..numbers.len()).for_each(|at| numbers.swap(at, random.below(at + 1)));
    // Half of them differ only after the length of a key.
    let path = |at: usize| format!("{}/{at}", vec!["n".repeat(200); 4 + at % 2 * 2].join("/"));
    for &at in &numbers {
        let mut header = tar::Header::new_gnu();
        header.set_size(4);
        tar.append_data(&mut header, path(at), &(at as u32).to_le_bytes()[..]).unwrap();
    }
    let archive = s.feed("convert - -", &tar.into_inner().unwrap()).exits(0).stdout;
    let root = frames(&archive).unwrap().into_iter().rfind(|frame| frame.kind == 4).unwrap();
    assert!(archive[root.payload.start] >= 2 && plain::read(&archive).is_ok());
    let lookup = Lookup::open(s.write("a.hfa", archive).path("a.hfa")).unwrap();
    s.ok("test a.hfa");
    for at in (0..3000).step_by(7) {
        let crc = lookup.entry(path(at)).unwrap().unwrap().crc32();
        assert_eq!(crc, crc32fast::hash(&(at as u32).to_le_bytes()));
    }

    let mut all = vec![Records::default().entry(2, "f").numbers(&[0]).frame()];
    all.extend(vec![Records::from(1).numbers(&[9, 0]).piece(b"x").frame(); 2500]);
    all.insert(1000, forge::Frame { kind: 128, ..Default::default() });
    all.push(Records::from(1).numbers(&[10, 0]).file("g", "!").frame());
    let body = Body::new(2, &all, &all);
    let leaf = page(0, &[("", &[body.places[0], body.places[2502]])]);
    s.write("b.hfa", body.located([leaf])).ok("test b.hfa");
    assert_eq!(s.ok("cat b.hfa f g").text(), "x".repeat(2500) + "!");
}

#[test]
fn no_flipped_bit_passes_the_test_or_misleads_a_look_up() {
    let (s, archiver) = (Sandbox::in_memory(), Archiver::new().threads(1));
    s.write("a", "first").write("b", "second").sh("hufar create a a.hfa; hufar update b a.hfa");
    let (archive, mut outcomes) = (s.read("a.hfa"), BTreeSet::new());
    for bit in 0..8 * archive.len() {
        let mut damaged = archive.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        let path = s.renew("bad.hfa", &damaged).path("bad.hfa");
        for source in [Source::file(&path), Source::reader(&damaged[..])] {
            assert!(!archiver.verify(source).is_ok_and(|report| report.is_clean()), "bit {bit}");
        }
        for salvage in [false, true] {
            let mut out = Vec::new();
            let report = archiver.cat(Source::file(&path).salvage(salvage), ["b"], &mut out);
            let is_clean = report.is_ok_and(|report| report.is_clean());
            assert!(out == b"second" || out.is_empty() && !is_clean, "bit {bit}");
            outcomes.insert((is_clean, out.is_empty()));
        }
    }
    assert_eq!(outcomes.len(), 3);
}

#[test]
fn a_forged_locator_yields_nothing_that_the_frames_do_not_say_and_fails_the_test() {
    let real = [Records::default().file("a", "1").frame(), Records::from(1).file("b", "2").frame()];
    let body = || Body::new(2, &real, &real);
    let [a, b] = body().places[..] else { unreachable!() };
    let first_page = body().append(4, Vec::new());
    let (to_first, leaf) = ([(first_page, 0)], page(0, &[("", &[a, b])]));
    for (pages, status) in [
        (vec![page(0, &[("", &[a])])], 1),
        (vec![page(0, &[("", &[a, b]), ("a", &[b]), ("aa", &[a])])], 1),
        (vec![page(0, &[("", &[a, (b.0, a.1)])])], 2),
        (vec![page(0, &[("", &[a, (b.0, b.0)])])], 2),
        (vec![page(0, &[("", &[a, (u64::MAX, u64::MAX)])])], 2),
        (vec![page(0, &[("b", &[b]), ("a", &[a])])], 2),
        (vec![page(1, &[("", &to_first)])], 2),
        (vec![leaf.clone(), page(2, &[("", &to_first)])], 2),
        (vec![leaf.clone(), page(1, &[("", &to_first), ("b", &to_first)])], 2),
    ] {
        let (s, archive) = (Sandbox::new(), body().located(pages));
        assert_eq!(s.write("a.hfa", &archive).run("cat a.hfa b").exits(status).stdout, b"");
        for words in ["test a.hfa", "test -"] {
            s.feed(words, &archive).exits(1).says("locator");
        }
        assert!(plain::read(&archive).is_err());
        assert_eq!(s.ok("extract a.hfa -C out").status, 0);
        assert_eq!(s.read("out/b"), b"2");
    }
}

#[test]
fn a_look_up_holds_the_index_against_the_frame_and_keeps_the_rules_on_paths() {
    let new = Records::default;
    let (real, listed) = (new().symlink("l", "good").frame(), new().symlink("l", "evil").frame());
    let s = Sandbox::new();
    s.write("a.hfa", Body::new(2, &[real], &[listed]).all_located());
    s.run("extract a.hfa -C out l").exits(2).says("the index and the frames disagree");
    assert!(Lookup::open(s.path("a.hfa")).unwrap().entry("l").is_err());

    let second = || Records::from(1);
    for (all, rule) in [
        ([new().file("a/b", "1"), second().file("a/b", "2")], "occurs twice"),
        ([new().symlink("a", ".."), second().file("a/b", "2")], "not a directory"),
        ([new().entry(0, "c"), second().file("a/b/../../../x", "2")], "`..` component"),
        ([new().entry(0, "c"), second().entry(8, "a/b").numbers(&[1])], "names a directory"),
        ([new().entry(0, "c"), Records::from(9).entry(3, "a/b").numbers(&[2])], "disagree"),
        ([new().entry(2, "a/b").numbers(&[0]), second().entry(2, "c").numbers(&[0])], "interrupts"),
        ([new().entry(2, "a/b").numbers(&[0]), second()], "never finished"),
    ] {
        let all = all.map(Records::frame);
        s.write("a.hfa", Body::new(2, &all, &all).all_located());
        s.run("extract a.hfa -C out a/b").exits(2).says(rule);
        assert!(!s.has("out"));
    }
}

#[test]
fn chains_of_copies_are_followed_and_a_large_selection_takes_the_whole_index() {
    let mut all = vec![Records::default().file("0/0", "x").frame()];
    for frame in 0..2 {
        let copy = |records: Records, at| records.entry(3, format!("1/{at}")).numbers(&[1]);
        all.push(
            (frame * 40_000..(frame + 1) * 40_000)
                .fold(Records::from(1 + frame * 40_000), copy)
                .frame(),
        );
    }
    let s = Sandbox::new();
    s.write("a.hfa", Body::new(2, &all, &all).all_located());
    assert_eq!(s.ok("cat a.hfa 1/900").text() + &s.ok("cat a.hfa 1/79999").text(), "xx");
    assert_eq!(Lookup::open(s.path("a.hfa")).unwrap().entries_below("1").unwrap().len(), 80_000);
}

#[test]
fn a_damaged_locator_is_named_and_costs_nothing() {
    let s = tree();
    let mut archive = s.ok("create d -").stdout;
    let frames = plain::frames(&archive).unwrap();
    archive[frames.iter().rfind(|frame| frame.kind == 4).unwrap().payload.start] ^= 1;
    s.write("a.hfa", &archive).run("test a.hfa").exits(1).says("damaged at byte");
    assert!(s.run("cat a.hfa d/a/long").exits(1).stdout == s.read("d/a/long"));
    s.run("update -n d a.hfa").exits(1).says("damaged at byte");
    s.sh("hufar update d a.hfa; hufar test a.hfa").says("is rebuilt");
    // The index still stands in for a frame's head.
    archive[frames[1].start + 5] ^= 1;
    s.write("a.hfa", &archive).run("extract a.hfa -C out").exits(1);
    s.assert_same("d", "out/d");
    s.sh("hufar delete a.hfa d/z; hufar test a.hfa");
}

#[test]
fn a_file_with_repeats_needs_only_its_own_and_their_sources_catalogs() {
    let (s, mut random) = (Sandbox::in_memory(), Random(5));
    let (old, newer) = (random.bytes(700_000), random.bytes(700_000));
    let last = [&random.bytes(600_000)[..], &newer].concat();
    s.write("d/a", &old).write("d/b", [&newer[..], &old].concat()).write("d/z", &last);
    s.sh("mkdir d/m; cd d/m; touch $(seq 2000) unrelated; cd ../..; hufar create --dedup d a.hfa");
    for change in ["test a.hfa", "delete a.hfa d/b"] {
        s.ok(change);
        let mut archive = s.read("a.hfa");
        let frames = plain::frames(&archive).unwrap();
        let heads = frames.iter().take_while(|it| it.kind == 1).map(|it| it.catalog.end - it.start);
        let index = frames.iter().find(|it| it.kind == 2).unwrap().payload.start;
        archive[index + heads.sum::<usize>() / 2] ^= 1;
        s.write("b.hfa", archive).run("list b.hfa").exits(2);
        assert!(s.ok("cat b.hfa d/z").stdout == last);
    }
}
