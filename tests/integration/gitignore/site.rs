//! Runs git and hufar side by side.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::sandbox::{Outcome, Sandbox, run};

pub type Paths = BTreeSet<PathBuf>;

pub fn path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A sandbox in which git and hufar see nothing of the machine's git configuration.
pub struct Site {
    pub s: Sandbox,
    pub variables: Vec<(String, String)>,
}

impl Site {
    pub fn new() -> Site {
        Site { s: Sandbox::new(), variables: Vec::new() }
    }

    /// With the repository `r`, which ignores `*.log` but tracks `kept.log`.
    pub fn with_repository() -> Site {
        let site = Site::new();
        site.sh("git init -q -b main r; cd r; echo '*.log' > .gitignore; mkdir sub
            touch a b kept.log junk.log sub/a sub/junk.log; git add -f kept.log");
        site
    }

    pub fn run(&self, mut command: Command) -> Outcome {
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_bytes().starts_with(b"GIT_"))
        {
            command.env_remove(name);
        }
        command.env("GIT_CONFIG_SYSTEM", self.s.path("system")).env("GIT_TEMPLATE_DIR", "");
        for name in ["AUTHOR_NAME", "AUTHOR_EMAIL", "COMMITTER_NAME", "COMMITTER_EMAIL"] {
            command.env(format!("GIT_{name}"), "test");
        }
        run(command.envs(self.variables.iter().cloned()))
    }

    #[track_caller]
    pub fn sh(&self, script: &str) -> Outcome {
        let mut command = self.s.program("bash");
        command.args(["-ec", script]);
        self.run(command).exits(0)
    }

    /// What `git ls-files` prints in `dir`.
    pub fn ls_files(&self, dir: &Path, options: &str) -> Paths {
        let mut command = self.s.program("git");
        command.arg("-C").arg(dir).args(["ls-files", "-z", "--exclude-standard", options]);
        let listed = self.run(command).exits(0).stdout;
        let names = listed.split(|&byte| byte == 0).filter(|name| !name.is_empty());
        names.map(|name| dir.join(path(name))).collect()
    }

    /// The files on the disk that git lists in `dir` and in the repositories that it lists there.
    pub fn judged(&self, dir: &Path) -> Paths {
        let mut files = Paths::new();
        for listed in self.ls_files(dir, "-co") {
            match self.s.path(&listed).symlink_metadata() {
                Ok(status) if status.is_dir() => files.extend(self.judged(&listed)),
                Ok(_) => files.extend([listed]),
                Err(_) => {}
            }
        }
        files
    }

    pub fn create(&self, roots: &str) -> Outcome {
        let mut command = self.s.command(&format!("create -f --gitignore {roots} a.hfa"));
        // There must be no need for git.
        command.env("PATH", "");
        self.run(command)
    }

    pub fn stored(&self) -> Paths {
        let entries = self.s.listing("a.hfa").into_iter();
        let files = entries.filter(|entry| entry["type"] != "dir");
        files.map(|entry| raw_path(&entry)).collect()
    }

    #[track_caller]
    pub fn agrees(&self, root: &str) -> Paths {
        self.create(root).exits(0);
        let stored = self.stored();
        assert_eq!(stored, self.judged(Path::new(root)));
        stored
    }

    /// Whether git and hufar both leave `r/a` out.
    #[track_caller]
    pub fn drops_a(&self) -> bool {
        !self.agrees("r").contains(Path::new("r/a"))
    }

    /// Checks that `outcome` names `culprit` once, and that no file of `r` was taken as ignored.
    #[track_caller]
    pub fn gave_up(&self, outcome: Outcome, culprit: &str) {
        let outcome = outcome.exits(1);
        assert_eq!(outcome.stderr.matches(culprit).count(), 1, "{}", outcome.stderr);
        let stored = self.stored();
        for file in ["r/kept.log", "r/junk.log", "r/sub/junk.log"] {
            assert!(stored.contains(Path::new(file)), "{file} is missing: {}", outcome.stderr);
        }
    }
}

fn raw_path(entry: &serde_json::Value) -> PathBuf {
    use base64::prelude::{BASE64_STANDARD, Engine};
    match entry["path_base64"].as_str() {
        Some(text) => path(&BASE64_STANDARD.decode(text).unwrap()).to_owned(),
        None => entry["path"].as_str().unwrap().into(),
    }
}
