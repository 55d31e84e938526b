//! Zip and tar.gz, beside the programs that people use for them.

use crate::corpora::Corpus;
use crate::tools::{Bench, median};

/// A format's commands. Both sides extract what the peer wrote.
struct Contest {
    format: &'static str,
    /// Each is a name and a script.
    writer: [&'static str; 2],
    readers: &'static [[&'static str; 2]],
}

const CONTESTS: [Contest; 2] = [
    Contest {
        format: "zip",
        writer: ["zip -r", r#"zip -qry peer.out "$1""#],
        readers: &[["unzip", "unzip -q peer.out -d x"]],
    },
    Contest {
        format: "tar.gz",
        writer: [r"tar \| pigz", r#"tar -cf - "$1" | pigz > peer.out"#],
        readers: &[["tar -xzf", "tar -xzf peer.out -C x"], ["bsdtar", "bsdtar -xf peer.out -C x"]],
    },
];

const EXTRACT: &str = "hufar extract peer.out -C x 2> log || ! cat log >&2";
const COMPARE: &str = r#"diff -r --no-dereference "$1" "x/$1""#;

impl Contest {
    /// Our seconds and the peer's, for the writer and then each reader; and our size over the peer's.
    fn round(&self, bench: &Bench, corpus: &str) -> (Vec<[f64; 2]>, f64) {
        let time = |script: &str| {
            bench.sh("rm -rf x; mkdir x", "");
            bench.time(script, corpus).seconds
        };
        bench.sh("rm -f a.out peer.out", "");
        let create = format!(r#"hufar -q create --format {} "$1" a.out"#, self.format);
        let mut pairs = vec![[time(&create), time(self.writer[1])]];
        let ours = time(EXTRACT);
        bench.sh(COMPARE, corpus);
        pairs.extend(self.readers.iter().map(|reader| [ours, time(reader[1])]));
        (pairs, bench.archive_len() / bench.work.join("peer.out").metadata().unwrap().len() as f64)
    }
}

pub fn run(bench: &Bench, corpora: &[Corpus]) {
    println!(
        "\n| Corpus | Task | Against | Hufar s | Peer s | Time | Size |\n|---|---|---|---|---|---|---|"
    );
    for Corpus { name, .. } in corpora.iter().filter(|corpus| corpus.name != "large") {
        for contest in &CONTESTS {
            let rounds: Vec<_> = (0..bench.rounds).map(|_| contest.round(bench, name)).collect();
            bench.sh(&format!("rm -r x; mkdir x; bsdtar -xf a.out -C x; {COMPARE}"), name);
            for (at, [peer, _]) in [&contest.writer].into_iter().chain(contest.readers).enumerate()
            {
                let of = |measure: fn([f64; 2]) -> f64| {
                    median(rounds.iter().map(|it| measure(it.0[at])))
                };
                let (task, size) = match at {
                    0 => ("create", format!("{:.3}x", rounds[0].1)),
                    _ => ("extract", String::new()),
                };
                println!(
                    "| {name} | {task} a {} | `{peer}` | {:.2} | {:.2} | {:.2}x | {size} |",
                    contest.format,
                    of(|it| it[0]),
                    of(|it| it[1]),
                    of(|it| it[0] / it[1])
                );
            }
        }
    }
    bench.sh("rm -f peer.out", "");
    bench.clean();
}
