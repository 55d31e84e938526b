//! One file or one small directory, out of many.

use crate::corpora::{Corpus, files, made_file, make_files, random_numbers};
use crate::tools::{Bench, Tool};

const CHOICES: usize = 100;
const PER_DIRECTORY: usize = 20;

/// The same places below `count` in every run.
fn choices(count: usize) -> Vec<usize> {
    random_numbers().take(CHOICES).map(|number| number as usize % count).collect()
}

/// Writes a list of paths, and gives a script that runs `command` with each as `$path`.
pub fn for_each(bench: &Bench, list: &str, paths: &[String], command: &str) -> String {
    std::fs::write(bench.work.join(list), paths.join("\n") + "\n").unwrap();
    format!("while IFS= read -r path; do {command}; done < {list}")
}

/// Prints the mean time of one command, for each of two scripts of [`for_each`].
fn compare(bench: &Bench, what: &str, scripts: [&str; 2]) {
    let [first, second, ratio] = bench.compare("", scripts);
    let [first, second] = [first, second].map(|seconds| 1000.0 * seconds / CHOICES as f64);
    bench.clean();
    let peak = bench.sh(scripts[0], "").mebibytes;
    println!("| {what} | {first:.2} | {second:.2} | {ratio:.2}x | {peak:.0} |");
}

pub fn chosen_files(bench: &Bench, Corpus { name, files: count, .. }: &Corpus) -> Vec<String> {
    let path = |at| {
        let path = files(&bench.work.join(name)).nth(at).unwrap();
        path.strip_prefix(&bench.work).unwrap().to_string_lossy().into_owned()
    };
    choices(*count).into_iter().map(path).collect()
}

fn beside_squashfs(bench: &Bench, corpus: &Corpus) {
    let (name, paths) = (&corpus.name, chosen_files(bench, corpus));
    let script = |command| for_each(bench, "chosen", &paths, command) + " > x/out";
    let ours = script(r#"hufar cat all.hfa "$path""#);
    let theirs = script(r#"sqfscat all.squashfs "$path""#);
    bench.clean();
    bench.sh(&(Tool::Squashfs.create() + "; mv a.out all.squashfs"), name);
    for level in [0, 3] {
        bench.sh(&(Tool::Hufar(level).create() + "; mv a.out all.hfa"), name);
        for script in [&ours, &theirs] {
            bench.sh(&format!(r"{script}; xargs -d '\n' cat < chosen | cmp - x/out"), "");
        }
        compare(bench, &format!("`cat` in `{name}`: level {level}, `sqfscat`"), [&ours, &theirs]);
    }
    bench.sh("rm all.*", "");
}

fn among_a_million(bench: &Bench) {
    const TREES: [(&str, usize); 2] = [("million", 1_000_000), ("thousand", 1000)];
    const COMMANDS: [(&str, &str); 3] = [
        ("`cat` a file", r#"hufar cat TREE.hfa "$path" > x/out"#),
        ("`extract` a file", r#"hufar -q extract TREE.hfa -C x/$((++n)) "$path""#),
        ("`extract` 20 files", r#"hufar -q extract TREE.hfa -C x/$((++n)) "${path%/*}""#),
    ];
    for (tree, count) in TREES {
        make_files(bench, tree, count, PER_DIRECTORY);
        bench
            .sh(r#"for n in 0 3; do hufar -q create -$n "$1" "$1-$n.hfa"; done; rm -r "$1""#, tree);
    }
    for level in [0, 3] {
        for (what, command) in COMMANDS {
            let [more, fewer] = TREES.map(|(tree, count)| {
                let path = |at| made_file(tree, at, PER_DIRECTORY);
                let paths: Vec<_> = choices(count).into_iter().map(path).collect();
                for_each(bench, tree, &paths, &command.replace("TREE", &format!("{tree}-{level}")))
            });
            let what = format!("{what}, level {level}: among a million, a thousand");
            compare(bench, &what, [&more, &fewer]);
        }
    }
    bench.sh("rm million* thousand*", "");
}

pub fn run(bench: &Bench, corpora: &[Corpus]) {
    println!("\n| Look-up | First ms | Second ms | Ratio | First MiB |\n|---|---|---|---|---|");
    beside_squashfs(bench, corpora.iter().max_by_key(|corpus| corpus.files).unwrap());
    among_a_million(bench);
}
