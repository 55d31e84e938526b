//! The arguments, and their help.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgGroup, CommandFactory, Parser, Subcommand, ValueEnum, ValueHint, value_parser};
use hufar::huffman::Tier;
use hufar::{Parity, Shard};

use super::console::Verbosity;
use super::formats::FormatChoice;
use super::level::LevelChoice;
use super::secrets::{Lock, PassphraseFile, Relock, Unlock};
use super::units::{parse_parity, parse_shard, parse_size};

// The options that most command lines need have no heading, and so come first.
const CHOOSING: &str = "Choosing files";
const NAMES: &str = "Names and metadata";
const SAFETY: &str = "Safety";
const SIZE: &str = "Smaller still";
const MACHINES: &str = "Many machines";

macro_rules! levels {
    () => {
        "Levels:
  0  Huffman coding alone: the fastest, and leaves about 60% of text (default)
  3  the everyday choice when size matters; 1 is faster and a little larger
  9  smaller: slow to create, as fast as the others to extract; --best goes further still"
    };
}

/// A parallel file archiver built on canonical Huffman codes
#[derive(Debug, Parser)]
#[command(name = "hufar", max_term_width = 100, after_help = concat!(levels!(), "

Examples:
  hufar create photos photos.hfa
  hufar list photos.hfa
  hufar extract photos.hfa -C restored

Exit status:
  0  all done
  1  ran to the end, but entries were skipped, changed, damaged, kept or different
  2  could not do the job, or bad usage

Environment:
  HUFAR_SIMD         forces a kernel tier: avx512, avx2, sse, neon or scalar
  SOURCE_DATE_EPOCH  the time that --reproducible gives every entry
  HUFAR_HTTP_TIMEOUT the seconds to wait for a server; 30 by default
  NO_COLOR           turns colour off"))]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,

    /// Threads to use [default: one for each core]
    #[arg(short = 'j', long, value_name = "N", global = true, display_order = 100, value_parser = value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,

    /// Print only warnings and errors
    #[arg(short, long, global = true, display_order = 100, overrides_with = "verbose")]
    quiet: bool,

    /// Print a line for each entry
    #[arg(short, long, global = true, display_order = 100, overrides_with = "quiet")]
    verbose: bool,
}

impl Args {
    pub fn command_for(tier: Tier) -> clap::Command {
        Args::command().version(format!("{} ({tier} kernels)", env!("CARGO_PKG_VERSION")))
    }

    pub fn verbosity(&self) -> Verbosity {
        match (self.quiet, self.verbose) {
            (true, _) => Verbosity::Quiet,
            (_, true) => Verbosity::Verbose,
            _ => Verbosity::Normal,
        }
    }
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Store files and directories in a new archive
    #[command(visible_alias = "c", override_usage = "hufar create [OPTIONS] PATH... ARCHIVE", after_help = concat!(levels!(), "

Examples:
  hufar create photos photos.hfa
  hufar create photos photos.zip
  hufar create --level 3 --gitignore project project.hfa
  hufar create --recipient age1... --parity 5 photos photos.hfa
  pg_dump shop | hufar create -3 --stdin-name shop.sql shop.hfa
  hufar create project - | ssh host hufar extract -"))]
    Create {
        #[command(flatten)]
        store: Store,
        #[command(flatten)]
        format: FormatChoice,
        #[command(flatten)]
        write: Write,
        /// Store only the Ith of N parts of about equal size; merge joins them
        #[arg(long, value_name = "I/N", value_parser = parse_shard, value_hint = ValueHint::Other, help_heading = MACHINES)]
        shard: Option<Shard>,
        #[command(flatten)]
        lock: Lock,
        #[command(flatten)]
        file: PassphraseFile,
    },

    /// Restore the files of an archive, a zip or a tar file
    #[command(
        visible_alias = "x",
        after_help = "Examples:
  hufar extract photos.hfa
  hufar extract photos.hfa -C restored 'photos/2024' '**/*.png'
  hufar extract download.tar.xz
  hufar extract --salvage damaged.hfa"
    )]
    Extract(Extract),

    /// Show each entry's size, packed size and ratio
    #[command(
        visible_alias = "ls",
        after_help = "Examples:
  hufar list photos.hfa
  hufar list -l --sort ratio project.hfa '**/*.rs'
  hufar list --json photos.hfa"
    )]
    List(List),

    /// Show what an archive is, and where its bytes go
    #[command(after_help = "Examples:
  hufar info photos.hfa
  hufar info --json photos.hfa")]
    Info {
        /// The archive, or - for standard input
        archive: PathBuf,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        unlock: Unlock,
    },

    /// Check every byte of an archive
    #[command(after_help = "Examples:
  hufar test photos.hfa")]
    Test {
        /// The archive, or - for standard input
        archive: PathBuf,
        /// Check what can be found without the index, if that is damaged
        #[arg(long, help_heading = SAFETY)]
        salvage: bool,
        #[command(flatten)]
        read: Read,
    },

    /// Write files' content to standard output
    #[command(after_help = "Examples:
  hufar cat project.hfa project/README.md")]
    Cat {
        /// The archive, or - for standard input
        archive: PathBuf,
        /// Stored paths of regular files
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<PathBuf>,
        #[command(flatten)]
        read: Read,
    },

    /// Name what differs between an archive and the disk
    #[command(after_help = "Examples:
  hufar diff photos.hfa && rm -r photos
  hufar diff photos.hfa -C restored")]
    Diff(Diff),

    /// Add new files to an archive and replace changed ones
    #[command(
        override_usage = "hufar update [OPTIONS] PATH... ARCHIVE",
        after_help = "Examples:
  hufar update photos photos.hfa
  hufar update --prune --dry-run photos photos.hfa"
    )]
    Update {
        #[command(flatten)]
        store: Store,
        /// Remove the entries below the PATHs that are gone from the disk
        #[arg(long)]
        prune: bool,
        /// Take a file with the stored size and time as unchanged, without reading its content
        #[arg(long)]
        quick: bool,
        /// Accepted for symmetry with create: an update is always synced
        #[arg(long, hide = true, help_heading = SAFETY)]
        sync: bool,
        #[command(flatten)]
        change: Change,
    },

    /// Remove entries, and their content, from an archive
    #[command(after_help = "Examples:
  hufar delete project.hfa project/secrets.env '**/*.log'")]
    Delete {
        /// The archive
        archive: PathBuf,
        /// Stored paths or globs; a directory goes with all below it
        #[arg(value_name = "PATTERN", required = true)]
        patterns: Vec<PathBuf>,
        #[command(flatten)]
        preview: Preview,
        #[command(flatten)]
        change: Change,
    },

    /// Join archives into one, without packing them again
    #[command(
        override_usage = "hufar merge [OPTIONS] ARCHIVE... OUT",
        after_help = "Examples:
  parallel hufar create --shard {}/4 data part{}.hfa ::: 1 2 3 4
  hufar merge part?.hfa data.hfa"
    )]
    Merge {
        /// The archives, and last the new one
        #[arg(value_name = "ARCHIVE", required = true, num_args = 2..)]
        paths: Vec<PathBuf>,
        /// Add about this much repair data [default: the most that any of them has]
        #[arg(long, value_name = "PERCENT", value_parser = parse_parity, help_heading = SAFETY)]
        parity: Option<Parity>,
        #[command(flatten)]
        write: Write,
        #[command(flatten)]
        change: Change,
    },

    /// Show an archive as a read-only directory, until it is unmounted or interrupted
    #[command(after_help = "Examples:
  hufar mount photos.hfa /mnt &
  hufar mount https://example.org/data.hfa data")]
    Mount {
        /// The archive, or its address
        archive: PathBuf,
        /// A directory that exists
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        directory: PathBuf,
        #[command(flatten)]
        unlock: Unlock,
    },

    /// Mend a damaged archive from its parity
    #[command(after_help = "Examples:
  hufar test photos.hfa || hufar repair photos.hfa")]
    Repair {
        /// The archive, which must have been made with --parity
        archive: PathBuf,
        #[command(flatten)]
        change: Change,
    },

    /// Write a new private key, and print its public key
    #[command(after_help = "Examples:
  hufar keygen key.txt > key.pub
  hufar create --recipients-file key.pub photos photos.hfa
  hufar extract -i key.txt photos.hfa")]
    Keygen {
        /// A new file, which only you can read; or - for standard output
        file: PathBuf,
        /// A key that stands against a quantum computer; age before 1.3 cannot use it
        #[arg(long)]
        post_quantum: bool,
    },

    /// Show the counts, codes and tree that Huffman coding makes of some data
    #[command(
        override_usage = "hufar explain [OPTIONS] FILE\n       hufar explain [OPTIONS] --text TEXT\n       hufar explain [OPTIONS] ARCHIVE PATH",
        after_help = "Examples:
  hufar explain --text BCAADDDCCACACAC --tree
  hufar explain --dot README.md | dot -Tsvg > tree.svg
  hufar explain project.hfa project/README.md"
    )]
    Explain(Explain),

    /// Turn an archive, a zip or a tar file into another, or change encryption and parity
    #[command(after_help = "Examples:
  hufar convert --level 3 old.tar.gz new.hfa
  hufar convert new.hfa for-windows.zip
  hufar convert --parity 5 --passphrase new.hfa safe.hfa
  hufar convert new.hfa - | tar -t")]
    Convert(Convert),

    /// Print a completion script for a shell
    #[command(after_help = "Examples:
  hufar completions bash > ~/.local/share/bash-completion/completions/hufar
  hufar completions fish > ~/.config/fish/completions/hufar.fish")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },

    /// Print the manual page
    #[command(after_help = "Examples:
  hufar man | man -l -")]
    Man,
}

#[derive(Debug, clap::Args)]
pub struct Preview {
    /// Print what would be stored, replaced or removed, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

#[derive(Debug, clap::Args)]
pub struct Packing {
    #[command(flatten)]
    pub level: LevelChoice,
    /// The smallest archive: level 9, the slowest search, and --dedup
    #[arg(long, conflicts_with = "levels", help_heading = SIZE)]
    pub best: bool,
    /// Store long repeats once, however far apart; damage can then cost several files
    #[arg(long, help_heading = SIZE)]
    pub dedup: bool,
    /// Add about this much repair data, such as 5%; 0 removes it
    #[arg(long, value_name = "PERCENT", value_parser = parse_parity, help_heading = SAFETY)]
    pub parity: Option<Parity>,
}

impl Packing {
    /// Whether it says how to pack.
    pub fn packs(&self) -> bool {
        self.level.0.is_some() || self.best || self.dedup
    }
}

/// For a command that writes an archive anew.
#[derive(Debug, clap::Args)]
pub struct Change {
    #[command(flatten)]
    pub unlock: Unlock,
    #[command(flatten)]
    pub lock: Lock,
}

#[derive(Debug, clap::Args)]
pub struct Store {
    /// What to store, and last the archive
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<PathBuf>,
    /// Read the paths from DIR
    #[arg(short = 'C', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub directory: Option<PathBuf>,
    #[command(flatten)]
    pub packing: Packing,
    #[command(flatten)]
    pub excludes: Excludes,
    /// Leave out .git and what git ignores
    #[arg(long, help_heading = CHOOSING)]
    pub gitignore: bool,
    /// Also store the paths in FILE, one a line; - is standard input
    #[arg(long, value_name = "FILE", help_heading = CHOOSING)]
    pub files_from: Vec<PathBuf>,
    /// The paths in --files-from end in NUL, not in newlines
    #[arg(long, requires = "files_from", help_heading = CHOOSING)]
    pub null: bool,
    /// Store a named or listed directory without what is below it
    #[arg(long, help_heading = CHOOSING)]
    pub no_recursion: bool,
    /// Store an absolute PATH whole, less its leading /
    #[arg(long, help_heading = NAMES)]
    pub full_paths: bool,
    /// Also store standard input, as the file NAME
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other, help_heading = CHOOSING)]
    pub stdin_name: Option<PathBuf>,
    /// Store what symlinks point to
    #[arg(long, help_heading = CHOOSING)]
    pub dereference: bool,
    /// Do not enter directories on other file systems
    #[arg(long, help_heading = CHOOSING)]
    pub one_file_system: bool,
    /// Drop owners and attributes, and set every time to SOURCE_DATE_EPOCH or 0
    #[arg(long, help_heading = NAMES)]
    pub reproducible: bool,
    /// Store mode 755 for directories and what its owner may execute, and 644 for the rest
    #[arg(long, help_heading = NAMES)]
    pub normalize_modes: bool,
    #[command(flatten)]
    pub preview: Preview,
}

#[derive(Debug, clap::Args)]
pub struct Read {
    /// The encoding of a zip's names that are not marked as Unicode, such as cp866 or shift_jis
    #[arg(long, value_name = "NAME", value_hint = ValueHint::Other, help_heading = NAMES)]
    pub name_encoding: Option<String>,
    #[command(flatten)]
    pub unlock: Unlock,
}

#[derive(Debug, clap::Args)]
pub struct Write {
    /// Replace the output if it exists
    #[arg(short, long)]
    pub force: bool,
    /// Flush the output to disk before reporting success
    #[arg(long, help_heading = SAFETY)]
    pub sync: bool,
}

#[derive(Debug, clap::Args)]
pub struct Excludes {
    /// Leave out what matches GLOB; without a /, it matches a name at any depth
    #[arg(long, value_name = "GLOB", value_hint = ValueHint::Other, help_heading = CHOOSING)]
    pub exclude: Vec<PathBuf>,
    /// Leave out what matches the globs in FILE, one a line
    #[arg(long, value_name = "FILE", help_heading = CHOOSING)]
    pub exclude_from: Vec<PathBuf>,
}

#[derive(Debug, clap::Args)]
pub struct Pick {
    /// The archive, or - for standard input
    pub archive: PathBuf,
    /// Stored paths or globs; a directory selects all below it [default: everything]
    #[arg(value_name = "PATTERN")]
    pub patterns: Vec<PathBuf>,
    #[command(flatten)]
    pub excludes: Excludes,
    /// Search for intact files if the index is lost or the end is cut off
    #[arg(long, help_heading = SAFETY)]
    pub salvage: bool,
    #[command(flatten)]
    pub read: Read,
}

#[derive(Debug, clap::Args)]
pub struct Extract {
    #[command(flatten)]
    pub pick: Pick,
    /// Restore into DIR, which is created if need be
    #[arg(short = 'C', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub directory: Option<PathBuf>,
    /// Replace files that are there and differ, and correct the metadata of the others
    #[arg(long)]
    pub overwrite: bool,
    /// Drop the first N components of each path
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true, help_heading = NAMES)]
    pub strip_components: usize,
    /// Refuse to write more than SIZE in total, such as 500M or 2G
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = SAFETY)]
    pub max_size: Option<u64>,
    /// Also restore owners, set-id bits, devices, and security and trusted attributes
    #[arg(long, help_heading = NAMES)]
    pub privileged: bool,
    /// With --privileged, restore owners by number and not by name
    #[arg(long, help_heading = NAMES)]
    pub numeric_owner: bool,
    /// Let the umask limit the restored modes
    #[arg(long, help_heading = NAMES)]
    pub apply_umask: bool,
    /// Restore only the Ith of N parts; all N may run at once into one directory
    #[arg(long, value_name = "I/N", value_parser = parse_shard, value_hint = ValueHint::Other, help_heading = MACHINES)]
    pub shard: Option<Shard>,
    #[command(flatten)]
    pub preview: Preview,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum SortKey {
    Name,
    Size,
    Packed,
    Ratio,
}

#[derive(Debug, clap::Args)]
pub struct List {
    #[command(flatten)]
    pub pick: Pick,
    /// Also show mode, owner, time, CRC-32 and method
    #[arg(short, long)]
    pub long: bool,
    /// Sort by name, or by a number with the largest first
    #[arg(long, value_name = "KEY")]
    pub sort: Option<SortKey>,
    /// Reverse the order
    #[arg(short, long)]
    pub reverse: bool,
    /// Show exact sizes
    #[arg(long)]
    pub bytes: bool,
    /// Print JSON Lines, one object for each entry
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, clap::Args)]
pub struct Diff {
    /// The archive, or - for a tar file on standard input
    pub archive: PathBuf,
    /// Compare with the tree in DIR
    #[arg(short = 'C', long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub directory: Option<PathBuf>,
    #[command(flatten)]
    pub excludes: Excludes,
    /// Follow symlinks, for an archive that was created that way
    #[arg(long, help_heading = CHOOSING)]
    pub dereference: bool,
    #[command(flatten)]
    pub read: Read,
}

#[derive(Debug, clap::Args)]
#[command(group(ArgGroup::new("input").required(true).args(["file", "text"])))]
pub struct Explain {
    /// A file (- for standard input), or the archive that holds PATH
    pub file: Option<PathBuf>,
    /// A file in the archive, whose stored tables are shown
    pub path: Option<PathBuf>,
    /// Explain TEXT itself
    #[arg(long, allow_hyphen_values = true)]
    pub text: Option<OsString>,
    /// Draw the code tree
    #[arg(long)]
    pub tree: bool,
    /// Print the code tree for Graphviz, and nothing else
    #[arg(long, conflicts_with_all = ["tree", "json"])]
    pub dot: bool,
    /// Print one JSON object
    #[arg(long, conflicts_with = "tree")]
    pub json: bool,
    /// Of a stored file's tables, show only the Nth
    #[arg(long, value_name = "N", requires = "path", value_parser = value_parser!(u64).range(1..))]
    pub table: Option<u64>,
    #[command(flatten)]
    pub unlock: Unlock,
}

#[derive(Debug, clap::Args)]
pub struct Convert {
    /// An archive, a zip or a tar file, or - for standard input
    #[arg(value_name = "IN")]
    pub input: PathBuf,
    /// The output, or - for standard output; if its name does not say, an archive becomes a tar
    /// file, and anything else an archive
    #[arg(value_name = "OUT")]
    pub output: PathBuf,
    #[command(flatten)]
    pub packing: Packing,
    #[command(flatten)]
    pub read: Read,
    #[command(flatten)]
    pub format: FormatChoice,
    #[command(flatten)]
    pub write: Write,
    #[command(flatten)]
    pub relock: Relock,
}
