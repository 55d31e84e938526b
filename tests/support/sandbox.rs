//! A scratch directory, and the real binary run inside it.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use rustix::fs::{AtFlags, CWD, FileType, Mode, Timespec, Timestamps};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::random::Random;
use super::restrict::heed_signals;

pub const BINARY: &str = env!("CARGO_BIN_EXE_hufar");
pub const NOBODY: u32 = 65534;

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

pub struct Sandbox(tempfile::TempDir);

impl Drop for Sandbox {
    fn drop(&mut self) {
        super::probes::unlock(self.0.path());
    }
}

pub struct Outcome {
    /// The exit status, or 128 plus the signal.
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn exits(self, status: i32) -> Outcome {
        assert_eq!(self.status, status, "stderr: {}", self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Outcome {
        assert!(self.stderr.contains(words), "no {words:?} in: {}", self.stderr);
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.stdout.clone()).unwrap()
    }
}

pub fn spawn(command: &mut Command) -> Child {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

pub fn signal(child: &Child, signal: Signal) {
    kill_process(Pid::from_child(child), signal).unwrap();
}

/// Waits for the child, and turns a hang into a failure.
pub fn finish(child: Child) -> Outcome {
    let (pid, (done, waiting)) = (Pid::from_child(&child), mpsc::channel::<()>());
    std::thread::spawn(move || {
        if waiting.recv_timeout(Duration::from_secs(200)) == Err(mpsc::RecvTimeoutError::Timeout) {
            let _ = kill_process(pid, Signal::ABORT);
        }
    });
    let output = child.wait_with_output().unwrap();
    drop(done);
    let by_signal =
        std::os::unix::process::ExitStatusExt::signal(&output.status).map(|signal| 128 + signal);
    let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(!stderr.contains("panicked"), "{stderr}");
    Outcome { status: output.status.code().or(by_signal).unwrap(), stdout: output.stdout, stderr }
}

pub fn feed(command: &mut Command, input: &[u8]) -> Outcome {
    let mut child = spawn(command);
    let mut stdin = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        finish(child)
    })
}

pub fn run(command: &mut Command) -> Outcome {
    finish(spawn(command))
}

/// What must come back of one entry.
#[derive(Clone, Debug, PartialEq)]
pub struct Facts {
    pub mode: u32,
    pub time: (i64, i64),
    pub links: u64,
    pub attributes: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The length and CRC of a file's content or a symlink's target.
    pub content: (usize, u32),
}

impl Sandbox {
    pub fn new() -> Sandbox {
        Sandbox(tempfile::tempdir().unwrap())
    }

    /// For a test that a disk would slow down. Before Linux 6.6, tmpfs has no user attributes.
    pub fn in_memory() -> Sandbox {
        let has_attributes = |dir: &tempfile::TempDir| {
            rustix::fs::setxattr(dir.path(), "user.probe", b"", rustix::fs::XattrFlags::empty())
                .and_then(|()| rustix::fs::removexattr(dir.path(), "user.probe"))
                .is_ok()
        };
        tempfile::tempdir_in("/dev/shm")
            .ok()
            .filter(has_attributes)
            .map_or_else(Sandbox::new, Sandbox)
    }

    /// With `d`: text, noise, nothing, a copy, a hard link, a symlink and an empty directory.
    pub fn with_tree() -> Sandbox {
        let (sandbox, mut random) = (Sandbox::new(), Random(42));
        let text = random.text(9000);
        sandbox
            .write("d/a.txt", &text)
            .write("d/sub/copy.txt", &text)
            .write("d/sub/b.rs", random.text(3000));
        sandbox.write("d/empty", "").write("d/noise.bin", random.bytes(5000));
        sandbox.sh("mkdir d/void; ln d/sub/b.rs d/twin.rs; ln -s a.txt d/link; chmod 750 d/sub; chmod 600 d/a.txt");
        sandbox
    }

    /// Makes the private key `name`, and its public key `name.pub`.
    pub fn key(&self, name: &str) -> &Sandbox {
        self.write(format!("{name}.pub"), self.ok(&format!("keygen {name}")).stdout)
    }

    /// Writes `to` as `from` is after `change`.
    pub fn altered(&self, from: &str, to: &str, change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        let mut bytes = self.read(from);
        change(&mut bytes);
        self.renew(to, &bytes);
        bytes
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(path)
    }

    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> &Sandbox {
        fs::create_dir_all(self.path(&path).parent().unwrap()).unwrap();
        fs::write(self.path(path), content).unwrap();
        self
    }

    /// `write`, to a new file: ext4 flushes one that is truncated and written again, which is slow.
    pub fn renew(&self, path: &str, content: impl AsRef<[u8]>) -> &Sandbox {
        if self.has(path) {
            fs::remove_file(self.path(path)).unwrap();
        }
        self.write(path, content)
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(path)).unwrap()
    }

    #[track_caller]
    pub fn stat(&self, path: impl AsRef<Path>) -> fs::Metadata {
        self.path(path).symlink_metadata().unwrap()
    }

    pub fn has(&self, path: &str) -> bool {
        self.path(path).symlink_metadata().is_ok()
    }

    pub fn chmod(&self, path: impl AsRef<Path>, mode: u32) {
        fs::set_permissions(self.path(path), fs::Permissions::from_mode(mode)).unwrap();
    }

    pub fn set_time(&self, path: impl AsRef<Path>, seconds: i64, nanos: i64) {
        let time = Timespec { tv_sec: seconds, tv_nsec: nanos };
        let times = Timestamps { last_access: time, last_modification: time };
        rustix::fs::utimensat(CWD, self.path(path), &times, AtFlags::SYMLINK_NOFOLLOW).unwrap();
    }

    pub fn set_attribute(&self, path: &str, name: &str, value: &[u8]) {
        rustix::fs::lsetxattr(self.path(path), name, value, rustix::fs::XattrFlags::empty())
            .unwrap();
    }

    pub fn fifo(&self, path: &str) {
        rustix::fs::mknodat(CWD, self.path(path), FileType::Fifo, Mode::from_raw_mode(0o640), 0)
            .unwrap();
    }

    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        heed_signals(&mut command);
        let path = format!(
            "{}:{}",
            Path::new(BINARY).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        command.current_dir(self.0.path()).env("PATH", path).env("HOME", self.0.path());
        for name in ["SOURCE_DATE_EPOCH", "XDG_CONFIG_HOME", "NO_COLOR"] {
            command.env_remove(name);
        }
        // The tests talk to their own servers alone.
        for name in [
            "http_proxy",
            "https_proxy",
            "all_proxy",
            "no_proxy",
            "SSL_CERT_FILE",
            "SSL_CERT_DIR",
            "CURL_CA_BUNDLE",
        ] {
            command.env_remove(name).env_remove(name.to_uppercase());
        }
        command
    }

    /// `hufar` with these words as its arguments.
    pub fn command(&self, words: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(words.split_whitespace());
        command
    }

    /// The same as an ordinary user, who is given the whole sandbox.
    pub fn user_command(&self, words: &str) -> Command {
        // That user may not be able to reach the binary by its path.
        static OPEN: LazyLock<File> = LazyLock::new(|| File::open(BINARY).unwrap());
        if !is_root() {
            return self.command(words);
        }
        self.sh(&format!("chown -Rh {NOBODY}:{NOBODY} ."));
        let mut command = self.program(format!("/proc/self/fd/{}", OPEN.as_raw_fd()));
        command.args(words.split_whitespace()).uid(NOBODY).gid(NOBODY);
        command
    }

    pub fn run(&self, words: &str) -> Outcome {
        run(&mut self.command(words))
    }

    #[track_caller]
    pub fn ok(&self, words: &str) -> Outcome {
        self.run(words).exits(0)
    }

    pub fn feed(&self, words: &str, input: &[u8]) -> Outcome {
        feed(&mut self.command(words), input)
    }

    /// Runs a shell script, with `hufar` on the path, that must succeed.
    #[track_caller]
    pub fn sh(&self, script: &str) -> Outcome {
        run(self.program("bash").args(["-ec", &format!("set -o pipefail; {script}")])).exits(0)
    }

    /// What `list --json` prints, given these arguments.
    #[track_caller]
    pub fn listing(&self, words: &str) -> Vec<Value> {
        self.ok(&format!("list --json {words}"))
            .text()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// The listed paths, with spaces between them.
    #[track_caller]
    pub fn names(&self, words: &str) -> String {
        self.listing(words)
            .iter()
            .map(|entry| entry["path"].as_str().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// The paths below `root`, with spaces between them.
    pub fn found(&self, root: &str) -> String {
        self.facts(root)
            .keys()
            .skip(1)
            .map(|path| path.display().to_string())
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub fn facts(&self, root: &str) -> BTreeMap<PathBuf, Facts> {
        let (root, mut all) = (self.path(root), BTreeMap::new());
        let mut pending = vec![root.clone()];
        while let Some(path) = pending.pop() {
            let status = path.symlink_metadata().unwrap();
            let mut content = Vec::new();
            if status.is_dir() {
                pending.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
            } else if status.is_file() {
                content = fs::read(&path).unwrap();
            } else if status.is_symlink() {
                content = fs::read_link(&path).unwrap().into_os_string().into_encoded_bytes();
            }
            let (mut names, mut value) = ([0; 4096], [0; 4096]);
            let len = rustix::fs::llistxattr(&path, &mut names).unwrap_or(0);
            let names = names[..len]
                .split(|&byte| byte == 0)
                .filter(|name| name.starts_with(b"user.") || name.starts_with(b"system.posix"));
            let attributes = names.map(|name| {
                let len = rustix::fs::lgetxattr(&path, name, &mut value).unwrap();
                (name.to_vec(), value[..len].to_vec())
            });
            let facts = Facts {
                mode: status.mode(),
                time: (status.mtime(), status.mtime_nsec()),
                links: if status.is_dir() { 0 } else { status.nlink() },
                attributes: attributes.collect(),
                content: (content.len(), crc32fast::hash(&content)),
            };
            all.insert(path.strip_prefix(&root).unwrap().to_owned(), facts);
        }
        all
    }

    #[track_caller]
    pub fn assert_same(&self, original: &str, restored: &str) {
        let (original, restored) = (self.facts(original), self.facts(restored));
        assert_eq!(original.keys().collect::<Vec<_>>(), restored.keys().collect::<Vec<_>>());
        original
            .iter()
            .zip(&restored)
            .for_each(|(original, restored)| assert_eq!(original, restored));
    }

    /// Takes `d` through an archive at several levels, as a file and as a stream.
    #[track_caller]
    pub fn assert_round_trips(&self) {
        for level in [0, 1, 9] {
            self.ok(&format!("create -f --level {level} d a.hfa"));
            self.ok(&format!("extract a.hfa -C file{level}"));
            self.feed(&format!("extract - -C stream{level}"), &self.read("a.hfa")).exits(0);
            self.assert_same("d", &format!("file{level}/d"));
            self.assert_same("d", &format!("stream{level}/d"));
            self.ok("diff a.hfa");
        }
    }
}
