//! The figures that are not a whole create or extract beside a peer's.

use crate::corpora::{Corpus, make_files};
use crate::tools::{Bench, Cost, Tool};

/// Runs two scripts in turn, and prints the first's time over the second's.
fn compare(bench: &Bench, what: &str, argument: &str, scripts: [&str; 2]) {
    let [first, second, ratio] = bench.compare(argument, scripts);
    println!("| {what} | {first:.3} | {second:.3} | {ratio:.3}x |");
}

pub fn run(bench: &Bench, corpora: &[Corpus]) {
    println!("\n| Measure | First s | Second s | Ratio |\n|---|---|---|---|");
    let create = Tool::Hufar(0).create();
    for Corpus { name, .. } in corpora {
        let [one, two] = ["0", "0,1"].map(|cores| format!("taskset -c {cores} {create}"));
        compare(bench, &format!("create `{name}`: one core, two cores"), name, [&one, &two]);
    }

    let Corpus { name, .. } = corpora.iter().max_by_key(|corpus| corpus.files).unwrap();
    bench.sh(r#"zip -qry1 all.zip "$1"; hufar -q create "$1" all.hfa"#, name);
    compare(
        bench,
        &format!("list `{name}`: hufar, `unzip -l`"),
        "",
        ["hufar list all.hfa > x/list", "unzip -l all.zip > x/list"],
    );

    bench.sh(
        r#"hufar -q create -f -3 "$1" all.hfa; find "$1" -type f -print -quit > changed"#,
        name,
    );
    compare(
        bench,
        &format!("`{name}` at level 3, one file changed: `update --quick`, `create`"),
        name,
        [
            r#"echo >> "$(< changed)"; hufar -q update --quick "$1" all.hfa"#,
            &Tool::Hufar(3).create(),
        ],
    );

    bench.sh(r#"rm all.*; tar -cf - "$1" | zstd -q -T0 -3 > compressed"#, name);
    for level in [1, 3, 9] {
        compare(
            bench,
            &format!("create of compressed data: level {level}, level 0"),
            "compressed",
            [&Tool::Hufar(level).create(), &create],
        );
    }

    bench.sh(
        r#"tar -cf bytes-1 "$1"; truncate -s '<200M' bytes-1; for _ in {1..10}; do cat bytes-1; done > bytes-10"#,
        name,
    );
    grow(bench, "bytes");
    make_files(bench, "files-1", 100_000, 1000);
    make_files(bench, "files-10", 1_000_000, 1000);
    grow(bench, "files");

    println!("\n| A million files | Peak MiB | Bytes more for each entry |\n|---|---|---|");
    let steps = [
        ("create", create),
        ("extract", Tool::Hufar(0).extract().into()),
        ("list", "hufar list a.out > /dev/null".into()),
        ("create, level 3", "rm a.out; ".to_owned() + &Tool::Hufar(3).create()),
    ];
    let [few, many] = ["files-1", "files-10"].map(|tree| {
        bench.clean();
        steps.iter().map(|step| bench.sh(&step.1, tree)).collect::<Vec<Cost>>()
    });
    for ((step, _), (few, many)) in steps.iter().zip(few.iter().zip(many)) {
        println!(
            "| {step} | {:.0} | {:.0} |",
            many.mebibytes,
            (many.mebibytes - few.mebibytes) * 1_048_576.0 / 900_000.0
        );
    }
}

/// Compares the inputs `<unit>-10` and `<unit>-1`.
fn grow(bench: &Bench, unit: &str) {
    let scripts = |template: &str| {
        ["10", "1"].map(|times| template.replace("INPUT", &format!("{unit}-{times}")))
    };
    for script in scripts("hufar -q create INPUT INPUT.hfa") {
        bench.sh(&script, "");
    }
    for (verb, template) in
        [("create", "hufar -q create INPUT a.out"), ("extract", "hufar -q extract INPUT.hfa -C x")]
    {
        let [more, fewer] = scripts(template);
        compare(bench, &format!("{verb}: ten times the {unit}, once"), "", [&more, &fewer]);
    }
    bench.sh("rm -f bytes-* *.hfa", "");
}
