//! The commands under test, and how one is timed.
#![allow(unsafe_code)]

use std::path::{Path, PathBuf};
use std::process::Command;
use std::str::FromStr;
use std::time::Instant;

#[derive(Clone, Copy, PartialEq)]
pub enum Tool {
    Tar,
    Pigz,
    Zstd(u8),
    Zip,
    Squashfs,
    Hufar(u8),
    /// Level 0, as on a CPU without AVX-512.
    HufarAvx2,
    /// Level 3 with `--dedup`.
    HufarDedup,
    HufarBest,
    /// On a sorted tar, with a window of 128 MiB.
    ZstdLong(u8),
    SevenZip,
}

impl FromStr for Tool {
    type Err = std::num::ParseIntError;

    fn from_str(name: &str) -> Result<Tool, Self::Err> {
        Ok(match (name, name.strip_prefix("zstd")) {
            ("tar", _) => Tool::Tar,
            ("pigz", _) => Tool::Pigz,
            ("zip", _) => Tool::Zip,
            ("squashfs", _) => Tool::Squashfs,
            ("avx2", _) => Tool::HufarAvx2,
            (_, Some(level)) => Tool::Zstd(level.parse()?),
            (level, None) => Tool::Hufar(level.parse()?),
        })
    }
}

impl Tool {
    pub fn name(self) -> String {
        match self {
            Tool::Tar => "tar".into(),
            Tool::Pigz => "tar+pigz -H".into(),
            Tool::Zstd(level) => format!("tar+zstd -{level}"),
            Tool::Zip => "zip".into(),
            Tool::Squashfs => "mksquashfs".into(),
            Tool::Hufar(level) => format!("hufar {level}"),
            Tool::HufarAvx2 => "hufar 0, AVX2".into(),
            Tool::HufarDedup => "hufar 3, dedup".into(),
            Tool::HufarBest => "hufar best".into(),
            Tool::ZstdLong(level) => format!("tar+zstd -{level} --long"),
            Tool::SevenZip => "7-Zip".into(),
        }
    }

    /// The peers that one of our own settings is held against.
    pub fn rivals(self) -> Vec<Tool> {
        match self {
            Tool::Hufar(0) => vec![Tool::Tar, Tool::Pigz],
            Tool::HufarAvx2 => vec![Tool::Tar],
            Tool::Hufar(level) => vec![Tool::Zstd(level), Tool::ZstdLong(level)],
            Tool::HufarDedup => vec![Tool::Hufar(3)],
            Tool::HufarBest => vec![Tool::Zstd(19), Tool::SevenZip, Tool::Hufar(9)],
            _ => Vec::new(),
        }
    }

    /// Archives `$1` as `a.out`.
    pub fn create(self) -> String {
        match self {
            Tool::Tar => r#"tar -cf a.out "$1""#.into(),
            Tool::Pigz => r#"tar -cf - "$1" | pigz -H > a.out"#.into(),
            Tool::Zstd(level) => format!(r#"tar -cf - "$1" | zstd -q -T0 -{level} > a.out"#),
            Tool::Zip => r#"zip -qry a.out "$1""#.into(),
            Tool::Squashfs => r#"mksquashfs "$1" a.out -keep-as-directory -comp zstd -Xcompression-level 3 -b 1M -quiet -no-progress"#.into(),
            Tool::Hufar(level) => format!(r#"hufar -q create --level {level} "$1" a.out"#),
            Tool::HufarAvx2 => format!("HUFAR_SIMD=avx2 {}", Tool::Hufar(0).create()),
            Tool::HufarDedup => Tool::Hufar(3).create() + " --dedup",
            Tool::HufarBest => r#"hufar -q create --best "$1" a.out"#.into(),
            Tool::ZstdLong(level) => {
                format!(r#"tar --sort=name -cf - "$1" | zstd -q -T0 --long=27 -{level} > a.out"#)
            }
            Tool::SevenZip => r#"tar -cf - "$1" | 7z a -t7z -mx=9 -si a.out > log"#.into(),
        }
    }

    /// Extracts `a.out` into `x`.
    pub fn extract(self) -> &'static str {
        match self {
            Tool::Tar => "tar -xf a.out -C x",
            Tool::Pigz => "pigz -dc < a.out | tar -xf - -C x",
            Tool::SevenZip => "7z x -so a.out | tar -xf - -C x",
            Tool::Zstd(_) | Tool::ZstdLong(_) => "zstd -dc < a.out | tar -xf - -C x",
            Tool::Zip => "unzip -q a.out -d x",
            Tool::Squashfs => "unsquashfs -q -n -f -d x a.out",
            Tool::Hufar(_) | Tool::HufarDedup | Tool::HufarBest => {
                "hufar extract a.out -C x 2> log || ! cat log >&2"
            }
            Tool::HufarAvx2 => "HUFAR_SIMD=avx2 hufar extract a.out -C x 2> log || ! cat log >&2",
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub seconds: f64,
    /// The peak of the largest process.
    pub mebibytes: f64,
}

pub struct Bench {
    pub work: PathBuf,
    pub rounds: usize,
    pub is_cold: bool,
    /// Mebibytes to touch and free before each timed command.
    pub touched: u32,
}

impl Bench {
    /// Runs a script, with `argument` as its `$1`, in the work directory. It must succeed.
    #[expect(clippy::zombie_processes, reason = "wait4 reaps it, and tells its memory")]
    pub fn sh(&self, script: &str, argument: impl AsRef<Path>) -> Cost {
        let binaries = Path::new(env!("CARGO_BIN_EXE_hufar")).parent().unwrap();
        let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        command.args(["-eo", "pipefail", "-c", script, "bench"]).arg(argument.as_ref());
        let start = Instant::now();
        let child = command.current_dir(&self.work).env("PATH", path).spawn().expect("bash");
        let mut status = -1;
        // SAFETY: zeros are a valid `rusage`, and both pointers are to locals.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
            usage
        };
        assert_eq!(status, 0, "failed: {script}");
        Cost { seconds: start.elapsed().as_secs_f64(), mebibytes: usage.ru_maxrss as f64 / 1024.0 }
    }

    /// The same, after the last command's dirty pages have been written out.
    pub fn time(&self, script: &str, argument: &str) -> Cost {
        self.sh(
            if self.is_cold { "sync; echo 3 > /proc/sys/vm/drop_caches" } else { "sync -f ." },
            "",
        );
        if self.touched > 0 {
            let touch = "head -c $1M /dev/zero > /dev/shm/touched-$$; rm /dev/shm/touched-$$";
            self.sh(touch, self.touched.to_string());
        }
        self.sh(script, argument)
    }

    /// Runs two scripts in turn. Gives the median seconds of each, and the first's over the second's.
    pub fn compare(&self, argument: &str, scripts: [&str; 2]) -> [f64; 3] {
        let time = |script| {
            self.clean();
            self.time(script, argument).seconds
        };
        let rounds: Vec<_> = (0..self.rounds).map(|_| scripts.map(time)).collect();
        let [first, second] = [0, 1].map(|side| median(rounds.iter().map(|round| round[side])));
        [first, second, median(rounds.iter().map(|[a, b]| a / b))]
    }

    pub fn clean(&self) {
        self.sh("rm -rf a.out x; mkdir x", "");
    }

    pub fn archive_len(&self) -> f64 {
        self.work.join("a.out").metadata().unwrap().len() as f64
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}
