//! Puts the inputs in the work directory.

use std::path::{Path, PathBuf};

use hufar::huffman::{Code, Counts};

use crate::tools::Bench;

pub struct Corpus {
    pub name: String,
    pub files: usize,
    pub bytes: f64,
    /// What one optimal Huffman code for each file would leave, without its table.
    pub payload: f64,
}

const FETCH: &str = r#"
mkdir -p "$1"; cd "$1"
[ -e done ] && exit
apt-get download linux-source-6.1 golang-1.19-go >&2
dpkg-deb -x golang-1.19-go_*.deb binaries
dpkg-deb -x linux-source-6.1_*.deb linux
xz -dc linux/usr/src/linux-source-6.1.tar.xz > linux.tar
touch done"#;

const UNPACK: &str = r#"
mkdir source large
cp -a "$1/binaries" .
cp "$1/linux.tar" large
tar -xf large/linux.tar -C source --strip-components=1"#;

pub fn prepare(bench: &Bench, directories: &[PathBuf], cache: &Path) -> Vec<Corpus> {
    let mut names = Vec::new();
    for directory in directories {
        let directory = directory.canonicalize().expect("a directory to archive");
        bench.sh(r#"cp -a "$1" ."#, &directory);
        names.push(
            directory.file_name().expect("a directory with a name").to_string_lossy().into_owned(),
        );
    }
    if names.is_empty() {
        let cache = std::path::absolute(cache).unwrap();
        bench.sh(FETCH, &cache);
        bench.sh(UNPACK, &cache);
        names.extend(["source", "binaries", "large"].map(String::from));
    }
    println!("| Corpus | Files | Bytes | Optimal per-file Huffman payload |\n|---|---|---|---|");
    let corpora: Vec<_> = names.into_iter().map(|name| survey(&bench.work, name)).collect();
    for Corpus { name, files, bytes, payload, .. } in &corpora {
        println!("| {name} | {files} | {:.0} MB | {:.2}% |", bytes / 1e6, 100.0 * payload / bytes);
    }
    corpora
}

/// Keeps little in memory, because a child's peak starts at its parent's.
pub fn survey(work: &Path, name: String) -> Corpus {
    let (mut count, mut bytes, mut bits, mut buffer) = (0, 0, 0, vec![0; 1 << 16]);
    for path in files(&work.join(&name)) {
        let (mut file, mut counts) = (std::fs::File::open(path).unwrap(), Counts::of(&[]));
        while let len @ 1.. = std::io::Read::read(&mut file, &mut buffer).unwrap() {
            counts.add(&buffer[..len]);
        }
        (count, bytes) = (count + 1, bytes + counts.total());
        bits += Code::from_counts(&counts).payload_bits(&counts);
    }
    Corpus { name, files: count, bytes: bytes as f64, payload: bits as f64 / 8.0 }
}

pub fn files(tree: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = walkdir::WalkDir::new(tree).sort_by_file_name().into_iter();
    entries
        .map(|entry| entry.expect("a readable tree"))
        .filter(|entry| entry.file_type().is_file())
        .map(walkdir::DirEntry::into_path)
}

/// The path of one of the files of [`make_files`].
pub fn made_file(name: &str, at: usize, per_directory: usize) -> String {
    format!("{name}/directory-{}/file-{at}.txt", at / per_directory)
}

pub fn make_files(bench: &Bench, name: &str, count: usize, per_directory: usize) {
    for at in 0..count {
        let path = bench.work.join(made_file(name, at, per_directory));
        if at % per_directory == 0 {
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        }
        std::fs::write(path, format!("the content of file {at}\n")).unwrap();
    }
}

/// The same numbers in every run.
pub fn random_numbers() -> impl Iterator<Item = u64> {
    let next = |state: &u64| Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1));
    std::iter::successors(Some(1), next).skip(1).map(|state| state >> 32)
}
