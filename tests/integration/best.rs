//! `--best`.

use crate::support::plain;
use crate::support::random::Random;
use crate::support::sandbox::Sandbox;

fn sources() -> Sandbox {
    let (s, mut random) = (Sandbox::in_memory(), Random(1));
    s.sh(&format!("mkdir d; cp -r '{}/src' d", env!("CARGO_MANIFEST_DIR")));
    s.write("d/code", random.x86_code(50_000)).write("d/sound", random.stereo(9000));
    s.write("d/zeros", vec![0; 70_000]).write("d/tiny", "x");
    s
}

#[test]
fn it_is_smaller_than_level_9_and_the_same_on_every_tier() {
    let s = sources();
    s.sh(
        "hufar create -9 d 9.hfa; hufar create -j1 --best d a.hfa; hufar extract - -C out < a.hfa",
    );
    s.assert_same("d", "out/d");
    let best = s.read("a.hfa");
    assert!(
        best.len() * 100 < s.read("9.hfa").len() * 96,
        "{} {}",
        best.len(),
        s.read("9.hfa").len()
    );
    assert!(plain::read(&best).unwrap()[&b"d/src/lib.rs"[..]].content() == s.read("d/src/lib.rs"));
    assert!(s.sh("HUFAR_SIMD=scalar hufar create -j3 --best d -").stdout == best);
}

#[test]
fn it_lasts_through_changes_until_a_level_is_given() {
    let s = Sandbox::with_tree();
    let first_line = || s.ok("info a.hfa").text().lines().next().unwrap().to_owned();
    s.sh("hufar create --best d a.hfa; hufar delete a.hfa d/a.txt; hufar update d a.hfa; hufar diff a.hfa");
    assert!(first_line().contains("level 9 with --best"));
    s.sh("echo > d/new; hufar update -3 d a.hfa; hufar diff a.hfa");
    assert!(first_line().contains("level 3 with --dedup"));
    s.sh("hufar update --best d a.hfa");
    assert!(first_line().contains("level 9 with --best"));
    s.run("create --best -3 d b.hfa").exits(2).says("cannot be used with");
    s.run("create --level 10 d b.hfa").exits(2);
}

#[test]
fn a_long_frame_reaches_further_back_and_survives_changes_at_any_level() {
    let (s, mut random) = (Sandbox::in_memory(), Random(2));
    // Too short to be a repeat, and with runs between that no chunk repeats either.
    let shared = random.bytes(4000);
    let runs = (0..300u32).flat_map(|at| [&at.to_le_bytes()[..], &[0; 60_000]].concat());
    let far = [&shared[..], &Vec::from_iter(runs), &shared].concat();
    s.write("d/a", &far).write("d/b", "dropped").write("d/zeros", vec![0; 19 << 20]);
    s.sh("hufar create --best d a.hfa; hufar test - < a.hfa");
    let archive = s.read("a.hfa");
    assert_eq!(plain::frames(&archive).unwrap()[0].kind, 6);
    assert_eq!(archive.windows(64).filter(|it| *it == &shared[1000..1064]).count(), 1);
    assert!(plain::read(&archive).unwrap()[&b"d/a"[..]].content() == far);
    s.sh("echo changed > d/b; hufar update -1 d a.hfa; hufar diff a.hfa");
    assert!(s.ok("cat a.hfa d/a").stdout == far);
}
