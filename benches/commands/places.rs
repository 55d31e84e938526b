//! An archive where it lies: mounted beside squashfuse, on a slow server, and in shards.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::corpora::{Corpus, files, made_file, make_files, random_numbers};
use crate::lookups::chosen_files;
use crate::tools::{Bench, Tool, median};

const UNMOUNT: &str = "fusermount3 -u m";

/// Mounts `all.hfa` at `m` in the background, and reads the line that says so.
const MOUNT: &str = "read -r < <(hufar mount all.hfa m 2>&1 > /dev/null)";

fn print(what: &str, [first, second, ratio]: [f64; 3]) {
    println!("| {what} | {first:.3} | {second:.3} | {ratio:.2}x |");
}

/// Times `work` on a new mount by each tool in turn.
fn beside_squashfuse(bench: &Bench, name: &str, what: &str, work: impl Fn()) {
    bench.clean();
    bench.sh(&(Tool::Squashfs.create() + "; mv a.out all.squashfs"), name);
    for level in [0, 3] {
        bench.sh(&(Tool::Hufar(level).create() + "; mv a.out all.hfa"), name);
        let time = |mount| {
            bench.sh(mount, "");
            let start = Instant::now();
            work();
            let seconds = start.elapsed().as_secs_f64();
            bench.sh(UNMOUNT, "");
            seconds
        };
        let rounds = Vec::from_iter(
            (0..bench.rounds).map(|_| [MOUNT, "squashfuse all.squashfs m"].map(time)),
        );
        let of = |measure: fn(&[f64; 2]) -> f64| median(rounds.iter().map(measure));
        let what = format!("{what} `{name}`: mounted at level {level}, `squashfuse`");
        print(&what, [of(|it| it[0]), of(|it| it[1]), of(|it| it[0] / it[1])]);
    }
    bench.sh("rm all.*", "");
}

fn read_at_random(bench: &Bench, corpus: &Corpus) {
    const LEN: usize = 1 << 20;
    let path = files(&bench.work.join(&corpus.name)).next().unwrap();
    let mounted = bench.work.join("m").join(path.strip_prefix(&bench.work).unwrap());
    let checksums = |path: &Path| {
        let (file, mut bytes) = (File::open(path).unwrap(), vec![0; LEN]);
        let room = file.metadata().unwrap().len() - LEN as u64;
        let read = |number| {
            file.read_exact_at(&mut bytes, number % room).map(|()| crc32fast::hash(&bytes))
        };
        random_numbers().take(1000).map(read).collect::<io::Result<Vec<_>>>().unwrap()
    };
    let expected = checksums(&path);
    beside_squashfuse(bench, &corpus.name, "1 MiB at 1,000 places of", || {
        assert!(checksums(&mounted) == expected)
    });
}

fn among_a_million(bench: &Bench) {
    let scripts = [("million", 1_000_000), ("thousand", 1000)].map(|(tree, count)| {
        make_files(bench, tree, count, 20);
        bench.sh(r#"hufar -q create "$1" "$1.hfa"; rm -r "$1""#, tree);
        let (mount, path) = (MOUNT.replace("all", tree), made_file(tree, count * 2 / 3, 20));
        format!("for n in {{1..20}}; do {mount}; cat m/{path} > x/out; grep VmHWM /proc/$(pgrep -nx hufar)/status > peak; {UNMOUNT}; done")
    });
    let bare = scripts
        .each_ref()
        .map(|it| it.replace("grep VmHWM /proc/$(pgrep -nx hufar)/status > peak;", ""));
    let times = bench.compare("", [&bare[0], &bare[1]]);
    bench.sh(&scripts[0], "");
    let peak = std::fs::read_to_string(bench.work.join("peak")).unwrap();
    let peak = peak.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() / 1024;
    print(
        &format!(
            "Mount, read one file and unmount, 20 times: among a million (in {peak} MiB), a thousand"
        ),
        times,
    );
    bench.sh("rm million.hfa thousand.hfa peak", "");
}

static REQUESTS: AtomicU64 = AtomicU64::new(0);
static SENT: AtomicU64 = AtomicU64::new(0);

/// Answers each request for a range of `path` after 30 ms.
fn answer(mut stream: &TcpStream, path: &Path) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut range = (0, 0);
    for line in BufReader::new(stream).lines() {
        let line = line?;
        if let Some((first, last)) =
            line.strip_prefix("range: bytes=").and_then(|it| it.split_once('-'))
        {
            range = (first.parse().unwrap(), last.parse::<u64>().unwrap());
        } else if line.is_empty() {
            std::thread::sleep(Duration::from_millis(30));
            let file = File::open(path)?;
            let all = file.metadata()?.len();
            let (first, last) = (range.0, range.1.min(all - 1));
            let len = last + 1 - first;
            REQUESTS.fetch_add(1, Relaxed);
            SENT.fetch_add(len, Relaxed);
            let head = format!(
                "HTTP/1.1 206 \r\nContent-Range: bytes {first}-{last}/{all}\r\nContent-Length: {len}\r\n\r\n"
            );
            stream.write_all(head.as_bytes())?;
            let mut offset = first;
            while offset <= last {
                let rest = (last + 1 - offset) as usize;
                rustix::fs::sendfile(stream, &file, Some(&mut offset), rest)?;
            }
        }
    }
    Ok(())
}

fn serve(path: PathBuf) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}/all.hfa", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming().map(Result::unwrap) {
            let path = path.clone();
            std::thread::spawn(move || answer(&stream, &path));
        }
    });
    address
}

/// Returns what there is to say of single files.
fn over_http(bench: &Bench, corpus: &Corpus) -> String {
    let (name, address) = (&corpus.name, serve(bench.work.join("all.hfa")));
    for level in [3, 0] {
        bench.clean();
        bench.sh(&(Tool::Hufar(level).create() + "; mv a.out all.hfa"), name);
        let [far, near] = [&address, "all.hfa"]
            .map(|it| format!("no_proxy=127.0.0.1 hufar -q extract {it} -C x 2> log"));
        let times = bench.compare("", [&far, &near]);
        bench.clean();
        bench.sh(&format!(r#"{far}; diff -r --no-dereference "$1" "x/$1""#), name);
        print(&format!("Extract `{name}` at level {level}: over HTTP, from a file"), times);
    }
    let is_small = |path: &String| bench.work.join(path).metadata().unwrap().len() < 64 << 10;
    let paths: Vec<_> = chosen_files(bench, corpus).into_iter().filter(is_small).collect();
    let mut text = String::new();
    for command in ["cat", "extract -C x"] {
        bench.clean();
        let traffic = |path| {
            let _ = [&REQUESTS, &SENT].map(|count| count.store(0, Relaxed));
            bench.sh(
                &format!(r#"no_proxy=127.0.0.1 hufar -q {command} {address} "$1" > log"#),
                path,
            );
            [REQUESTS.load(Relaxed), SENT.load(Relaxed) / 1000]
        };
        let all: Vec<_> = paths.iter().map(traffic).collect();
        let [requests, sent] = [0, 1].map(|at| {
            let values = || all.iter().map(move |it| it[at]);
            format!(
                "{} (at most {})",
                median(values().map(|it| it as f64)),
                values().max().unwrap()
            )
        });
        text += &format!(
            "\n`{command}` of one of {} small files: {requests} requests, {sent} kB.",
            all.len()
        );
    }
    bench.sh("rm all.hfa", "");
    text
}

/// Returns what there is to say of sizes.
fn in_shards(bench: &Bench, name: &str) -> String {
    let mut text = String::new();
    for level in [0, 3] {
        bench.sh(
            &format!(
                r#"for n in 1 2 3 4; do hufar -q create -{level} --shard $n/4 "$1" $n.part; done"#
            ),
            name,
        );
        let merge = "hufar -q merge ?.part a.out";
        print(
            &format!("Four shards of `{name}` at level {level}: `merge`, `cat`"),
            bench.compare("", [merge, "cat ?.part > a.out"]),
        );
        bench.clean();
        bench.sh(&format!("{merge}; rm ?.part; hufar -q diff a.out"), "");
        let merged = bench.archive_len();
        bench.clean();
        bench.sh(&Tool::Hufar(level).create(), name);
        text += &format!(
            "\nMerged at level {level}: {:.4}x the size of one archive.",
            merged / bench.archive_len()
        );
    }
    text
}

pub fn run(bench: &Bench, corpora: &[Corpus]) {
    let tree = corpora.iter().max_by_key(|corpus| corpus.files).unwrap();
    bench.sh("mkdir m", "");
    println!("\n| Measure | First s | Second s | Ratio |\n|---|---|---|---|");
    beside_squashfuse(bench, &tree.name, "`diff -r` of", || {
        bench.sh(r#"diff -r --no-dereference "$1" "m/$1""#, &tree.name);
    });
    corpora.iter().filter(|corpus| corpus.files == 1).for_each(|it| read_at_random(bench, it));
    among_a_million(bench);
    println!("{}", [over_http(bench, tree), in_shards(bench, &tree.name)].concat());
    bench.sh("rmdir m", "");
    bench.clean();
}
