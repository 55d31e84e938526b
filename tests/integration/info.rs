//! `info`.

use serde_json::{Value, json};

use crate::support::plain;
use crate::support::random::Random;
use crate::support::sandbox::Sandbox;

fn info(s: &Sandbox) -> Value {
    let (file, stream) =
        (s.ok("info --json a.hfa"), s.feed("info --json -", &s.read("a.hfa")).exits(0));
    assert_eq!(file.text(), stream.text());
    serde_json::from_slice(&file.stdout).unwrap()
}

#[test]
fn it_counts_entries_and_accounts_for_every_byte() {
    let s = Sandbox::with_tree();
    s.ok("create -3 d a.hfa");
    let (info, archive) = (info(&s), s.read("a.hfa"));
    let data = plain::frames(&archive).unwrap().remove(0);
    let expected = json!({
        "format": "hfa", "version": 2, "level": 3, "best": false, "dedup": false, "entries": 10,
        "files": 5, "directories": 3, "symlinks": 1, "hard_links": 1, "special_files": 0, "frames": 1,
        "size": 26_000, "copies": 9000, "holes": 0, "repeats": 0, "unique": 17_000, "remains": 0,
        "archive_size": archive.len(), "packed": data.payload.len(), "catalogs": data.payload.start,
        "index": archive.len() - data.payload.end, "padding": 0,
        "parity": 0, "parity_size": 0, "encrypted": false, "encryption_size": 0,
        "shard": null, "shards": null,
    });
    assert_eq!(info, expected);
    let text = s.ok("info a.hfa").text();
    assert!(
        text.starts_with("hufar archive, format 2, level 3, 1 frame\n5 files, 3 directories,"),
        "{text}"
    );
    assert!(text.contains("identical files") && !text.contains("holes"), "{text}");
}

#[test]
fn it_shows_repeats_and_what_remains_of_removed_files() {
    let (s, noise) = (Sandbox::new(), Random(1).bytes(300_000));
    s.write("a", &noise).write("b", &noise[1..]).sh("hufar create --dedup a b a.hfa");
    let before = info(&s);
    assert!(before["dedup"] == true && before["repeats"].as_u64() > Some(230_000), "{before}");
    s.ok("delete a.hfa a");
    assert_eq!((&info(&s)["remains"], &info(&s)["unique"]), (&before["repeats"], &json!(299_999)));
}

#[test]
fn it_names_what_is_no_archive_and_knows_format_1() {
    let s = Sandbox::new();
    s.write("a.hfa", "some text that is long enough")
        .run("info a.hfa")
        .exits(2)
        .says("not a hufar archive");
    s.write("a.hfa", include_bytes!("../golden/holes.hfa"));
    assert!(info(&s)["version"] == 1 && info(&s)["holes"].as_u64() > Some(99 << 30));
}
