//! Encryption beside age, parity beside par2, and the repair of seeded damage.

use std::ops::Range;

use crate::corpora::{Corpus, random_numbers};
use crate::lookups::{chosen_files, for_each};
use crate::tools::Bench;

const LOCK: &str = "--recipients-file key.pub";
const CREATE: &str = r#"hufar -q create -3 "$1" a.out"#;

fn row(bench: &Bench, corpus: &str, what: &str, scripts: [&str; 2]) {
    let [first, second, ratio] = bench.compare(corpus, scripts);
    bench.clean();
    let peak = bench.sh(scripts[0], corpus).mebibytes;
    println!("| `{corpus}`: {what} | {first:.2} | {second:.2} | {ratio:.2}x | {peak:.0} |");
}

fn encryption(bench: &Bench, corpus: &Corpus) {
    let (name, ours) = (&corpus.name, &format!("{CREATE} {LOCK}")[..]);
    let theirs = r#"tar -cf - "$1" | zstd -q -3 -T2 | age -R key.pub > a.out"#;
    row(bench, name, "create with a key; tar, zstd and age", [ours, theirs]);
    bench.clean();
    for (script, kept) in [(ours, "ours"), (theirs, "theirs"), (CREATE, "plain")] {
        bench.sh(&format!("{script}; mv a.out {kept}.kept"), name);
    }
    let extracts = [
        "hufar -q extract -i key ours.kept -C x 2> log",
        "age -d -i key theirs.kept | zstd -dc | tar -xf - -C x",
    ];
    row(bench, name, "extract with a key; age, zstd and tar", extracts);
    bench.sh(
        r#"diff -r --no-dereference "$1" "x/$1"; age -d -i key ours.kept | cmp - plain.kept"#,
        name,
    );
    let paths = chosen_files(bench, corpus);
    let [sealed, plain] = ["-i key ours.kept", "plain.kept"]
        .map(|it| for_each(bench, "chosen", &paths, &format!(r#"hufar cat {it} "$path" > x/out"#)));
    row(bench, name, "`cat` of 100 files, one by one: with a key, without", [&sealed, &plain]);
    bench.sh("rm ./*.kept chosen", "");
}

fn parity(bench: &Bench, name: &str) {
    let with = format!("{CREATE} --parity 5");
    row(bench, name, "create with 5% parity, without", [&with, CREATE]);
    bench.clean();
    bench.sh(&format!("{CREATE}; mv a.out plain.kept"), name);
    let scripts = [
        "hufar -q convert --parity 5 plain.kept a.out",
        r#"par2 create -qq -r5 -t2 -B"$PWD" x/a.par2 plain.kept > log"#,
    ];
    row(bench, name, "add 5% parity: `convert`, par2cmdline-turbo", scripts);
    bench.sh("rm plain.kept", "");
}

enum Damage {
    Zeros(Range<usize>),
    /// Each is the place of a bit.
    Flips(Vec<usize>),
}

/// Repairs the archive after each damage, and prints the mean time. `check` must hold afterwards.
fn trials(
    bench: &Bench,
    what: &str,
    good: &[u8],
    damages: Vec<Damage>,
    [repair, check]: [&str; 2],
) {
    let mut seconds = 0.0;
    for damage in &damages {
        let mut bad = good.to_vec();
        match damage {
            Damage::Zeros(range) => bad[range.clone()].fill(0),
            Damage::Flips(bits) => bits.iter().for_each(|bit| bad[bit / 8] ^= 1 << (bit % 8)),
        }
        std::fs::write(bench.work.join("a.out"), bad).unwrap();
        seconds += bench.sh(repair, "").seconds;
        bench.sh(check, "");
    }
    println!("| {what} | {} | {:.2} |", damages.len(), seconds / damages.len() as f64);
}

fn repairs(bench: &Bench) {
    const MEBIBYTE: usize = 1 << 20;
    bench.sh("head -c 100000000 /dev/urandom > noise; hufar -q create noise plain.kept", "");
    let (mut numbers, seeds) = (random_numbers().map(|it| it as usize), 5 * bench.rounds);
    println!("\n| Damage | Trials, all repaired | Mean s |\n|---|---|---|");
    for (label, lock, flips) in [("", "", 100), ("Encrypted: ", LOCK, 10)] {
        bench.sh(&format!("hufar -q convert -f --parity 5 {lock} plain.kept good.kept"), "");
        let good = std::fs::read(bench.work.join("good.kept")).unwrap();
        let (start, scripts) = match lock {
            "" => (0, ["hufar -q repair a.out", "cmp a.out good.kept"]),
            _ => (
                1024,
                [
                    "hufar -q repair -i key a.out",
                    "age -d -i key a.out | hufar cat - noise | cmp - noise",
                ],
            ),
        };
        let ends =
            vec![Damage::Zeros(start..start + 4096), Damage::Zeros(good.len() - 4096..good.len())];
        trials(bench, &format!("{label}4 KiB of zeros at either end"), &good, ends, scripts);
        let mut place = |room: usize| numbers.next().unwrap() % room;
        let last = good.len() - MEBIBYTE;
        let starts = (2..seeds).map(|_| start + place(last - start)).chain([start, last]);
        let bursts = starts.map(|at| Damage::Zeros(at..at + MEBIBYTE)).collect();
        trials(bench, &format!("{label}1 MiB of zeros"), &good, bursts, scripts);
        let mut bits = || (0..flips).map(|_| 8 * start + place(8 * (good.len() - start))).collect();
        let scattered = (0..seeds).map(|_| Damage::Flips(bits())).collect();
        trials(bench, &format!("{label}{flips} flipped bits"), &good, scattered, scripts);
    }
    let len = |name| bench.work.join(name).metadata().unwrap().len() as f64;
    println!(
        "\nParity and encryption add {:.2}%.",
        100.0 * (len("good.kept") / len("plain.kept") - 1.0)
    );
    bench.sh("rm noise ./*.kept", "");
}

pub fn run(bench: &Bench, corpora: &[Corpus]) {
    bench.sh("par2 -V | grep -q turbo; hufar keygen key > key.pub", "");
    println!("\n| Level 3 | First s | Second s | Ratio | First MiB |\n|---|---|---|---|---|");
    encryption(bench, corpora.iter().max_by_key(|corpus| corpus.files).unwrap());
    corpora.iter().for_each(|corpus| parity(bench, &corpus.name));
    repairs(bench);
    bench.sh("rm key key.pub", "");
    bench.clean();
}
