//! Patterns mean what they mean in the shell.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use hufar::{Archive, Archiver, Selection};

use crate::support::random::Random;
use crate::support::sandbox::{Sandbox, run};

#[test]
fn classes_take_characters_and_a_trailing_slash_takes_directories() {
    let s = Sandbox::new();
    for path in
        ["äpfel", "österreich", "анна", "мария", "build/o", "build.rs", "top.key", "sub/deep.key"]
    {
        s.write(format!("d/{path}"), "");
    }
    s.ok("create d a.hfa");
    for (pattern, selected) in [
        ("d/[ä]*", "d/äpfel"),
        ("d/[а-в]*", "d/анна"),
        ("d/?pfel", "d/äpfel"),
        ("d/build*/", "d/build d/build/o"),
        ("d/{build/,top.key/}", "d/build d/build/o"),
        ("d/**/", "d/build d/build/o d/sub d/sub/deep.key"),
        ("d/**.key", "d/sub/deep.key d/top.key"),
        ("d/**/*.key", "d/sub/deep.key d/top.key"),
    ] {
        assert_eq!(s.names(&format!("a.hfa {pattern}")), selected);
        s.sh(&format!("cp a.hfa b.hfa; hufar delete b.hfa '{pattern}'; hufar create -f --exclude '{pattern}' d c.hfa"));
        let rest = s.names(&format!("a.hfa --exclude {pattern}"));
        assert_eq!(rest.split(' ').count() + selected.split(' ').count(), 11);
        assert!(s.names("b.hfa") == rest && s.names("c.hfa") == rest, "{pattern}");
    }
    for command in ["delete", "cat", "list"] {
        s.run(&format!("{command} a.hfa d/build.rs/")).exits(1).says("matches nothing");
    }
}

#[test]
fn a_path_that_exists_excludes_itself_alone() {
    let s = Sandbox::new();
    s.write("d/a[1]", "")
        .write("d/a1", "")
        .sh("hufar create d all.hfa; hufar create --exclude 'd/a[1]' d a.hfa");
    assert_eq!(
        (s.names("a.hfa"), s.names("all.hfa --exclude d/a[1]")),
        ("d d/a1".into(), "d d/a1".into())
    );
    s.sh("touch -r d stamp; echo changed > d/a1");
    assert!(
        s.run("diff a.hfa --exclude d/a[1]").exits(1).text().starts_with("d/a1: content differs")
    );
}

#[test]
fn a_name_at_the_top_excludes_itself_alone() {
    let s = Sandbox::new();
    s.write("d/a[1]", "").write("d/a1", "");
    for paths in [".", "a[1] a1"] {
        s.ok(&format!("create -f --exclude a[1] -C d {paths} a.hfa"));
        assert_eq!(s.names("a.hfa"), "a1", "{paths}");
    }
    let outcome = s.write("d/a1", "changed").run("diff a.hfa -C d --exclude a[1]");
    assert!(outcome.exits(1).text().starts_with("a1: content differs"));
}

#[test]
fn bytes_that_are_not_utf_8_are_characters_of_their_own() {
    let s = Sandbox::new();
    s.write(OsStr::from_bytes(b"d/caf\xe9.txt"), "").write("d/café.txt", "").ok("create d a.hfa");
    let listed = |pattern: &[u8]| {
        run(s.command("list --json a.hfa").arg(OsStr::from_bytes(pattern))).text().lines().count()
    };
    assert_eq!(
        [&b"d/caf?.txt"[..], b"d/*\xe9*", b"d/caf[\xe9].*", b"d/caf??.txt"].map(listed),
        [2, 1, 1, 0]
    );
}

#[test]
fn long_lists_and_hard_patterns_finish_and_absurd_ones_are_refused() {
    let s = Sandbox::new();
    let names =
        (0..20_000).map(|at| format!("[{:08x}] part[{at}].mkv\n", Random(at).word() as u32));
    s.write("list", names.collect::<String>()).write(format!("d/{}", "a".repeat(200)), "");
    s.sh("cd d; head -n 3000 ../list | xargs -d '\\n' touch; cd ..; hufar create --exclude-from list d a.hfa");
    assert_eq!(s.listing("a.hfa").len(), 2);
    s.run(&format!("list a.hfa d/{}b", "*a".repeat(100))).exits(1).says("matches nothing");
    s.run(&format!("list a.hfa {}", "{a,b}".repeat(40))).exits(2).says("too many words");
    s.run("list a.hfa {1..99999999999}").exits(2).says("too many words");
}

fn random_word(random: &mut Random, parts: &[&str], most: usize) -> String {
    (0..=random.below(most)).map(|_| parts[random.below(parts.len())]).collect()
}

#[test]
fn random_patterns_select_what_bash_expands_them_to() {
    const LETTERS: [&str; 12] = ["a", "b", "B", "ä", "ö", "я", "語", "1", "2", "-", "]", "_"];
    const PARTS: [&str; 27] = [
        "a",
        "b",
        "ä",
        "я",
        "1",
        "-",
        "*",
        "*",
        "*",
        "?",
        "?",
        "[ab]",
        "[!a]",
        "[^ä]",
        "[ä-ö]",
        "[]a]",
        "[a-]",
        "[[:upper:]]",
        "[[:alpha:]1]",
        "[![:digit:]]",
        "[а-я語]",
        "\\a",
        "[\\]b]",
        "{a,ä}",
        "{b,{1,?}*}",
        "{1..2}",
        "[[.a.]_]",
    ];
    let (s, random) = (Sandbox::new(), &mut Random(7));
    let mut directories = vec!["t".to_owned()];
    for _ in 0..200 {
        let path = format!(
            "{}/{}",
            directories[random.below(directories.len())],
            random_word(random, &LETTERS, 2)
        );
        if !s.has(&path) && random.below(4) == 0 {
            std::fs::create_dir_all(s.path(&path)).map(|()| directories.push(path)).unwrap();
        } else if !s.has(&path) {
            s.write(path, "");
        }
    }
    s.ok("create t a.hfa");
    let patterns: Vec<String> = (0..1500)
        .map(|_| {
            let mut pattern = "t".to_owned();
            for _ in 0..=random.below(2) {
                pattern += ["/", "/", "/", "/**/"][random.below(4)];
                // Within a name, bash takes `**` for `*`; the manual says that it crosses slashes.
                pattern += &std::iter::repeat_with(|| random_word(random, &PARTS, 3))
                    .find(|word| !word.contains("**") && !word.contains("*}*"))
                    .unwrap();
            }
            pattern + ["", "", "/"][random.below(3)]
        })
        .collect();
    let lines = patterns
        .iter()
        .map(|it| format!("for p in {it}; do [ -e \"$p\" ] && echo -n \"$p \"; done; echo\n"));
    s.write(
        "script",
        "shopt -s globstar dotglob nullglob\n".to_owned() + &lines.collect::<String>(),
    );
    let expanded = run(s.program("bash").arg("script").env("LC_ALL", "C.UTF-8")).exits(0).text();

    let (archive, mut matching) = (Archive::open(s.path("a.hfa")).unwrap(), 0);
    for (pattern, line) in patterns.iter().zip(expanded.lines()) {
        let is_expected =
            |path: &std::path::PathBuf| line.split_whitespace().any(|top| path.starts_with(top));
        let expected: BTreeSet<_> =
            archive.entries().map(|it| it.path()).filter(is_expected).collect();
        let listed =
            Archiver::new().list(&archive, &Selection::default().include([pattern])).unwrap().0;
        assert_eq!(BTreeSet::from_iter(listed.iter().map(|it| it.path())), expected, "{pattern}");
        matching += usize::from(!expected.is_empty());
    }
    assert!(matching > 300, "only {matching} patterns match anything");
}
