//! Byte planes and the filters for machine code.

use serde_json::{Value, json};

use crate::support::random::Random;
use crate::support::sandbox::Sandbox;
use crate::support::{forge, plain, probes};

/// With `d`: arrays behind odd headers, under names that mislead, and code of both kinds.
fn mixed() -> Sandbox {
    let (s, mut random) = (Sandbox::new(), Random(1));
    let singles: Vec<_> = (0..200_000).flat_map(|_| (random.bell() as f32).to_le_bytes()).collect();
    s.write("d/arm", random.arm64_code(70_000))
        .write("d/notes.txt", [random.text(37), singles].concat())
        .write("d/sound", [random.text(45), random.stereo(30_000)].concat())
        .write("d/text.npy", random.text(70_000))
        .write("d/x86", [random.text(999), random.x86_code(70_000)].concat());
    s
}

fn column(s: &Sandbox, archive: &str, key: &str) -> Vec<Value> {
    s.listing(archive)[1..].iter().map(|entry| entry[key].clone()).collect()
}

#[test]
fn filters_are_chosen_by_content_and_come_back_exactly() {
    let s = mixed();
    s.assert_round_trips();
    for (level, method) in [(0, "huffman"), (1, "lz"), (3, "lz"), (9, "lz")] {
        s.ok(&format!("create -f -{level} d a.hfa"));
        let filters = column(&s, "a.hfa", "filters");
        let expected = [json!(["planes4-sign"]), json!(["planes2-delta2"]), json!([])];
        assert_eq!(filters[1..4], expected, "level {level}");
        assert!(level == 0 || filters[0] == json!(["arm64"]) && filters[4] == json!(["x86"]));
        assert!(column(&s, "a.hfa", "method").iter().all(|it| it == method));
        let ratios = column(&s, "a.hfa", "ratio");
        assert!(ratios[1].as_f64() < Some(0.84) && ratios[2].as_f64() < Some(0.4), "{ratios:?}");
        for (path, entry) in plain::read(&s.read("a.hfa")).unwrap().iter().skip(1) {
            assert!(entry.content() == s.read(str::from_utf8(path).unwrap()));
        }
    }
}

#[test]
fn every_tier_and_thread_count_filters_alike() {
    let s = mixed();
    for level in [0, 3] {
        let expected = s.ok(&format!("create -j1 -{level} d -")).stdout;
        for tier in hufar::huffman::Tier::available() {
            assert!(
                s.sh(&format!("HUFAR_SIMD={tier} hufar create -j3 -{level} d -")).stdout
                    == expected
            );
        }
    }
}

#[test]
fn listings_and_explanations_name_the_filter() {
    let s = mixed();
    for (level, method, role) in [(0, "huffman", "content"), (3, "lz", "literals")] {
        s.ok(&format!("create -f -{level} d a.hfa"));
        assert!(
            s.ok("list -l a.hfa d/sound").text().contains(&format!("{method}+planes2-delta2  d/"))
        );
        let tables: Value =
            serde_json::from_slice(&s.ok("explain --json a.hfa d/sound").stdout).unwrap();
        let is_second = |table: &&Value| table["filter"] == "planes2-delta2" && table["plane"] == 1;
        let at = tables["tables"].as_array().unwrap().iter().position(|it| is_second(&it)).unwrap();
        let text = s.ok(&format!("explain --table {} a.hfa d/sound", at + 1)).text();
        assert!(text.contains(&format!("{role} (plane 1 of planes2-delta2)")), "{text}");
    }
}

#[test]
fn a_deletion_keeps_the_filters_of_the_rest() {
    let s = mixed();
    for level in [0, 3] {
        s.ok(&format!("create -f -{level} d/text.npy d/sound d/x86 a.hfa"));
        s.sh("hufar delete a.hfa d/text.npy; hufar test a.hfa; hufar cat a.hfa d/sound | cmp - d/sound");
        assert_eq!(s.listing("a.hfa")[0]["filters"], json!(["planes2-delta2"]));
    }
}

#[test]
fn numbers_that_repeat_are_left_to_the_match_finder() {
    let (s, mut random) = (Sandbox::new(), Random(2));
    let values = Vec::from_iter((0..200).map(|_| random.bell().to_le_bytes()));
    s.write("d/few", Vec::from_iter((0..40_000).flat_map(|_| values[random.below(200)])));
    s.ok("create -3 d a.hfa");
    assert_eq!(column(&s, "a.hfa", "filters"), [json!([])]);
}

#[test]
fn a_filter_must_be_known_and_lie_in_one_piece() {
    let archive = |column: &[u8]| {
        let mut records = forge::Records::default().file("a", "aaaa").file("b", "bbbb");
        records.filters = column.into();
        records.archive()
    };
    assert!(probes::archive(&archive(&[0, 4, 4, 0, 2, 4])));
    let s = Sandbox::new();
    for (column, rule) in [
        (&[0, 4, 2][..], "unknown filter"),
        (&[0, 4, 16], "unknown filter"),
        (&[0, 3, 4], "does not fit"),
        (&[0, 0, 0], "does not fit"),
        (&[2, 4, 4], "does not fit"),
        (&[8, 2, 4], "does not fit"),
        (&[0xff, 0xff, 0xff, 0xff, 0x7f, 2, 4], "does not fit"),
        (&[0, 4], "ends early"),
    ] {
        assert!(!probes::archive(&archive(column)));
        s.renew("a.hfa", archive(column)).run("test a.hfa").says(rule);
    }
}

#[test]
fn arm64_code_is_found_behind_a_header_of_any_length() {
    let (s, code) = (Sandbox::new(), Random(1).arm64_code(70_000));
    (0..4).for_each(|len| _ = s.write(format!("{len}"), [&vec![1; len][..], &code].concat()));
    let packed = ["0", "1", "2", "3"].map(|name| s.ok(&format!("create -1 {name} -")).stdout);
    assert!(
        packed.iter().all(|it| it.len() < packed[0].len() * 21 / 20 && plain::read(it).is_ok())
    );
}

#[test]
fn shifted_copies_of_code_are_left_to_the_match_finder() {
    let (s, code) = (Sandbox::new(), Random(1).x86_code(200_001));
    s.write("once", &code).write("thrice", code.repeat(3));
    s.sh("hufar create -3 once 1.hfa; hufar create -3 thrice 3.hfa");
    assert_eq!(s.listing("1.hfa")[0]["filters"], json!(["x86"]));
    assert_eq!(s.listing("3.hfa")[0]["filters"], json!([]));
}

#[test]
fn counters_get_their_full_width() {
    let s = Sandbox::new();
    s.write("d/4", Vec::from_iter((0..100_000u32).flat_map(u32::to_le_bytes)));
    s.write("d/8", Vec::from_iter((0..100_000u64).flat_map(u64::to_le_bytes))).ok("create d a.hfa");
    let ratios = column(&s, "a.hfa", "ratio");
    assert!(ratios.iter().all(|it| it.as_f64() < Some(0.04)), "{ratios:?}");
}
