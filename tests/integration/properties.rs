//! Seeded searches for what the other tests did not think of.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use hufar::huffman::Encoder;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::random::Random;
use crate::support::sandbox::Sandbox;
use crate::support::{plain, probes};

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn content(random: &mut Random, len: usize) -> Vec<u8> {
    let alphabet = 1 + random.below(256);
    match random.below(4) {
        0 => random.bytes(len),
        1 => random.skewed(len, alphabet),
        _ => random.text(len),
    }
}

/// Adds an entry to `d` for each seed. A seed picks its parent, its kind and all else.
fn grow(s: &Sandbox, seeds: &[u64]) {
    let (mut directories, mut files) =
        (vec![s.write("d/first", "x").path("d")], vec![s.path("d/first")]);
    for &seed in seeds {
        let random = &mut Random(seed);
        let name: Vec<u8> =
            (0..1 + random.below(12)).map(|_| b"ab\xff *[\n-"[random.below(8)]).collect();
        let path: PathBuf =
            directories[random.below(directories.len())].join(OsStr::from_bytes(&name));
        let (earlier, bits) = (files[random.below(files.len())].clone(), random.below(21));
        let len = random.below(1 << bits);
        match random.below(9) {
            _ if path.symlink_metadata().is_ok() => continue,
            0 | 1 => std::fs::create_dir(&path).map(|()| directories.push(path.clone())).unwrap(),
            2 => std::os::unix::fs::symlink(OsStr::from_bytes(&name), &path).unwrap(),
            3 => std::fs::hard_link(earlier, &path).unwrap(),
            4 => std::fs::copy(earlier, &path).map(|_| files.push(path.clone())).unwrap(),
            5 => std::fs::File::create(&path)
                .unwrap()
                .write_all_at(b"after a hole", len as u64)
                .unwrap(),
            _ => {
                s.write(&path, content(random, len))
                    .chmod(&path, 0o600 | random.below(0o200) as u32);
                files.push(path.clone());
            }
        }
        s.set_time(
            &path,
            random.below(1 << 32) as i64 - (1 << 30),
            random.below(1_000_000_000) as i64,
        );
    }
}

fn mutate(random: &mut Random, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..=random.below(3) {
        let at = random.below(bytes.len());
        bytes[at] = [0, 1, 0x7f, 0xff, bytes[at].wrapping_add(1), bytes[at] ^ 1 << random.below(8)]
            [random.below(6)];
    }
    bytes
}

proptest! {
    #![proptest_config(seeded(30))]

    #[test]
    fn random_trees_come_back_after_create_and_after_update(before in vec(any::<u64>(), 0..40), after in vec(any::<u64>(), 0..10), level in 0..10u8) {
        let s = Sandbox::new();
        grow(&s, &before);
        s.sh(&format!("hufar create --level {level} d - | tee a.hfa | hufar extract - -C piped"));
        s.assert_same("d", "piped/d");
        grow(&s, &after);
        s.sh("hufar update d a.hfa; hufar extract a.hfa -C out; hufar convert a.hfa - | hufar convert - b.hfa; hufar diff b.hfa");
        s.assert_same("d", "out/d");
        prop_assert_eq!(plain::read(&s.read("a.hfa")).unwrap().len(), s.facts("d").len());
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_tier_agrees_with_the_plain_decoder(seed: u64, bits in 0..17usize) {
        let random = &mut Random(seed);
        let len = random.below(2 << bits);
        let packed = Encoder::new().encode(&content(random, len)).to_vec();
        probes::huffman(&packed);
        probes::huffman(&mutate(random, &packed));
    }

    #[test]
    fn every_level_agrees_with_the_plain_decoder(seed: u64, len in 0..30_000usize) {
        probes::lz_round_trip(&content(&mut Random(seed), len));
    }
}

fn small_tree() -> Sandbox {
    let (s, text) = (Sandbox::new(), Random(1).text(900));
    s.write("d/a", &text[..300]).write("d/sub/b", &text).write("d/sub/c", &text).fifo("d/p");
    s.sh("ln d/a d/h; ln -s ../a d/sub/s; truncate -s 9000 d/holes; echo end >> d/holes");
    s.set_attribute("d/a", "user.k", b"v");
    s.facts("d").keys().for_each(|path| s.set_time(s.path("d").join(path), 1_700_000_000, 5));
    s
}

#[test]
fn mutated_archives_with_repaired_crcs_are_read_as_the_plain_reader_reads_them() {
    let (s, random) = (small_tree(), &mut Random(2));
    for level in [0, 3] {
        let archive = s.ok(&format!("create --level {level} d -")).stdout;
        let index =
            plain::frames(&archive).unwrap().into_iter().find(|frame| frame.kind == 2).unwrap();
        assert!(probes::repair(&archive)[18..] == archive[18..] && probes::archive(&archive));
        let sound = (0..1200)
            .filter(|_| probes::archive(&probes::repair(&mutate(random, &archive[..index.start]))))
            .count();
        assert!((50..1100).contains(&sound), "{sound} of the mutants are sound");
    }
}

#[test]
#[cfg_attr(hufar_portable, ignore = "it needs holes, which give its tree several frames")]
fn mutated_archives_with_a_locator_are_looked_up_as_the_plain_reader_reads_them() {
    let (s, random) = (small_tree(), &mut Random(4));
    let archive = s.sh("hufar create -3 d -").stdout;
    let frames = plain::frames(&archive).unwrap();
    assert!(frames.iter().any(|frame| frame.kind == 4) && probes::archive(&archive));
    let parts = frames.iter().map(|it| if it.kind == 4 { &it.payload } else { &it.catalog });
    let parts: Vec<_> = parts.filter(|part| !part.is_empty()).collect();
    let mut mutant = || {
        let (part, mut bytes) = (parts[random.below(parts.len())].clone(), archive.clone());
        bytes[part.clone()].copy_from_slice(&mutate(random, &archive[part]));
        probes::repair(&bytes)
    };
    let sound = (0..600).filter(|_| probes::archive(&mutant())).count();
    assert!((20..550).contains(&sound), "{sound} of the mutants are sound");
}

#[test]
fn mutated_blocks_and_tar_files_do_no_harm() {
    let (s, random) = (small_tree(), &mut Random(3));
    let archive = s.ok("create --level 5 d/sub/b -").stdout;
    let block = &archive[plain::frames(&archive).unwrap()[0].payload.clone()];
    (0..3000).for_each(|_| probes::lz_block(&mutate(random, block)));
    for format in ["gnu", "posix --xattrs"] {
        let tar = s.sh(&format!("tar -b1 --format={format} -Scf - d")).stdout;
        (0..1000).for_each(|_| probes::tar(&mutate(random, &tar)));
    }
}
