//! Released archives, which every later version must read. See `tests/golden/README.md`.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde_json::Value;

use crate::support::plain;
use crate::support::sandbox::Sandbox;

#[test]
fn golden_archives_list_and_extract_as_they_did_when_released() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden");
    let paths = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let mut covered = BTreeSet::new();
    for path in paths.filter(|path| path.extension().is_some_and(|extension| extension == "hfa")) {
        let (s, archive) = (Sandbox::new(), std::fs::read(&path).unwrap());
        s.write("a.hfa", &archive)
            .sh("hufar test a.hfa; hufar extract a.hfa -C file; hufar extract - -C stream < a.hfa");
        let released = std::fs::read_to_string(path.with_extension("jsonl")).unwrap();
        let (listing, plain) = (s.listing("a.hfa"), plain::read(&archive).unwrap());
        assert_eq!(
            (listing.len(), plain.len()),
            (released.lines().count(), listing.len()),
            "{path:?}"
        );
        for (line, now) in released.lines().zip(listing) {
            let then: Value = serde_json::from_str(line).unwrap();
            then.as_object()
                .unwrap()
                .iter()
                .for_each(|(key, value)| assert_eq!(now[key], *value, "{path:?}: {key}"));
            covered.extend(
                ["type", "method"].iter().filter_map(|key| Some(then[key].as_str()?.to_owned())),
            );
            let filters = then["filters"].as_array().into_iter().flatten();
            covered.extend(filters.map(|filter| filter.as_str().unwrap().to_owned()));
            covered.extend((then["repeated"].as_u64() > Some(0)).then(|| "repeats".into()));
            let Some(name) = then["path"]
                .as_str()
                .filter(|_| then["size"] != 0 && then["path_base64"].is_null())
            else {
                continue;
            };
            let entry = &plain[name.as_bytes()];
            for restored in ["file", "stream"].map(|out| format!("{out}/{name}")) {
                assert_eq!(
                    (s.stat(&restored).len(), s.stat(&restored).mtime()),
                    (entry.size, entry.time.0)
                );
                if entry.size < 1 << 30 {
                    assert!(s.read(&restored) == entry.content(), "{path:?}: {name}");
                    assert_eq!(
                        then["crc32"],
                        format!("{:08x}", crc32fast::hash(&s.read(&restored)))
                    );
                }
            }
        }
    }
    assert_eq!(
        Vec::from_iter(covered).join(" "),
        "arm64 block char copy dir fifo file hardlink huffman lz planes2-delta2 planes2-sign planes4 \
         planes4-sign planes8-delta repeats symlink x86"
    );
}

#[test]
fn the_encrypted_golden_archive_opens_and_is_repaired() {
    let s = Sandbox::new();
    s.write("k", include_bytes!("../golden/sealed.key"))
        .write("a", include_bytes!("../golden/sealed.age"));
    s.altered("a", "a", |file| file[9000] ^= 1);
    s.ok("repair -i k a");
    assert!(
        s.ok("convert -i k --parity 20 --decrypt a -").stdout
            == include_bytes!("../golden/parity.hfa")
    );
}

#[test]
fn the_golden_shard_with_a_problem_still_says_so() {
    let s = Sandbox::new();
    s.write("a.hfa", include_bytes!("../golden/flawed.hfa"));
    s.run("merge a.hfa b.hfa").exits(1).says("made with problems");
}
