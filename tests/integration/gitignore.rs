//! `--gitignore`, with git as the judge.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fmt::Write;
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use rustix::fs::inotify;

use crate::support::random::Random;
use crate::support::sandbox::{Outcome, Sandbox, run};

type Paths = BTreeSet<PathBuf>;

fn path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A sandbox in which git and hufar see nothing of the machine's git configuration.
struct Site {
    s: Sandbox,
    variables: Vec<(String, String)>,
}

impl Site {
    fn new() -> Site {
        Site { s: Sandbox::new(), variables: Vec::new() }
    }

    /// With the repository `r`, which ignores `*.log` but tracks `kept.log`.
    fn with_repository() -> Site {
        let site = Site::new();
        site.sh("git init -q -b main r; cd r; echo '*.log' > .gitignore; mkdir sub
            touch a b kept.log junk.log sub/a sub/junk.log; git add -f kept.log");
        site
    }

    fn run(&self, mut command: Command) -> Outcome {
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
    fn sh(&self, script: &str) -> Outcome {
        let mut command = self.s.program("bash");
        command.args(["-ec", script]);
        self.run(command).exits(0)
    }

    /// What `git ls-files` prints in `dir`.
    fn ls_files(&self, dir: &Path, options: &str) -> Paths {
        let mut command = self.s.program("git");
        command.arg("-C").arg(dir).args(["ls-files", "-z", "--exclude-standard", options]);
        let listed = self.run(command).exits(0).stdout;
        let names = listed.split(|&byte| byte == 0).filter(|name| !name.is_empty());
        names.map(|name| dir.join(path(name))).collect()
    }

    /// The files on the disk that git lists in `dir` and in the repositories that it lists there.
    fn judged(&self, dir: &Path) -> Paths {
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

    fn create(&self, roots: &str) -> Outcome {
        let mut command = self.s.command(&format!("create -f --gitignore {roots} a.hfa"));
        // There must be no need for git.
        command.env("PATH", "");
        self.run(command)
    }

    fn stored(&self) -> Paths {
        let entries = self.s.listing("a.hfa").into_iter();
        let files = entries.filter(|entry| entry["type"] != "dir");
        files.map(|entry| raw_path(&entry)).collect()
    }

    #[track_caller]
    fn agrees(&self, root: &str) -> Paths {
        self.create(root).exits(0);
        let stored = self.stored();
        assert_eq!(stored, self.judged(Path::new(root)));
        stored
    }

    /// Whether git and hufar both leave `r/a` out.
    #[track_caller]
    fn drops_a(&self) -> bool {
        !self.agrees("r").contains(Path::new("r/a"))
    }

    /// Checks that `outcome` names `culprit` once, and that no file of `r` was taken as ignored.
    #[track_caller]
    fn gave_up(&self, outcome: Outcome, culprit: &str) {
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

#[test]
fn the_excludes_file_is_found_in_every_spelling() {
    let site = Site::with_repository();
    for name in ["ign", "my #ign", "r/rel"] {
        site.s.write(name, "a\n");
    }
    site.s.write(".config/git/ignore", "b\n").write(path(b"\xff"), "a\n");
    let root_home = nix::unistd::User::from_name("root").unwrap().unwrap().dir;
    let up = "/..".repeat(root_home.components().count());
    let by_user = format!("[core]\nexcludesfile = ~root{up}{}", site.s.path("ign").display());
    let mut spellings: Vec<&[u8]> = vec![
        b"[core]\nexcludesfile = ~/ign # mine\n",
        b"\xef\xbb\xbf[CORE] ExcludesFILE=\"~/my #ign\" ; mine\r\n",
        b"[core]\n\texcludesFile = ~/i\\\n\"g\"n\n[other]\nexcludesfile = no\n[core \"x\"]\nexcludesfile = no",
        b"[core]\nexcludesfile = rel\n#excludesfile = no\n",
        b"[core]\nexcludesfile = ~/\xff\n",
        b"[core]\nexcludesfile = ~//ign\n",
    ];
    spellings.extend(root_home.join("..").exists().then_some(by_user.as_bytes()));
    for config in spellings {
        site.s.write(".gitconfig", config);
        assert!(site.drops_a(), "{}", config.escape_ascii());
        site.agrees("r/sub");
    }
    for value in ["", "/dev/null", "~/absent"] {
        site.s.write(".gitconfig", format!("[core]\nexcludesfile = ~/ign\nexcludesfile = {value}"));
        assert!(site.agrees("r").contains(Path::new("r/b")));
    }
    // Versions of git disagree on this prefix, so it hides nothing.
    site.s.write(".gitconfig", "[core]\nexcludesfile = :(optional)~/ign");
    site.create("r").exits(0);
    assert!(site.stored().contains(Path::new("r/a")));
    site.s.write(".gitconfig", "");
    assert!(!site.agrees("r").contains(Path::new("r/b")));
}

#[test]
fn each_level_of_configuration_overrides_the_one_before() {
    let mut site = Site::with_repository();
    site.s.write("0", "a\n").write("1", "b\n");
    site.sh("git -C r config extensions.worktreeConfig true; mkdir -p .config/git");
    let files = "system .config/git/config .gitconfig r/.git/config r/.git/config.worktree";
    for (at, file) in files.split(' ').enumerate() {
        site.sh(&format!("git config -f {file} core.excludesFile '~/{}'", at % 2));
        assert_eq!(site.drops_a(), at % 2 == 0, "{file}");
    }
    let by_count = [("COUNT", "1"), ("KEY_0", "Core.excludesFile"), ("VALUE_0", "~/1")];
    site.variables = by_count.map(|(name, value)| (config_variable(name), value.into())).into();
    assert!(!site.drops_a());
    site.sh("rm r/.git/config.worktree; git -C r config --unset core.excludesFile");
    site.variables = vec![(config_variable("GLOBAL"), "/dev/null".into())];
    assert!(site.drops_a());
    site.variables.push((config_variable("NOSYSTEM"), "yes".into()));
    assert!(!site.drops_a());
    site.s.write("xdg/git/ignore", "a\n");
    site.variables.push(("XDG_CONFIG_HOME".into(), site.s.path("xdg").display().to_string()));
    assert!(site.drops_a());
}

fn config_variable(name: &str) -> String {
    format!("GIT_CONFIG_{name}")
}

#[test]
fn includes_apply_in_their_place_and_on_their_conditions() {
    let site = Site::with_repository();
    site.s.write("ign", "a\n").write("conf/first", "[Include]\nPATH = second\n");
    site.s.write("conf/second", "[core]\nexcludesfile = ~/ign\n");
    site.sh("cd r; git remote add origin host:team/r; git symbolic-ref HEAD refs/heads/topic/x");
    for (section, holds) in [
        ("INCLUDE", true),
        ("include \"x\"", false),
        ("includeif \"gitdir:~/r/\"", true),
        ("includeIf \"gitdir:./r/.git\"", true),
        ("includeIf \"gitdir:R/\"", false),
        ("includeIf \"gitdir/i:R/\"", true),
        ("includeIf \"onbranch:topic/\"", true),
        ("includeIf \"onbranch:top*\"", false),
        ("includeIf \"hasconfig:remote.*.url:host:team/*\"", true),
        ("includeIf \"hasconfig:remote.*.url:host:*\"", false),
        ("includeIf \"unknown:x\"", false),
    ] {
        site.s.write(".gitconfig", format!("[{section}]\npath = absent\npath = conf/first\n"));
        assert_eq!(site.drops_a(), holds, "{section}");
    }
    site.s.write(".gitconfig", "[include]\npath = ~/conf/first\n[core]\nexcludesfile =\n");
    assert!(!site.drops_a());
}

#[test]
fn ignore_case_applies_to_patterns_and_to_tracked_paths() {
    let site = Site::with_repository();
    site.sh("cd r; printf '[core]\nignoreCase\n' >> .git/config; touch X.LOG sub/in.log x.c y.d
        printf '*.[C]\n*.[D-E]\n' >> .gitignore; git add -f sub/in.log");
    assert!(!site.agrees("r").contains(Path::new("r/X.LOG")));
    let ignored = site.sh("cd r; echo sub >> .gitignore; mv kept.log KEPT.log; mv sub Sub
        git ls-files -oi --exclude-standard");
    assert!(!ignored.text().contains("KEPT.log") && !ignored.text().contains("in.log"));
    site.create("r").exits(0);
    assert!(site.stored().is_superset(&["r/KEPT.log", "r/Sub/in.log"].map(PathBuf::from).into()));
}

#[test]
fn every_form_of_index_keeps_tracked_files() {
    for format in ["sha1", "sha256"] {
        let site = Site::new();
        site.sh(&format!(
            "git init -q --object-format={format} r; cd r; echo '*.log' > .gitignore
            touch {{a..z}}.log"
        ));
        site.agrees("r");
        for change in [
            "git add -f {a..m}.log; git write-tree; git update-index --untracked-cache",
            "git add -Nf n.log",
            "id=$(git hash-object a.log); for n in 4094 4095 4096 4099; do
                git update-index --add --cacheinfo 100644,$id,$(printf %0${n}d 0); done",
            "git config splitIndex.maxPercentChange 100; git update-index --split-index",
            "git rm -qf --cached b.log; echo new > c.log; git add -f c.log o.log",
            "git update-index --no-split-index --index-version 4",
        ] {
            site.sh(&format!("cd r; {change}"));
            assert!(site.agrees("r").contains(Path::new("r/m.log")));
        }
    }
}

#[test]
fn a_sparse_checkout_keeps_what_may_be_tracked() {
    let site = Site::with_repository();
    site.sh("cd r; rm sub/junk.log; mkdir far; touch far/x.log; git add -f .gitignore sub far
        git commit -qm x; git sparse-checkout set --cone --sparse-index sub
        git ls-files --sparse | grep -qx far/; mkdir far; touch far/x.log sub/junk.log");
    assert!(site.agrees("r").contains(Path::new("r/far/x.log")));
    site.sh(
        "cd r; git sparse-checkout disable; echo '!*.log' > sub/.gitignore; git add sub/.gitignore
        git update-index --skip-worktree sub/.gitignore; rm sub/.gitignore",
    );
    site.create("r").exits(1).says("sub/.gitignore: cannot be read: the sparse checkout");
    assert_eq!(site.stored(), site.judged(Path::new("r")));
}

#[test]
fn each_working_tree_has_its_own_index_and_patterns() {
    let site = Site::with_repository();
    site.sh("cd r; git add .gitignore; git commit -qm x; mkdir .git/info; echo b > .git/info/exclude
        git worktree add -q ../linked; git init -q nested; git init -q --separate-git-dir ../apart file
        git clone -q . module.log; git submodule -q add -f ./module.log module.log
        git submodule -q absorbgitdirs; mkdir -p hollow/.git/hooks stray; echo text > stray/.git
        for dir in ../linked nested file module.log hollow stray; do touch $dir/{b,own.log,junk.log}; done
        for dir in ../linked module.log; do git -C $dir add -f own.log; done");
    for root in ["r", "linked", "r/hollow", "r/module.log"] {
        site.agrees(root);
    }
    site.sh("cd r; git add sub/a; git init -q sub; echo a > sub/.gitignore");
    site.create("r").exits(0);
    assert!(site.stored().contains(Path::new("r/sub/a")));
}

#[test]
fn odd_lines_and_odd_ignore_files_mean_what_they_do_to_git() {
    let site = Site::with_repository();
    let names: [&[u8]; 11] =
        [b"\t", b"\xff", b"\xfe", b"x ", b"Icon\r", b"nul", b"$x", b"[x", b":y", b"end", b"+/v8"];
    for name in names {
        site.s.write(Path::new("r").join(path(name)), "");
    }
    let repeats = format!("{}never\n", "**/".repeat(9));
    let lines = b"+/v8\n\t\n\xff\nx\\ \nIcon\r\r\nnul\0x\n\\$x\n[x\n[[:x]*y\nb\\\n";
    site.s.write("r/.gitignore", [lines, repeats.as_bytes(), b"end\r"].concat());
    site.sh(
        "cd r; echo a > real; ln -s ../real sub/.gitignore; mkdir -p d/.gitignore; touch d/{a,end}",
    );
    assert!(site.agrees("r").contains(Path::new("r/sub/a")));
}

#[test]
fn a_named_directory_is_walked_even_if_it_is_ignored() {
    let site = Site::with_repository();
    site.s.write("r/.gitignore", "sub\n*.log\n").write("r/sub/deep/a", "");
    site.s.write("r/sub/deep/b", "").write("r/sub/.gitignore", "b\n");
    site.create("r/sub/deep").exits(0);
    assert_eq!(site.s.names("a.hfa"), "r/sub/deep r/sub/deep/a");
}

#[test]
fn every_line_of_a_very_long_file_counts() {
    let site = Site::with_repository();
    let mut lines = String::new();
    for n in 0..20_000 {
        writeln!(lines, "name{n}\n*.x{n}\n/sub/path{n}\nstart{n}_*\n**/deep{n}").unwrap();
    }
    site.s.write("r/.gitignore", lines + "!name7\n");
    site.sh("cd r/sub; touch {name,f.x,path,deep}{0,7,19999,20000} start{0,19999,20000}_x");
    site.agrees("r");
    site.sh("mkdir r/many; cd r/many; touch name{19000..21000}");
    let start = Instant::now();
    site.create("r/many").exits(0);
    assert!(start.elapsed() < Duration::from_secs(20));
    assert_eq!(site.stored().len(), 1001);
}

#[test]
fn a_repository_that_cannot_be_read_is_named_and_loses_nothing() {
    let site = Site::with_repository();
    site.sh("cp -a r/.git good");
    for (damage, culprit) in [
        (": > index", "index: cannot be read"),
        ("truncate -s -30 index", "index: cannot be read"),
        ("sed -i s/kept/kelp/ index", "fails its checksum"),
        ("truncate -s 2G index", "index: cannot be read: it is over"),
        ("rm index; mkfifo index", "index: cannot be read"),
        ("git -C .. update-index --split-index; rm sharedindex.*", "it is missing"),
        ("git -C .. update-index --split-index; f=(shared*); rm $f; mkfifo $f", "sharedindex"),
        ("rm config; mkfifo config", "config: cannot be read"),
        ("echo '[core' > config", "config: cannot be read: line 1"),
        ("git config -f config core.ignoreCase maybe", "has no valid value"),
        ("git config -f config core.excludesFile '~no-such-user/x'", "no home directory"),
        ("git config -f config include.path config", "included too deeply"),
        ("rm -r refs", "not a valid git directory"),
        ("cd ..; rm -r .git; echo 'gitdir: gone' > .git", "gone: cannot be read"),
        ("cd ..; rm -r .git; : > .git", "names no git directory"),
    ] {
        site.sh(&format!("rm -r r/.git; cp -a good r/.git; cd r/.git; {damage}"));
        site.gave_up(site.create("r"), culprit);
    }
}

#[test]
fn an_index_without_a_checksum_is_read_or_named_whatever_is_changed() {
    let site = Site::with_repository();
    site.sh("cd r; git add .; git update-index --index-version 4 --split-index; git add -f sub");
    let mut index = site.s.read("r/.git/index");
    let len = index.len() - 20;
    index[len..].fill(0);
    site.s.write("r/.git/index", &index);
    site.agrees("r");
    let mut random = Random(1);
    for _ in 0..30 {
        let mut changed = index.clone();
        changed[random.below(len)] = random.word() as u8;
        site.s.write("r/.git/index", changed);
        assert!(matches!(site.create("r").status, 0 | 1));
    }
}

#[test]
fn files_that_the_user_may_not_read_are_named_once() {
    let site = Site::with_repository();
    site.s.write("ign", "").write("inc", "").write("r/sub/.gitignore", "!junk.log\n");
    site.s.write(".gitconfig", "[core]\nexcludesfile = ~/ign\n[include]\npath = inc\n");
    site.sh("git init -q other");
    let without = |file: &str| {
        let command = site.s.user_command("create -f --gitignore r other a.hfa");
        site.s.chmod(file, 0);
        let outcome = site.run(command);
        site.s.chmod(file, 0o700);
        outcome
    };
    for file in ["r/.git/index", "r/.git/config", "r/.git/HEAD", "inc"] {
        site.gave_up(without(file), &format!("{file}: cannot be read"));
    }
    site.gave_up(without("r/.git"), "cannot be read");
    for file in ["ign", ".gitconfig", "r/sub/.gitignore"] {
        let outcome = without(file).exits(1).says(&format!("{file}: cannot be read"));
        assert_eq!(outcome.stderr.matches("not applied").count(), 1, "{}", outcome.stderr);
        let stored = site.stored();
        assert!(stored.contains(Path::new("r/sub/junk.log")));
        assert!(!stored.contains(Path::new("r/junk.log")));
    }
}

#[test]
fn a_pattern_file_too_large_for_git_is_named_and_not_read() {
    let site = Site::with_repository();
    site.sh(
        "mkdir r/.git/info; echo a > r/.git/info/exclude; truncate -s 101M r/.git/info/exclude",
    );
    site.create("r").exits(1).says("exclude: cannot be read: it is over 100 MiB");
    assert!(site.stored().contains(Path::new("r/a")));
}

#[test]
fn many_paths_in_one_repository_read_each_file_once() {
    let site = Site::with_repository();
    site.sh(
        "touch .gitconfig r/sub/.gitignore; mkdir r/sub/p{0..99}; touch r/sub/p{0..99}/{a,x.log}",
    );
    let files = ["r/.git/index", "r/.git/config", ".gitconfig", "r/.gitignore", "r/sub/.gitignore"];
    let watcher = inotify::init(inotify::CreateFlags::NONBLOCK | inotify::CreateFlags::CLOEXEC);
    let watcher = watcher.unwrap();
    // With the closes between them, two opens are not merged into one event.
    let wanted = inotify::WatchFlags::OPEN | inotify::WatchFlags::CLOSE_NOWRITE;
    for file in files {
        inotify::add_watch(&watcher, site.s.path(file), wanted).unwrap();
    }
    site.create(&(0..100).map(|n| format!("r/sub/p{n} ")).collect::<String>()).exits(0);
    let mut buffer = [MaybeUninit::uninit(); 4096];
    let (mut events, mut opens) = (inotify::Reader::new(&watcher, &mut buffer), 0);
    while let Ok(event) = events.next() {
        opens += usize::from(event.events().contains(inotify::ReadFlags::OPEN));
    }
    assert_eq!((opens, site.stored().len()), (files.len(), 100));
}

/// Names, with commas between them.
const NAMES: &[u8] =
    b"a,A,b,ab,Ab,a.c,b.C,x.log,build,Build,\xc3\xa9,\xc3\x89.c,\xe6\x97\xa5,\xff.log,\
    a b,b ,#a,!a,[a],a*,a\\b,-,:,\t,.a,{a}";
const WILDCARDS: &[u8] =
    b"*,*,?,*.c,*.C,*.log,a*,*b,*.*,??,[ab],[!a],[^A],[A-C]*,[Z-b],[b-a],[]a],[a-],\
    [[:upper:]]*,[[:alpha:][:punct:]],[[:x]*,[[:no:]],[\\]-b],[a,\\A,\\a*,[\xc3]?,*[ ],b\\ ";

fn pick<'a>(random: &mut Random, choices: &'a [u8]) -> &'a [u8] {
    let choices: Vec<_> = choices.split(|&byte| byte == b',').collect();
    choices[random.below(choices.len())]
}

fn random_patterns(random: &mut Random) -> Vec<u8> {
    let mut text = Vec::new();
    for _ in 0..random.below(8) {
        text.extend(pick(random, b",,,,,,!,!,!,/,!/,**/,\\,#"));
        for at in 0..[1, 1, 1, 2, 2, 3][random.below(6)] {
            text.extend((at > 0).then_some(b'/'));
            let choices = [NAMES, NAMES, WILDCARDS, WILDCARDS, b"**,*"][random.below(5)];
            text.extend(pick(random, choices));
        }
        text.extend(pick(random, b"\n,\n,\n,\n,/\n,/\n,\r\n,  \n"));
    }
    text
}

/// Fills `dir`, and adds its files to `files`.
fn random_tree(s: &Sandbox, random: &mut Random, dir: &Path, files: &mut Paths) {
    if random.below(3) > 0 {
        s.write(dir.join(".gitignore"), random_patterns(random));
        files.insert(dir.join(".gitignore"));
    }
    let names: BTreeSet<_> = (0..3 + random.below(8)).map(|_| pick(random, NAMES)).collect();
    for child in names.into_iter().map(|name| dir.join(path(name))) {
        if dir.components().count() < 4 && random.below(3) == 0 {
            random_tree(s, random, &child, files);
        } else {
            s.write(&child, "");
            files.insert(child);
        }
    }
}

fn check_random_repository(seed: u64) {
    let (site, random, mut files) = (Site::new(), &mut Random(seed), Paths::new());
    random_tree(&site.s, random, Path::new("r"), &mut files);
    site.s.write("r/.git/info/exclude", random_patterns(random));
    site.s.write("ign", random_patterns(random));
    for list in ["first", "second", "removed"] {
        let chosen = files.iter().filter(|_| random.below(10) == 0);
        let names = chosen.map(|file| [&file.as_os_str().as_bytes()[2..], b"\0"].concat());
        site.s.write(list, names.collect::<Vec<_>>().concat());
    }
    let (format, version) = (["sha1", "sha256"][random.below(2)], 2 + random.below(3));
    let (split, folds) = (["split", "no-split"][random.below(2)], random.below(3) == 0);
    site.sh(&format!(
        "cd r; git init -q --object-format={format}
        printf '[splitIndex]\nmaxPercentChange = 100\n' >> .git/config
        git update-index --index-version {version} --{split}-index --add --info-only -z --stdin < ../first
        git update-index --add --info-only -z --stdin < ../second
        git update-index --force-remove -z --stdin < ../removed
        printf '[core]\nexcludesFile = ~/ign\nignoreCase = {folds}\n' >> .git/config"
    ));
    let mut expected = site.judged(Path::new("r"));
    if folds {
        // Git takes these for tracked files, but lists only the spelling in its index.
        let fold = |file: &PathBuf| file.as_os_str().to_ascii_lowercase();
        let tracked: BTreeSet<_> = site.ls_files(Path::new("r"), "-c").iter().map(fold).collect();
        expected.extend(files.into_iter().filter(|file| tracked.contains(&fold(file))));
    }
    site.create("r").exits(0);
    let stored = site.stored();
    let differing: Vec<_> = stored.symmetric_difference(&expected).collect();
    assert!(differing.is_empty(), "seed {seed}: {differing:?}");
}

#[test]
fn random_repositories_agree_with_git() {
    (0..60).for_each(check_random_repository);
}
