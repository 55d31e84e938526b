//! The documentation's examples run as printed.

use crate::support::sandbox::Sandbox;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The fenced blocks of one language in a page.
fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(format!("{ROOT}/{page}")).unwrap();
    let fenced = text.split("```").skip(1).step_by(2);
    let found: Vec<_> = fenced
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'))
        .map(String::from)
        .collect();
    assert!(!found.is_empty(), "{page} has no {language} block");
    found
}

#[test]
fn the_readmes_commands_succeed_in_a_checkout() {
    let s = Sandbox::new();
    s.sh(&format!("cp -r '{ROOT}/src' '{ROOT}/docs' .; tar czf old.tar.gz docs"));
    let script = blocks("README.md", "sh")
        .concat()
        .replace("cargo run --release --", "hufar")
        .replace("ssh host ", "");
    let lines: Vec<_> = script
        .lines()
        .filter(|line| line.contains("hufar ") && !line.starts_with("cargo"))
        .collect();
    assert!(lines.len() > 8);
    lines.into_iter().for_each(|line| drop(s.sh(line)));
    s.assert_same("src", "restored/src");
}

#[test]
fn the_examples_of_encryption_repair_and_shards_succeed() {
    for page in ["docs/encryption.md", "docs/repair.md", "docs/shards.md"] {
        let s = Sandbox::new();
        s.sh(&format!("cp -r '{ROOT}/src' '{ROOT}/docs' .; {}", blocks(page, "sh").concat()));
    }
}

#[test]
fn the_teaching_page_shows_what_explain_prints() {
    for block in blocks("docs/huffman.md", "console") {
        let (command, output) = block.strip_prefix("$ ").unwrap().split_once('\n').unwrap();
        assert_eq!(Sandbox::new().sh(command).text(), output);
    }
}

#[test]
fn the_format_pages_example_is_what_create_writes() {
    let hex = blocks("docs/format.md", "hex").remove(0);
    let digits = hex.lines().flat_map(|line| line.split("  ").next().unwrap().split_whitespace());
    let expected: Vec<_> = digits.map(|digits| u8::from_str_radix(digits, 16).unwrap()).collect();
    let s = Sandbox::new();
    s.write("a", "BCAADDDCCACACAC").chmod("a", 0o644);
    assert_eq!(s.ok("create --reproducible a -").stdout, expected);
}

#[test]
fn the_manual_names_every_flag() {
    let page = |name| std::fs::read_to_string(format!("{ROOT}/docs/{name}.md")).unwrap();
    let (s, manual) = (Sandbox::new(), ["usage", "storing", "reading"].map(page).concat());
    let script = s.ok("completions bash").text();
    let flags = script.split(['"', ' ']).filter(|word| {
        word.starts_with("--") && word[2..].chars().all(|c| c.is_ascii_lowercase() || c == '-')
    });
    flags.for_each(|flag| assert!(manual.contains(flag), "{flag}"));
}
