use super::*;
use crate::base::bytes::{Buffer, Corrupt};
use crate::huffman;
use crate::sample::Random;

fn levels() -> impl Iterator<Item = Level> {
    (1..=9).filter_map(Level::new).chain([Level::BEST])
}

fn pack(
    encoder: &mut Encoder,
    level: Level,
    block: &[u8],
    lens: &[usize],
) -> (Vec<u8>, Vec<usize>) {
    let mut out = Buffer::default();
    let layout = Layout { pieces: lens, planes: &[] };
    let shares = encoder.write(&mut huffman::Encoder::new(), level, block, layout, &mut out);
    assert_eq!(shares.iter().sum::<usize>(), out.len());
    (out.to_vec(), shares)
}

/// Decodes twice, into differently filled buffers, to show that no old bytes get through.
fn unpack(packed: &[u8], len: usize) -> Result<Vec<u8>, Corrupt> {
    let [first, second] = [0x00, 0xa5].map(|old| {
        let mut out = Buffer::default();
        out.room(len + 100).fill(old);
        Decoder::default()
            .read(
                &mut huffman::Decoder::new(),
                packed,
                len,
                len,
                &mut out,
                &mut Bookmark::default(),
            )
            .map(|()| out.to_vec())
    });
    assert!(first == second);
    first
}

fn round_trip(encoder: &mut Encoder, level: Level, block: &[u8]) -> usize {
    let (packed, _) = pack(encoder, level, block, &[block.len()]);
    assert!(unpack(&packed, block.len()).unwrap() == block, "level {level}, {} bytes", block.len());
    packed.len()
}

#[test]
fn short_blocks_of_every_length_round_trip() {
    let (text, mut encoder) = (Random(1).text(300), Encoder::default());
    for level in [1, 2, 3, 9].into_iter().filter_map(Level::new).chain([Level::BEST]) {
        for len in 1..300 {
            round_trip(&mut encoder, level, &text[..len]);
            round_trip(&mut encoder, level, &vec![0; len]);
        }
    }
}

#[test]
fn every_period_and_long_lengths_round_trip() {
    let mut random = Random(2);
    let mut block = Vec::new();
    for period in (1..70).chain([135, 136, 5000, 70_000]) {
        let len = 2 * period + (1 << random.below(15));
        block.extend(random.bytes(period).iter().cycle().take(len));
    }
    block.extend(vec![7; 1_200_000]);
    for level in levels() {
        assert!(round_trip(&mut Encoder::default(), level, &block) < 82_000);
    }
}

#[test]
fn matches_beat_huffman_alone_and_level_9_beats_level_1() {
    let text = Random(3).text(1_200_000);
    let sizes =
        [1, 9].map(|level| round_trip(&mut Encoder::default(), Level::new(level).unwrap(), &text));
    let alone = huffman::Encoder::new().encode(&text).len();
    assert!(alone / 2 > sizes[0] && sizes[0] > sizes[1], "{alone}, {sizes:?}");
}

#[test]
fn output_does_not_depend_on_the_block_before() {
    let mut random = Random(4);
    let (before, block) =
        (random.text(90_000), [random.text(50_000), random.bytes(90_000)].concat());
    for level in levels() {
        let mut used = Encoder::default();
        pack(&mut used, level, &before, &[before.len()]);
        let lens = [block.len()];
        assert!(
            pack(&mut used, level, &block, &lens)
                == pack(&mut Encoder::default(), level, &block, &lens)
        );
    }
}

#[test]
fn noise_hardly_grows_and_its_repeat_is_found() {
    let noise = Random(5).bytes(700_000);
    for level in levels() {
        assert!(round_trip(&mut Encoder::default(), level, &noise) < 700_100);
        assert!(round_trip(&mut Encoder::default(), level, &noise.repeat(2)) < 702_000);
    }
}

#[test]
fn shares_follow_what_each_piece_costs() {
    let block = [Random(6).bytes(20_000), vec![0; 20_000]].concat();
    let (_, shares) = pack(&mut Encoder::default(), Level::FASTEST_MATCHING, &block, &[20_000; 2]);
    assert!(shares[0] > 19_900 && shares[1] < 100, "{shares:?}");
}

/// One section whose streams are raw chunks.
fn section(size: u8, streams: [&[u8]; 5], bits: &[u8]) -> Vec<u8> {
    let mut bytes = vec![size];
    bytes.extend([0, 1, 3, 4].map(|index| streams[index].len() as u8));
    streams
        .iter()
        .filter(|stream| !stream.is_empty())
        .for_each(|stream| bytes.extend([&[0], *stream].concat()));
    [&bytes[..], &[bits.len() as u8], bits].concat()
}

#[test]
fn a_sequence_that_breaks_a_rule_is_named() {
    // Two literals, then four bytes from two back: offset code 4 with no plain bits.
    let (token, offset) = (2 | 1 << 3, 4);
    assert_eq!(
        unpack(&section(6, [b"ab", &[token], &[offset], b"", b""], b""), 6).unwrap(),
        b"ababab"
    );
    // The same, as a step of -2 from the second recent offset, which is 4.
    assert_eq!(
        unpack(&section(6, [b"ab", &[token], &[103], b"", b""], &[1]), 6).unwrap(),
        b"ababab"
    );
    let cases = [
        (section(6, [b"ab", &[token], &[5], b"", b""], b""), "a match starts before its block"),
        (section(6, [b"ab", &[token], &[1], b"", b""], b""), "a match starts before its block"),
        (section(6, [b"ab", &[token], &[255], b"", b""], b""), "a match starts before its block"),
        (
            section(6, [b"ab", &[token + 8], &[offset], b"", b""], b""),
            "a sequence runs past its section",
        ),
        (
            section(6, [b"ab", &[3], &[offset], b"", b""], b""),
            "a sequence takes more literals than there are",
        ),
        (
            section(6, [b"ab", &[2], &[offset], b"", b""], b""),
            "the literals do not fill the section",
        ),
        (section(6, [b"ab", &[token], &[7], b"", b""], b""), "the plain bits end early"),
        (section(6, [b"ab", &[token], &[offset], b"", b""], b"\0"), "plain bits are left over"),
        (
            section(6, [b"ab", &[token], &[offset], b"x", b""], b""),
            "the length codes do not match the tokens",
        ),
        (
            section(6, [b"ab", &[0; 3], &[0; 3], b"", b""], b""),
            "a stream is longer than its section allows",
        ),
        (section(7, [b"abc", &[token], &[offset], b"", b""], b""), "a section is too long"),
        // A step of -1 from the first recent offset, which is 1; and one of -2 from there.
        (section(6, [b"ab", &[token], &[99], b"", b""], b""), "a match has an offset of zero"),
        (section(6, [b"ab", &[token], &[102], b"", b""], &[1]), "a match starts before its block"),
        (vec![0], "a section is empty"),
    ];
    for (packed, rule) in cases {
        assert_eq!(unpack(&packed, 6), Err(Corrupt(rule)));
    }
}

#[test]
fn mutated_blocks_never_leak_old_bytes() {
    let mut random = Random(7);
    let text = random.text(3000);
    let (packed, _) = pack(&mut Encoder::default(), Level::FASTEST_MATCHING, &text, &[text.len()]);
    let mut accepted = 0;
    for at in 0..packed.len() {
        let mut mutated = packed.clone();
        mutated[at] ^= 1 << random.below(8);
        accepted += usize::from(unpack(&mutated, text.len()).is_ok());
    }
    assert!(accepted > 0 && accepted < packed.len());
}

#[test]
fn a_long_block_is_decoded_a_part_at_a_time() {
    let mut random = Random(9);
    let mut block = random.text(200_000);
    while block.len() < 9 << 20 {
        // Far matches, near ones, and those that overlap themselves.
        let back = 1 + random.below([block.len(), 300, 9][block.len() % 3]);
        (0..random.below(900)).for_each(|_| block.push(block[block.len() - back]));
        block.extend(random.bytes(3));
    }
    let (packed, _) = pack(&mut Encoder::default(), Level::new(3).unwrap(), &block, &[block.len()]);
    let (mut out, mut bookmark) = Default::default();
    for wanted in [1, 2, 3 << 20, block.len()] {
        let huffman = &mut huffman::Decoder::new();
        Decoder::default()
            .read(huffman, &packed, block.len(), wanted, &mut out, &mut bookmark)
            .unwrap();
        assert!((wanted..=wanted + MAX_SECTION).contains(&out.len()) && block.starts_with(&out));
    }
}
