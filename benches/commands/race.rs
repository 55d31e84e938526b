//! Create and extract, each tool in turn.

use crate::corpora::Corpus;
use crate::tools::{Bench, Cost, Tool, median};

struct Turn {
    size: f64,
    create: Cost,
    extract: Cost,
}

fn turn(bench: &Bench, tool: Tool, corpus: &str) -> Turn {
    bench.clean();
    let (create, extract) =
        (bench.time(&tool.create(), corpus), bench.time(tool.extract(), corpus));
    Turn { size: bench.archive_len(), create, extract }
}

pub fn run(bench: &Bench, corpora: &[Corpus], regular: &[Tool], once: &[Tool]) {
    let tools = [regular, once].concat();
    println!(
        "\n| Corpus | Tool | Size | Create s | Extract s | Create MiB | Extract MiB |\n|---|---|---|---|---|---|---|"
    );
    let mut ratios = String::from(
        "\n| Corpus | Level | Against | Size | Create | Extract |\n|---|---|---|---|---|---|\n",
    );
    for Corpus { name, bytes, .. } in corpora {
        let mut turns: Vec<Vec<Turn>> = tools.iter().map(|_| Vec::new()).collect();
        for round in 0..bench.rounds {
            let playing = if round == 0 { tools.len() } else { regular.len() };
            for (&tool, turns) in tools[..playing].iter().zip(&mut turns) {
                turns.push(turn(bench, tool, name));
                if round == 0 || !tool.rivals().is_empty() {
                    bench.sh(r#"diff -r --no-dereference "$1" "x/$1""#, name);
                }
            }
        }
        let measures: [fn(&Turn) -> f64; 3] =
            [|turn| turn.size, |turn| turn.create.seconds, |turn| turn.extract.seconds];
        for (&tool, own) in tools.iter().zip(&turns) {
            let [size, create, extract] = measures.map(|of| median(own.iter().map(of)));
            let peak = |of: fn(&Turn) -> Cost| {
                own.iter().map(|turn| of(turn).mebibytes).fold(0.0, f64::max)
            };
            let (percent, peaks) =
                (100.0 * size / bytes, [peak(|turn| turn.create), peak(|turn| turn.extract)]);
            println!(
                "| {name} | {} | {percent:.2}% | {create:.2} | {extract:.2} | {:.0} | {:.0} |",
                tool.name(),
                peaks[0],
                peaks[1]
            );

            let rivals = tool.rivals();
            for (rival, theirs) in
                tools.iter().zip(&turns).filter(|(other, _)| rivals.contains(other))
            {
                // Each round's own ratio: the machine's speed drifts between rounds.
                let [size, create, extract] =
                    measures.map(|of| median(own.iter().zip(theirs).map(|(a, b)| of(a) / of(b))));
                ratios += &format!(
                    "| {name} | {} | {} | {size:.3}x | {create:.2}x | {extract:.2}x |\n",
                    tool.name().trim_start_matches("hufar "),
                    rival.name()
                );
            }
        }
    }
    bench.clean();
    print!("{ratios}");
}
