//! Alike files are stored together, and listed where they were.

use std::path::PathBuf;

use crate::support::forge::{self, Frame, Records};
use crate::support::random::Random;
use crate::support::sandbox::{Sandbox, feed};
use crate::support::{plain, probes};

/// With `d`: two versions of some files, under other names too, with more than a frame between them.
fn versions() -> Sandbox {
    let (s, mut random) = (Sandbox::in_memory(), Random(1));
    for at in 0..12 {
        let mut content = random.bytes(20_000);
        s.write(format!("d/1.0/{}/file-{at}", at % 3), &content);
        content.insert(random.below(20_000), b'!');
        s.write(format!("d/2.0/{}/moved-{}", at % 2, 11 - at), &content);
    }
    s.write("d/1.0/own", "one").write("d/2.0/1/own", "two").write("d/1.5", vec![1; 9 << 20]);
    s.sh("ln d/2.0/0/moved-1 d/2.0/link; chmod 555 d/2.0/1; chmod 700 d/1.0; touch -d 2001-01-01 d/*/[012]");
    s
}

#[test]
fn versions_cost_little_more_than_one_whatever_their_names() {
    let s = versions();
    s.assert_round_trips();
    for level in [1, 3, 9] {
        let archive = s.ok(&format!("create -j1 -{level} d -")).stdout;
        assert!((240_000..255_000).contains(&archive.len()), "{}", archive.len());
        assert!(s.ok(&format!("create -j3 -{level} d -")).stdout == archive);
    }
}

#[test]
fn listings_and_tars_have_the_order_of_level_0_through_every_change() {
    let s = versions();
    let both = |script: &str| {
        let outputs = [0, 1].map(|level| s.sh(&script.replace("N", &level.to_string())).stdout);
        assert!(outputs[0] == outputs[1], "{script}");
    };
    for change in [
        "hufar create -N d/2.0 d/1.5 d/1.0 N.hfa",
        "hufar delete N.hfa d/2.0/0/moved-1 d/1.0/1",
        "hufar update d N.hfa",
        "rm N.hfa; hufar create -N d/1.0/own N.hfa; hufar update d N.hfa; hufar update --stdin-name in N.hfa; hufar delete N.hfa d/1.5",
    ] {
        both(&change.replace("--stdin-name", "--reproducible --stdin-name"));
        assert_eq!(s.names("0.hfa"), s.names("1.hfa"), "{change}");
        both("hufar convert N.hfa -");
        both("hufar list --json - < N.hfa | cut -d, -f1");
        both("hufar extract -n N.hfa -C none");
        let frames = plain::frames(&s.read("1.hfa")).unwrap();
        assert!(frames.iter().any(|frame| frame.kind == 5), "{change}");
        let archive = hufar::Archive::open(s.path("1.hfa")).unwrap();
        let mut listed = Vec::from_iter(plain::read(&s.read("1.hfa")).unwrap());
        listed.sort_by_key(|(_, entry)| entry.place);
        let paths = listed.into_iter().map(|it| PathBuf::from(String::from_utf8(it.0).unwrap()));
        assert!(archive.entries().map(|entry| entry.path()).eq(paths));
    }
}

#[test]
fn a_tar_made_from_a_pipe_still_gives_directories_their_times() {
    let s = versions();
    s.sh("hufar create -1 d - | hufar convert - a.tar; mkdir out; tar -xpf a.tar -C out");
    s.assert_same("d", "out/d");
}

#[test]
fn a_pipe_can_be_extracted_again_over_its_read_only_directories() {
    let s = versions();
    s.sh("hufar create -1 d a.hfa; hufar extract a.hfa -C out; chmod u+w out/d/2.0/1; rm out/d/2.0/1/m*; chmod u-w out/d/2.0/1");
    feed(&mut s.user_command("extract - -C out"), &s.read("a.hfa")).exits(0);
    s.assert_same("d", "out/d");
}

#[test]
fn an_order_frame_may_name_each_earlier_entry_once() {
    let files = || Records::default().file("a", "1").file("b", "2").file("c", "3").frame();
    let order =
        |runs: &[u8]| Frame { kind: 5, catalog: [&[0], runs].concat(), payload: Vec::new() };
    let archive = |frames: &[Frame]| forge::Body::new(2, frames, frames).located([]);
    let s = Sandbox::new();
    let good = archive(&[order(&[]), files(), order(&[2, 0, 3, 0])]);
    assert!(probes::archive(&good));
    assert_eq!(s.write("a.hfa", good).names("a.hfa"), "c b a");
    let mut huge = vec![0];
    huge.extend(forge::varint(u64::MAX));
    for frames in [
        [files(), order(&[0, 1, 1, 0])],
        [files(), order(&[0, 3])],
        [files(), order(&[1, 0])],
        [files(), order(&huge)],
        [order(&[0, 0]), files()],
    ] {
        assert!(!probes::archive(&archive(&frames)));
        s.renew("a.hfa", archive(&frames)).run("list a.hfa").exits(2).says("an order frame names");
    }
}

#[test]
fn a_catalog_that_packs_very_well_is_still_packed() {
    let s = Sandbox::in_memory();
    s.sh("mkdir d; cd d; touch -d 2001-01-01 {a..z}{a..z}-a-long-ending-that-all-have-in-common");
    let archive = s.ok("create -3 d -").stdout;
    assert!(archive.len() < 676 * 12, "{}", archive.len());
    assert!(probes::archive(&archive));
}
