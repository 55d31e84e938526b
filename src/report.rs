//! What an operation tells its caller, as it runs and at its end.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::error::reason;
use crate::escape;
use crate::huffman::Corrupt;

/// Something that happened during an operation. See [`Archiver::on_event`](crate::Archiver::on_event).
#[derive(Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// This many more bytes of content are to be worked through. A stream gives no such warning.
    Planned(u64),
    /// This many more bytes of content are done.
    Progress(u64),
    /// The entry with this stored path is done.
    Entry(&'a Path),
    /// In a [dry run](crate::Archiver::dry_run): this would be done to this stored path.
    Preview(Action, &'a Path),
    /// An entry was not handled as asked.
    Problem(&'a Problem),
    /// Something worth knowing that is no failure.
    Notice(&'a Notice),
}

/// What an operation does to one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Nothing has its path yet.
    Add,
    /// It takes the place of another version.
    Replace,
    /// Its content is there already, and gets new metadata.
    Refresh,
    /// It is taken out of the archive.
    Remove,
}

/// The outcome of an operation that ran to its end.
#[derive(Debug, Default)]
#[non_exhaustive]
#[must_use = "an operation that returns `Ok` may still have had problems"]
pub struct Report {
    /// Entries stored, restored, checked or deleted.
    pub entries: u64,
    /// How many of those are regular files, or hard links to one.
    pub files: u64,
    /// Their bytes of content.
    pub bytes: u64,
    /// Entries that were already as they should be, and are not in `entries`.
    pub unchanged: u64,
    /// How many of `entries` an update stored in the place of another version.
    pub replaced: u64,
    /// Entries that an update took out: pruned, or below what is no longer a directory.
    pub removed: u64,
    /// The size of the archive or tar file written; zero if there is none.
    pub written: u64,
    /// The number of problems.
    pub problem_count: u64,
    /// The first hundred problems. The event callback sees them all.
    pub problems: Vec<Problem>,
}

impl Report {
    /// Whether everything was done as asked.
    pub fn is_clean(&self) -> bool {
        self.problem_count == 0
    }
}

/// An entry that was skipped, changed while it was read, damaged, kept or different.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's text describes its fields")]
pub enum Problem {
    /// `path` could not be read.
    #[error("{}: cannot be read: {}", escape(path), reason(source))]
    #[non_exhaustive]
    Unreadable { path: PathBuf, source: io::Error },
    /// `path` changed while it was read. What was read is stored.
    #[error("{}: changed while it was read; the stored copy may mix old and new", escape(path))]
    #[non_exhaustive]
    Changed { path: PathBuf },
    /// `path` could not be restored.
    #[error("{}: cannot be written: {}", escape(path), reason(source))]
    #[non_exhaustive]
    Unwritable { path: PathBuf, source: io::Error },
    /// Something else is at `path` already, and was kept.
    #[error("{}: differs from what is already there, which was kept", escape(path))]
    #[non_exhaustive]
    Kept { path: PathBuf },
    /// The content of `path` is damaged.
    #[error("{}: is damaged: {source}", escape(path))]
    #[non_exhaustive]
    Damaged { path: PathBuf, source: Corrupt },
    /// The archive is damaged at byte `offset`.
    #[error("the archive is damaged at byte {offset}: {source}")]
    #[non_exhaustive]
    DamagedArchive { offset: u64, source: Corrupt },
    /// `pattern` selects nothing.
    #[error("{}: matches nothing in the archive", escape(pattern))]
    #[non_exhaustive]
    NoMatch { pattern: PathBuf },
    /// The content of `path` went by in a stream before it was wanted.
    #[error("{}: its content went by earlier in the stream", escape(path))]
    #[non_exhaustive]
    GoneBy { path: PathBuf },
    /// `path`, or part of its metadata, was left out.
    #[error("{}: {reason}", escape(path))]
    #[non_exhaustive]
    Skipped { path: PathBuf, reason: String },
    /// `path` stands for an open descriptor, as `/dev/stdin` does, and was stored as a symlink.
    #[error("{}: only a symlink is stored, and not the content that it leads to", escape(path))]
    #[non_exhaustive]
    Descriptor { path: PathBuf },
    /// `path` is a symlink where the archive has a directory with entries, which were kept.
    #[error("{}: is now a symlink; the directory that is stored there was kept", escape(path))]
    #[non_exhaustive]
    BehindSymlink { path: PathBuf },
    /// `path` differs between the archive and the disk, in these ways.
    #[error("{}: {}", escape(path), ways.iter().map(Difference::to_string).collect::<Vec<_>>().join(", "))]
    #[non_exhaustive]
    Different { path: PathBuf, ways: Vec<Difference> },
}

/// One way in which the disk differs from an archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Difference {
    /// It is in the archive but not on the disk.
    Missing,
    /// It is on the disk but not in the archive.
    Extra,
    /// It is another kind of thing.
    Type,
    /// Its bytes, its link target or its device number.
    Content,
    /// Its permission bits.
    Mode,
    /// Its modification time.
    Time,
    /// Its user or group.
    Owner,
    /// Its extended attributes or access control lists.
    Attributes,
    /// It is one file with another name on one side only.
    HardLink,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Difference::Missing => "missing from the disk",
            Difference::Extra => "extra, not in the archive",
            Difference::Type => "type differs",
            Difference::Content => "content differs",
            Difference::Mode => "mode differs",
            Difference::Time => "time differs",
            Difference::Owner => "owner differs",
            Difference::Attributes => "attributes differ",
            Difference::HardLink => "hard link differs",
        })
    }
}

/// Something worth telling the user that does not count as a problem.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's text describes its fields")]
pub enum Notice {
    /// `path` is a socket, which no archive can hold.
    #[error("{}: skipped, because it is a socket", escape(path))]
    #[non_exhaustive]
    Socket { path: PathBuf },
    /// `path` is the archive being written.
    #[error("{}: skipped, because it is the archive itself", escape(path))]
    #[non_exhaustive]
    OwnArchive { path: PathBuf },
    /// Another process is changing the archive `path`.
    #[error("waiting for another process to finish changing {}", escape(path))]
    #[non_exhaustive]
    Waiting { path: PathBuf },
    /// `path` changed between directory and non-directory, so what the archive had there is gone.
    #[error("{}: changed its type; what was stored at and below it is replaced", escape(path))]
    #[non_exhaustive]
    Displaced { path: PathBuf },
    /// `path` is on another file system, and was not entered.
    #[error("{}: is a mount point, so what is below it is not stored", escape(path))]
    #[non_exhaustive]
    MountPoint { path: PathBuf },
    /// `path` was named as an input, and is a pipe or a device.
    #[error("{}: is a pipe or a device, so its content is not stored", escape(path))]
    #[non_exhaustive]
    ContentNotStored { path: PathBuf },
    /// This many paths from different directories are stored under their last components.
    #[error("{count} paths from different directories are stored under their last names alone")]
    #[non_exhaustive]
    Flattened { count: u64 },
    /// These patterns, each for a whole path, excluded nothing.
    #[error("excluded nothing: {}", first_few(patterns))]
    #[non_exhaustive]
    UnusedExcludes { patterns: Vec<PathBuf> },
    /// The directory `path` is only on the way to stored entries, and holds other things too.
    #[error("{}: was not stored itself, and holds more than the archive does", escape(path))]
    #[non_exhaustive]
    PartlyStored { path: PathBuf },
    /// The directory `path` was there already, and now lets others do more.
    #[error("{}: was there already, and is opened up {}", escape(path), opening(*from, *to))]
    #[non_exhaustive]
    OpenedUp { path: PathBuf, from: u32, to: u32 },
    /// `path` was a symlink to a directory.
    #[error("{}: was a symlink to a directory, and is replaced", escape(path))]
    #[non_exhaustive]
    SymlinkReplaced { path: PathBuf },
    /// The system refused to do `action` on `path`, and the operation could do without.
    #[error("cannot {action} {}: {}", escape(path), reason(source))]
    #[non_exhaustive]
    Unable { action: &'static str, path: PathBuf, source: io::Error },
    /// The member `path` of a tar file is unusual, and `remark` says how it was taken.
    #[error("{}: {remark}", escape(path))]
    #[non_exhaustive]
    OddMember { path: PathBuf, remark: String },
    /// This many of each were left out, because the extraction was not privileged.
    #[error("not restored: {}", listed(&[("owners", *owners), ("set-id bits", *set_id), ("devices", *devices), ("security and trusted attributes", *attributes)]))]
    #[non_exhaustive]
    Unprivileged { owners: u64, set_id: u64, devices: u64, attributes: u64 },
    /// The destination refused metadata `count` times; the first was the `what` of `path`.
    #[error(
        "the destination cannot hold some metadata ({count} in all), such as the {what} of {}: {}",
        escape(path),
        reason(source)
    )]
    #[non_exhaustive]
    MetadataLost { count: u64, what: &'static str, path: PathBuf, source: io::Error },
}

fn listed(counts: &[(&str, u64)]) -> String {
    let present = counts.iter().filter(|(_, count)| *count > 0);
    present.map(|(what, count)| format!("{what} ({count})")).collect::<Vec<_>>().join(", ")
}

fn first_few(paths: &[PathBuf]) -> String {
    const SHOWN: usize = 10;
    let shown = paths.iter().take(SHOWN).map(|path| escape(path).to_string());
    let rest = (paths.len() > SHOWN).then(|| format!("and {} more", paths.len() - SHOWN));
    shown.chain(rest).collect::<Vec<_>>().join(", ")
}

fn opening(from: u32, to: u32) -> String {
    if from == to { "by a change of its ACL".into() } else { format!("from {from:o} to {to:o}") }
}
