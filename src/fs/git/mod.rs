//! Leaves out what git ignores.

mod tracked;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ignore::gitignore::{Gitignore, GitignoreBuilder, gitconfig_excludes_path};

use super::{Dir, Links, Opened, Status, Witness};
use crate::paths::{as_bytes, as_path, components, join};
use tracked::Tracked;

/// One file of patterns, and those that it overrides.
struct Rules {
    matcher: Gitignore,
    /// The length of its directory's path in the repository.
    prefix: usize,
    outer: Option<Arc<Rules>>,
}

/// What holds in one directory.
#[derive(Clone, Default)]
pub(super) struct Ignores {
    rules: Option<Arc<Rules>>,
    tracked: Arc<Tracked>,
    /// From the top of the repository.
    path: Vec<u8>,
    /// The directory is ignored, and only entered for the tracked files in it.
    is_ignored: bool,
}

fn read(dir: &Dir, path: &[u8], links: Links) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    Opened::at(dir, path, links).ok()?.file.read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

/// The repositories that one scan has met.
#[derive(Default)]
pub(super) struct Repositories {}

impl Ignores {
    /// The rules that the directories above `root` make for it, before [`enter`](Self::enter).
    pub fn above(root: &Path, repositories: &Repositories, witness: &dyn Witness) -> Ignores {
        let mut ignores = Ignores::default();
        let root = root.canonicalize().unwrap_or_default();
        let Some(top) = root.ancestors().find(|dir| dir.join(".git").exists()) else {
            return ignores;
        };
        let mut at = top.to_owned();
        for name in components(&as_bytes(&root)[as_bytes(top).len()..]) {
            if let Ok(dir) = Dir::open(&at) {
                ignores.enter(&dir, repositories, witness);
            }
            ignores = ignores.below(name);
            at.push(as_path(name));
        }
        // A directory that the user named is wanted, ignored or not.
        Ignores { is_ignored: false, ..ignores }
    }

    /// The rules for the subdirectory `name`, before [`enter`](Self::enter).
    pub fn below(&self, name: &[u8]) -> Ignores {
        let path = join(&self.path, name);
        Ignores { is_ignored: self.ignores(&path, true), path, ..self.clone() }
    }

    /// Takes in the directory's own files. A repository inside another starts afresh.
    pub fn enter(&mut self, dir: &Dir, _: &Repositories, _: &dyn Witness) {
        if let Some(git) = git_directory(dir) {
            let shared = read(&git, b"commondir", Links::Follow);
            let shared =
                shared.and_then(|path| git.descend(path.trim_ascii_end(), Links::Follow).ok());
            let shared = shared.as_ref().unwrap_or(&git);
            let config = String::from_utf8_lossy(
                &read(shared, b"config", Links::Follow).unwrap_or_default(),
            )
            .into_owned();
            let hash_len = if setting(&config, "objectformat") == Some("sha256") { 32 } else { 20 };
            let index = read(&git, b"index", Links::Follow).unwrap_or_default();
            *self = Ignores {
                tracked: Arc::new(Tracked::parse(&index, hash_len)),
                ..Ignores::default()
            };
            let global =
                setting(&config, "excludesfile").map(expand_home).or_else(gitconfig_excludes_path);
            self.add(global.and_then(|path| read(dir, as_bytes(&path), Links::Follow)));
            self.add(read(shared, b"info/exclude", Links::Follow));
        }
        self.add(read(dir, b".gitignore", Links::Refuse));
    }

    fn add(&mut self, file: Option<Vec<u8>>) {
        let Some(file) = file else { return };
        let mut builder = GitignoreBuilder::new(".");
        for line in String::from_utf8_lossy(&file).trim_start_matches('\u{feff}').lines() {
            // Like git, pass over a pattern that does not parse.
            let _ = builder.add_line(None, &as_glob(line));
        }
        if let Ok(matcher) = builder.build() {
            self.rules = Some(Arc::new(Rules {
                matcher,
                prefix: self.path.len(),
                outer: self.rules.take(),
            }));
        }
    }

    fn ignores(&self, path: &[u8], is_directory: bool) -> bool {
        let all = std::iter::successors(self.rules.as_deref(), |rules| rules.outer.as_deref());
        let mut verdicts = all.map(|rules| {
            let relative = &path[rules.prefix + usize::from(rules.prefix > 0)..];
            rules.matcher.matched(as_path(relative), is_directory)
        });
        self.is_ignored
            || verdicts
                .find(|verdict| !verdict.is_none())
                .is_some_and(|verdict| verdict.is_ignore())
    }

    /// Whether to leave out `name`. To git, a tracked file is never ignored.
    pub fn hides(&self, name: &[u8], is_directory: bool) -> bool {
        let path = join(&self.path, name);
        name == b".git" || self.ignores(&path, is_directory) && !self.tracked.covers(&path)
    }
}

/// The `.git` directory in `dir`, or the one that a `.git` file there points to.
fn git_directory(dir: &Dir) -> Option<Dir> {
    if Status::at(dir, b".git", Links::Follow).ok()?.is_directory() {
        return dir.descend(b".git", Links::Follow).ok();
    }
    let pointer = read(dir, b".git", Links::Follow)?;
    dir.descend(pointer.strip_prefix(b"gitdir:")?.trim_ascii(), Links::Follow).ok()
}

fn setting<'a>(config: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = config.lines().rev().filter_map(|line| line.split_once('='));
    Some(pairs.find(|pair| pair.0.trim().eq_ignore_ascii_case(key))?.1.trim().trim_matches('"'))
}

fn expand_home(path: &str) -> PathBuf {
    let below_home =
        path.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
    below_home.unwrap_or_else(|| path.into())
}

/// Rewrites what git and the glob library read differently: braces, and named classes.
fn as_glob(line: &str) -> String {
    const CLASSES: [(&str, &str); 7] = [
        ("[:digit:]", "0-9"),
        ("[:alpha:]", "a-zA-Z"),
        ("[:alnum:]", "a-zA-Z0-9"),
        ("[:upper:]", "A-Z"),
        ("[:lower:]", "a-z"),
        ("[:xdigit:]", "0-9a-fA-F"),
        ("[:space:]", " \t"),
    ];
    let line =
        CLASSES.iter().fold(line.to_owned(), |line, (name, range)| line.replace(name, range));
    let (mut glob, mut escaped) = (String::new(), false);
    for character in line.chars() {
        if matches!(character, '{' | '}') && !escaped {
            glob.push('\\');
        }
        escaped = character == '\\' && !escaped;
        glob.push(character);
    }
    glob
}
