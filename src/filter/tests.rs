//! Filters undo exactly, and are found where they pay.

use super::*;
use crate::sample::Random;

fn all() -> impl Iterator<Item = Filter> {
    (0..=255).filter_map(|byte| Filter::from_byte(byte).ok())
}

fn arrays(piece: &[u8]) -> Vec<(String, Range<usize>)> {
    let mut found = Vec::new();
    ArrayFinder::default().find(piece, &mut found, |_| true);
    found.into_iter().map(|it| (it.filter.to_string(), it.range)).collect()
}

#[test]
fn every_filter_has_one_byte_and_one_name() {
    let names = std::collections::BTreeSet::from_iter(all().map(|filter| filter.to_string()));
    assert_eq!(names.len(), 14);
    assert!(all().all(|filter| Filter::from_byte(filter.to_byte()) == Ok(filter)));
}

#[test]
fn every_filter_undoes_itself_at_any_length_and_place() {
    let (mut random, mut scratch) = (Random(1), Buffer::default());
    let tricky = [0xe8, 0x8b, 0x8d, 0x05, 0x00, 0xff, 0x94, 0x97, 0x90, 0x01];
    for len in (1..200).chain([1023, 1025, 4096, 4112, 9000]) {
        let dense = Vec::from_iter((0..8 * len + 9).map(|_| tricky[random.below(tricky.len())]));
        for (filter, original) in all()
            .flat_map(|it| [(it, dense.clone()), (it, random.bytes(8 * len + 9))])
            .collect::<Vec<_>>()
        {
            let start = len % 9;
            let stretch =
                Stretch { range: start..start + len * filter.planes().unwrap_or(1), filter };
            let mut piece = original.clone();
            stretch.apply_in_place(&mut piece, &mut scratch);
            assert!(len < 1000 || original != dense || piece != original, "{filter} does nothing");
            stretch.undo(&mut piece, &mut scratch);
            assert!(piece == original, "{filter}, {len}");
        }
    }
}

#[test]
fn numbers_are_found_behind_a_header_of_any_length() {
    let mut random = Random(2);
    let weights = Vec::from_iter((0..40_000).map(|_| random.bell()));
    let kinds: [(&str, Vec<u8>); 4] = [
        ("planes4", weights.iter().flat_map(|&it| (it as f32).to_le_bytes()).collect()),
        ("planes8", weights.iter().flat_map(|it| it.to_le_bytes()).collect()),
        ("planes2-delta2", random.stereo(40_000)),
        (
            "planes8-delta",
            (0..20_000u64).flat_map(|it| (it * 977 + (1 << 50)).to_le_bytes()).collect(),
        ),
    ];
    for (name, array) in kinds {
        for header in [0, 1, 2, 3, 5, 7, 44, 1001] {
            let found = arrays(&[random.text(header), array.clone()].concat());
            let [(filter, range)] = &found[..] else { panic!("{name}, {header}: {found:?}") };
            assert!(filter.starts_with(name), "{name}, {header}: {filter}");
            let width = usize::from(name.as_bytes()[6] - b'0');
            assert_eq!((range.start, range.end), (header % width, header + array.len()), "{name}");
        }
    }
}

#[test]
fn one_piece_may_mix_numbers_of_several_widths_with_text() {
    let mut random = Random(3);
    let halves =
        (0..100_001).flat_map(|_| (((random.bell() as f32).to_bits() >> 16) as u16).to_le_bytes());
    let mut piece: Vec<_> = halves.collect();
    piece.extend((0..50_000).flat_map(|_| (random.bell() as f32).to_le_bytes()));
    piece.extend(random.text(200_000));
    let found = arrays(&piece);
    let near = |at: usize, expected: usize| at.abs_diff(expected) <= 16 << 10;
    let [(first, halves), (second, singles)] = &found[..] else { panic!("{found:?}") };
    assert!(first.starts_with("planes2") && second.starts_with("planes4"), "{found:?}");
    assert!(near(halves.end, 200_002) && near(singles.end, 400_002) && singles.start % 4 == 2);
}

#[test]
fn text_noise_and_zeros_are_left_alone() {
    let mut random = Random(4);
    let japanese = "日本語の文書、日付と時間。─┼─\n".repeat(20_000).into_bytes();
    for piece in [random.text(1 << 20), random.bytes(1 << 20), vec![0; 1 << 20], japanese] {
        let mut code = Vec::new();
        find_code(&piece, &mut code);
        assert_eq!((arrays(&piece), code), (vec![], vec![]));
    }
}

#[test]
fn code_is_found_amid_other_bytes_and_its_calls_become_equal() {
    let mut random = Random(5);
    for (name, code) in [("x86", random.x86_code(60_000)), ("arm64", random.arm64_code(60_000))] {
        let mut piece = [random.text(40_960), code, random.text(50_000)].concat();
        let mut found = Vec::new();
        find_code(&piece, &mut found);
        let [stretch] = &found[..] else { panic!("{found:?}") };
        assert_eq!((&*stretch.filter.to_string(), &stretch.range), (name, &(40_960..102_400)));
        let distinct = |piece: &[u8]| {
            std::collections::BTreeSet::from_iter(piece[40_960..100_960].windows(4)).len()
        };
        let before = distinct(&piece);
        stretch.apply_in_place(&mut piece, &mut Buffer::default());
        assert!(distinct(&piece) < before / 2, "{name}");
    }
}
