//! One suite, run on every tier that the CPU has.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::strip::STRIP;
use super::*;
use crate::base::bytes::Buffer;
use crate::sample::Random;

fn cost(text: &str) -> u128 {
    let counts = Counts::of(text.as_bytes());
    Code::from_counts(&counts).payload_bits(&counts)
}

/// The textbook algorithm: the cost is the sum of all merged weights.
fn priority_queue_cost(counts: &[u64; 256]) -> u128 {
    let used = counts.iter().filter(|&&count| count > 0);
    let mut queue: BinaryHeap<_> = used.map(|&count| Reverse(u128::from(count))).collect();
    let mut cost = 0;
    while let (Some(Reverse(a)), Some(Reverse(b))) = (queue.pop(), queue.pop()) {
        cost += a + b;
        queue.push(Reverse(a + b));
    }
    cost
}

fn fibonacci(len: usize) -> [u64; 256] {
    let mut counts = [0; 256];
    for at in 0..len {
        counts[at] = if at < 2 { 1 } else { counts[at - 1] + counts[at - 2] };
    }
    counts
}

fn is_complete(code: &Code) -> bool {
    tree::Tree::new().build(code).is_ok()
}

/// Checks that all tiers write the same bytes and read them back, and returns those bytes.
fn round_trip(input: &[u8]) -> Vec<u8> {
    round_trip_through(input, |encoder| encoder.encode(input).to_vec())
}

fn round_trip_through(input: &[u8], encode: impl Fn(&mut Encoder) -> Vec<u8>) -> Vec<u8> {
    let packed = encode(&mut Encoder::with_tier(Tier::Scalar).unwrap());
    for tier in Tier::available() {
        let again = encode(&mut Encoder::with_tier(tier).unwrap());
        assert!(again == packed, "{tier} encodes {} bytes differently", input.len());
        let mut decoder = Decoder::with_tier(tier).unwrap();
        let plain = decoder.decode(&packed, input.len()).unwrap();
        assert!(plain == input, "{tier} decodes {} bytes wrongly", input.len());
    }
    packed
}

#[test]
fn the_vector_tier_of_this_architecture_is_under_test() {
    let tiers: Vec<_> = Tier::available().collect();
    println!("tiers under test: {tiers:?}");
    assert_eq!(tiers.last(), Some(&Tier::Scalar));
    assert_eq!(tiers.contains(&Tier::Neon), cfg!(target_arch = "aarch64"));
}

#[test]
fn known_texts_cost_their_known_bits() {
    assert_eq!(cost("BCAADDDCCACACAC"), 28);
    assert_eq!(cost("alexandru"), 27);
    assert_eq!(cost("abca"), 6);
    assert_eq!(cost("abcaabccabda"), 23);
    assert_eq!(cost("this is an example for huffman encoding"), 157);
}

#[test]
fn codes_are_canonical() {
    let code = Code::from_counts(&Counts::of(b"BCAADDDCCACACAC"));
    let codes = b"CABD".map(|byte| (code.length(byte), code.bits(byte)));
    assert_eq!(codes, [(1, 0b0), (2, 0b10), (3, 0b110), (3, 0b111)]);
}

#[test]
fn cost_equals_that_of_a_priority_queue() {
    let mut random = Random(1);
    for _ in 0..2000 {
        let (used, spread) = (2 + random.below(255), 1 + random.below(13));
        let mut counts = [0; 256];
        for count in &mut counts[..used] {
            let bits = random.below(spread);
            *count = 1 + random.below(1 << bits) as u64;
        }
        counts.rotate_left(random.below(256));
        let code = Code::from_counts(&counts.into());
        assert_eq!(code.payload_bits(&counts.into()), priority_queue_cost(&counts));
        assert!(is_complete(&code));
    }
}

#[test]
fn limited_lengths_are_as_cheap_as_an_exhaustive_search() {
    fn search(weights: &[u32], longest: usize, limit: usize, space: usize) -> Option<u32> {
        let Some((&weight, rest)) = weights.split_first() else { return Some(0) };
        let with = |length: usize| {
            let space = space.checked_sub(1 << (limit - length))?;
            Some(weight * length as u32 + search(rest, length, limit, space)?)
        };
        (1..=longest).filter_map(with).min()
    }
    let mut random = Random(2);
    for _ in 0..300 {
        let (len, limit) = (2 + random.below(10), 4 + random.below(2));
        let mut weights: Vec<u32> = (0..len).map(|at| 1 + random.below(1 << at) as u32).collect();
        weights.sort();
        let lengths = lengths::package_merge(&weights, limit);
        let cost = weights.iter().zip(lengths).map(|(w, l)| w * u32::from(l)).sum();
        assert_eq!(Some(cost), search(&weights, limit, limit, 1 << limit));
        assert!(is_complete(&Code { lengths }) && usize::from(lengths[0]) <= limit);
    }
}

#[test]
fn fibonacci_counts_stop_at_the_length_limit() {
    for len in [26, 40, 90] {
        let code = Code::from_counts(&fibonacci(len).into());
        assert_eq!(code.lengths.iter().max(), Some(&24));
        assert!(is_complete(&code));
    }
}

#[test]
fn counts_past_32_bits_do_not_wrap() {
    let mut counts = [u64::MAX; 256];
    assert_eq!(Code::from_counts(&counts.into()).lengths, [8; 256]);
    counts = [0; 256];
    counts[..3].copy_from_slice(&[1 << 32, 2, 3]);
    let code = Code::from_counts(&counts.into());
    assert_eq!(code.payload_bits(&counts.into()), (1 << 32) + 10);
}

#[test]
fn empty_input_and_one_distinct_byte_need_no_table() {
    assert_eq!(round_trip(b""), [0]);
    assert_eq!(round_trip(&[7; 100]), [100, 1, 7]);
    assert_eq!(cost("aaaa"), 0);
}

#[test]
fn data_that_would_not_shrink_is_stored_raw() {
    assert_eq!(round_trip(b"abc"), b"\x03\x00abc");
    assert_eq!(round_trip(&Random(3).bytes(100_000)).len(), 100_004);
}

#[test]
fn every_length_round_trips_across_vector_and_strip_boundaries() {
    let data = Random(4).skewed(2 * STRIP + 70, 12);
    let near = |len: usize| len - 66..len + 66;
    for len in (0..600).chain(near(3968)).chain(near(STRIP)).chain(near(2 * STRIP)) {
        round_trip(&data[..len]);
    }
}

#[test]
fn flat_codes_of_every_width_round_trip() {
    for width in 1..=7 {
        for len in 4000..4009 {
            let data: Vec<u8> = (0..len).map(|at| 255 - (at * 37 % (1 << width)) as u8).collect();
            assert!(round_trip(&data).len() < len * width / 8 + 40);
        }
    }
}

#[test]
fn all_256_bytes_and_the_deepest_tree_round_trip() {
    let mut random = Random(5);
    for alphabet in [3, 20, 100, 256] {
        let mut data = random.skewed(90_000, alphabet);
        data.extend(0..=255);
        assert!(round_trip(&data).len() < data.len());
    }
    let counts = fibonacci(28);
    let mut data: Vec<u8> = (0..28).flat_map(|b| vec![b; counts[b as usize] as usize]).collect();
    (1..data.len()).for_each(|at| data.swap(at, random.below(at + 1)));
    round_trip(&data);
    // Only exact counts give so deep a tree, and a grain of this length is not sampled.
    let packed = round_trip_through(&data, |encoder| {
        let mut packed = Buffer::default();
        packed.varint(data.len() as u64);
        encoder.write_stream(&data, Grain { len: 128 << 10, ..Grain::COARSE }, &mut packed);
        packed.to_vec()
    });
    let mut decoder = Decoder::new();
    decoder.trace = Some(Vec::new());
    decoder.decode(&packed, data.len()).unwrap();
    let Coding::Huffman(code) = &decoder.trace.unwrap()[0][0].coding else { panic!("not coded") };
    assert_eq!(code.length(0), 24);
}

/// Long streams are counted from a sample, which misses most bytes that occur once.
#[test]
fn a_lone_byte_gets_a_code_wherever_it_is() {
    let mut random = Random(7);
    for mut data in [vec![b'a'; 2 * STRIP + 40], random.skewed(2 * STRIP + 40, 20)] {
        for at in (0..64).chain(STRIP - 8..STRIP + 8).chain(2 * STRIP - 8..data.len()) {
            let was = std::mem::replace(&mut data[at], random.below(256) as u8);
            round_trip(&data);
            data[at] = was;
        }
    }
}

#[test]
fn a_sampled_code_is_close_to_the_best_for_rows_of_any_length() {
    let mut random = Random(8);
    for row in [1, 2, 3, 8, 16, 24, 32, 40, 64, 80, 128, 256] {
        // Each column has its own few bytes, so a sample in step with the rows would miss most.
        let mut data = random.skewed(256 << 10, 4);
        for (at, byte) in data.iter_mut().enumerate() {
            *byte = byte.wrapping_add((at % row / 4 * 3) as u8);
        }
        let counts = Counts::of(&data);
        let best = Code::from_counts(&counts).payload_bits(&counts) as usize / 8;
        let packed = round_trip(&data).len();
        assert!(packed < best + best / 200 + 200, "rows of {row}: {packed} against {best}");
    }
}

#[test]
fn a_change_of_alphabet_gets_its_own_table() {
    let mut random = Random(6);
    let mut data = random.skewed(64 << 10, 16);
    let alone = round_trip(&data).len();
    data.extend(data.clone().iter().map(|byte| byte ^ 0x55));
    assert!(round_trip(&data).len() < 2 * alone + 20);
}

#[test]
fn invalid_tables_and_payloads_are_named() {
    // Three bytes; one chunk; fields of one bit; bytes 0 and 1 have length 1; bits 0, 1, 1.
    let good = [3, 2, 8, 1, 0, 0, 0, 0b11, 0b110];
    let with = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    let cases = [
        (with(0, 9), "the data is longer than the limit given"),
        (with(1, 3), "a chunk has an unknown kind"),
        (with(1, 4 << 2 | 2), "a chunk is longer than its stream"),
        (with(2, 6 << 3), "a code table has an invalid field width"),
        (with(7, 0b1), "the code lengths do not make a complete code"),
        (with(7, 0b111), "the code lengths do not make a complete code"),
        (with(8, 0b1110), "padding bits are not zero"),
        (vec![3, 2, 40, 1, 0, 0, 0, 25, 0, 0, 0, 0], "a code is longer than 24 bits"),
        (good[..8].to_vec(), "the data ends early"),
        ([&good[..], &[0]].concat(), "bytes are left over after the data"),
    ];
    for tier in Tier::available() {
        let mut decoder = Decoder::with_tier(tier).unwrap();
        assert_eq!(decoder.decode(&good, 8).unwrap(), [0, 1, 1]);
        for (packed, rule) in &cases {
            assert_eq!(decoder.decode(packed, 8), Err(Corrupt(rule)));
        }
    }
}
