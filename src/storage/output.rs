//! Where an archive is written.

use std::fs::File;
use std::io::{self, IoSlice, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use rustix::fs::{self, CWD, FileType, Mode, OFlags};
use rustix::io::Errno;

use super::lock::lock_archive;
use super::volume::Volume;
use crate::base::blocking::Blocking;
use crate::base::paths::as_bytes;
use crate::fs::sys::Subject;
use crate::fs::{
    Dir, FileId, Identity, IfExists, Links, Staged, Status, errno, inherit_permissions,
    sync_if_possible, sys,
};
use crate::report::{During, Error, Notice, Problem, Reporter, Result, reason};

/// Where to write an archive, or a tar file.
///
/// A regular file appears under its name only when it is complete. A FIFO or a device is written
/// to directly.
pub struct Output<'a> {
    target: Destination<'a>,
    if_exists: IfExists,
    sync: bool,
}

enum Destination<'a> {
    Path(PathBuf),
    Stdout,
    Writer(Box<dyn Write + Send + 'a>),
}

impl<'a> Output<'a> {
    fn new(target: Destination<'a>) -> Output<'a> {
        Output { target, if_exists: IfExists::Fail, sync: false }
    }

    /// The file at `path`.
    pub fn file(path: impl Into<PathBuf>) -> Output<'a> {
        Output::new(Destination::Path(path.into()))
    }

    /// Standard output.
    pub fn stdout() -> Output<'a> {
        Output::new(Destination::Stdout)
    }

    /// Any writer. It gets the same bytes as a file would, and is never asked to seek.
    pub fn writer(writer: impl Write + Send + 'a) -> Output<'a> {
        Output::new(Destination::Writer(Box::new(writer)))
    }

    /// Whether to replace an existing file. The new one gets its permissions, and is synced.
    #[must_use]
    pub fn replace(self, replace: bool) -> Output<'a> {
        Output { if_exists: if replace { IfExists::Replace } else { IfExists::Fail }, ..self }
    }

    /// Whether to flush the file and its directory to disk before reporting success.
    #[must_use]
    pub fn sync(self, sync: bool) -> Output<'a> {
        Output { sync, ..self }
    }

    /// Refuses an output that may not be written, and says how any other will be.
    fn examine(&self, inputs: &[Identity]) -> Result<Way> {
        let Destination::Path(path) = &self.target else { return Ok(Way::Direct) };
        let old = Status::find(CWD, as_bytes(path), Links::Follow).during("write", path)?;
        let is_taken = old.is_some() || path.is_symlink();
        match old.map(|old| old.kind) {
            Some(FileType::Directory) => Err(Errno::ISDIR).during("write", path),
            _ if old.is_some_and(|old| is_among(&old, inputs)) => {
                Err(Error::OutputIsInput { path: path.clone() })
            }
            Some(FileType::Fifo | FileType::CharacterDevice) => Ok(Way::Direct),
            _ if is_taken && self.if_exists == IfExists::Fail => {
                Err(Error::Exists { path: path.clone() })
            }
            Some(FileType::RegularFile) | None => Place::find(path, old).map(Way::Staged),
            Some(_) => Ok(Way::Direct),
        }
    }

    /// For a dry run: makes the checks that `open` would, and touches nothing.
    pub(crate) fn preview(&self, inputs: &[Identity]) -> Result<OutputIdentity> {
        match self.examine(inputs)? {
            Way::Staged(place) => Ok(place.identity()),
            Way::Direct => Ok(OutputIdentity::default()),
        }
    }

    /// Opens the output, unless it is one of `inputs`.
    pub(crate) fn open(self, inputs: &[Identity]) -> Result<OpenOutput<'a>> {
        let (way, sync) = (self.examine(inputs)?, self.sync);
        let sink = |name: PathBuf, identity, end| OpenOutput {
            name,
            identity,
            len: 0,
            end,
            sync,
            shortfall: None,
            shares_blocks: false,
        };
        let (file, name) = match (self.target, way) {
            (Destination::Writer(writer), _) => {
                return Ok(sink(
                    "the output".into(),
                    OutputIdentity::default(),
                    End::Writer(writer),
                ));
            }
            (Destination::Path(path), Way::Staged(place)) => {
                let (staged, shortfall) = place.stage().during("create", &path)?;
                let identity = OutputIdentity {
                    staged: staged.temporary_name().map(Vec::from),
                    ..place.identity()
                };
                let shares_blocks = place.old.is_some() && sys::shares_blocks(&staged.file);
                let end = End::Staged { staged, place, if_exists: self.if_exists };
                return Ok(OpenOutput { shortfall, shares_blocks, ..sink(path, identity, end) });
            }
            (Destination::Path(path), Way::Direct) => {
                let flags = OFlags::WRONLY | OFlags::NOCTTY | OFlags::CLOEXEC;
                let file = fs::open(&path, flags, Mode::empty()).during("open", &path)?;
                (Blocking(file.into()), path)
            }
            (Destination::Stdout, _) => {
                let name = PathBuf::from("standard output");
                (Blocking::duplicate(io::stdout()).during("write", &name)?, name)
            }
        };
        let status = Status::of(&file.0).during("write", &name)?;
        if file.0.is_terminal() {
            return Err(Error::Terminal);
        } else if status.is_file() && is_among(&status, inputs) {
            return Err(Error::OutputIsInput { path: name });
        }
        sys::widen_pipe(&file.0);
        let identity = OutputIdentity {
            file: status.is_file().then(|| status.identity()),
            ..OutputIdentity::default()
        };
        Ok(sink(name, identity, End::Direct(file, status.kind)))
    }
}

fn is_among(output: &Status, inputs: &[Identity]) -> bool {
    inputs.iter().any(|input| input.id == output.id)
}

enum Way {
    Staged(Place),
    Direct,
}

/// Where a regular file will be published.
struct Place {
    dir: Dir,
    dir_id: FileId,
    name: Vec<u8>,
    /// What is there now.
    old: Option<Status>,
}

impl Place {
    fn find(path: &Path, old: Option<Status>) -> Result<Place> {
        // Through a symlink, it is the file behind it that gets replaced.
        let real =
            if old.is_some() { path.canonicalize().during("write", path)? } else { path.into() };
        let name = real.file_name().filter(|_| !as_bytes(&real).ends_with(b"/"));
        let name = as_bytes(name.ok_or(Errno::ISDIR).during("write", path)?).to_vec();
        let dir = Dir::open(real.parent().unwrap_or(Path::new(""))).during("create", path)?;
        Ok(Place { dir_id: Status::of(&dir).during("create", path)?.id, dir, name, old })
    }

    fn identity(&self) -> OutputIdentity {
        OutputIdentity {
            file: self.old.map(|old| old.identity()),
            staged: None,
            place: self.old.is_none().then(|| (self.dir_id, self.name.clone())),
        }
    }

    /// Starts the file, with the permissions of the one that it replaces, or the reason why not.
    fn stage(&self) -> io::Result<(Staged, Option<io::Error>)> {
        let Some(old) = &self.old else { return Ok((Staged::create(&self.dir, 0o666)?, None)) };
        let staged = Staged::create(&self.dir, 0o600)?;
        let named = Subject::Named(self.dir.as_fd(), &self.name);
        inherit_permissions(&staged.file, old, named).map(|shortfall| (staged, shortfall))
    }

    fn sync_directory(&self, path: &Path, reporter: &dyn Reporter) -> Result<()> {
        let action = "sync the directory of";
        match self.dir.open_directory(b".", Links::Refuse) {
            Ok(dir) => sync_if_possible(&dir.into()).during(action, path),
            // A directory that may be written but not read cannot be synced.
            Err(source) if source.kind() == io::ErrorKind::PermissionDenied => {
                reporter.notice(Notice::Unable { action, path: path.into(), source });
                Ok(())
            }
            Err(error) => Err(error).during(action, path),
        }
    }
}

enum End<'a> {
    Staged { staged: Staged, place: Place, if_exists: IfExists },
    Direct(Blocking, FileType),
    Writer(Box<dyn Write + Send + 'a>),
}

/// How a scan knows the output.
#[derive(Debug, Default)]
pub(crate) struct OutputIdentity {
    /// The file that has the output's name now.
    pub file: Option<Identity>,
    /// The temporary name, if any, of the file that will have it.
    pub staged: Option<Vec<u8>>,
    /// If nothing has the name yet: its directory, and the name.
    pub place: Option<(FileId, Vec<u8>)>,
}

/// What file systems share, as btrfs and XFS are made by default.
pub(crate) const BLOCK: u64 = 4096;

/// An open [`Output`].
pub(crate) struct OpenOutput<'a> {
    pub name: PathBuf,
    pub identity: OutputIdentity,
    /// Bytes written.
    pub len: u64,
    /// It replaces a file, and `write_copy` may share that one's blocks in place of copying them.
    pub shares_blocks: bool,
    end: End<'a>,
    /// The caller asked for it.
    sync: bool,
    /// Why the file lacks some of the permissions of the one that it replaces.
    shortfall: Option<io::Error>,
}

impl OpenOutput<'_> {
    /// Whether it takes an older file's place. Only then is a copy by the kernel worth its second read.
    pub(super) fn replaces(&self) -> bool {
        matches!(&self.end, End::Staged { place, .. } if place.old.is_some())
    }

    pub(super) fn is_block_device(&self) -> bool {
        matches!(self.end, End::Direct(_, FileType::BlockDevice))
    }

    /// Whether what is written can be read back, and written again, before it is published.
    pub fn is_staged(&self) -> bool {
        matches!(self.end, End::Staged { .. })
    }

    /// What has been written so far, if it is staged.
    pub fn read_back(&self) -> Result<Option<Volume>> {
        let End::Staged { staged, .. } = &self.end else { return Ok(None) };
        Volume::local(staged.file.try_clone().during("read", &self.name)?, &self.name).map(Some)
    }

    /// Starts a staged file afresh. What was read back stays readable.
    pub fn restart(&mut self) -> Result<()> {
        if let End::Staged { staged, place, .. } = &mut self.end {
            (*staged, self.shortfall) = place.stage().during("create", &self.name)?;
            self.len = 0;
        }
        Ok(())
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.end {
            End::Staged { staged, .. } => &mut staged.file,
            End::Direct(file, _) => file,
            End::Writer(writer) => writer,
        }
    }

    /// Writes both parts, in one call if it can.
    pub fn write_parts(&mut self, parts: [&[u8]; 2]) -> Result<()> {
        let mut slices = parts.map(IoSlice::new);
        let mut rest = &mut slices[..];
        // Drops the empty ones in front, whose length of zero would look like a failure.
        IoSlice::advance_slices(&mut rest, 0);
        while !rest.is_empty() {
            match self.write_vectored(rest) {
                Ok(0) => return Err(io::ErrorKind::WriteZero).during("write", &self.name),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => IoSlice::advance_slices(&mut rest, result.during("write", &self.name)?),
            }
        }
        Ok(())
    }

    /// Writes `bytes`, which `original` has at `offset`. The kernel copies what it can.
    pub fn write_copy(&mut self, mut bytes: &[u8], original: &Volume, offset: u64) -> Result<()> {
        if let (End::Staged { staged, .. }, Some(from)) = (&self.end, original.bytes.file()) {
            let copied = sys::copy_range(from, offset, &staged.file, bytes.len());
            (bytes, self.len) = (&bytes[copied..], self.len + copied as u64);
        }
        self.write_parts([bytes, &[]])
    }

    /// Makes the output final once nobody is changing the file that it replaces, and returns its
    /// length.
    pub fn finish(self, reporter: &dyn Reporter) -> Result<u64> {
        let replaces = matches!(self.end, End::Staged { if_exists: IfExists::Replace, .. });
        let _lock = match replaces.then(|| lock_archive(&self.name, reporter)) {
            Some(Err(source)) if source.kind() != io::ErrorKind::NotFound => {
                reporter.notice(Notice::Unable { action: "lock", path: self.name.clone(), source });
                None
            }
            lock => lock,
        };
        self.finish_locked(reporter)
    }

    /// `finish`, for a caller who holds the lock.
    pub fn finish_locked(self, reporter: &dyn Reporter) -> Result<u64> {
        let OpenOutput { name: path, end, sync, len, shortfall, .. } = self;
        let flush = |file: &File, is_due: bool| match (sync, is_due) {
            (true, _) => file.sync_all(),
            (false, true) => sync_if_possible(file),
            (false, false) => Ok(()),
        };
        match end {
            End::Writer(mut writer) => writer.flush().during("write", &path)?,
            End::Direct(file, kind) => {
                // A block device reports a failed write to nobody else.
                if let FileType::RegularFile | FileType::BlockDevice = kind {
                    flush(&file.0, kind == FileType::BlockDevice).during("write", &path)?;
                }
                file.close().during("write", &path)?;
            }
            End::Staged { staged, place, if_exists } => {
                flush(&staged.file, place.old.is_some()).during("write", &path)?;
                match staged.publish(&place.name, if_exists) {
                    Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                        return Err(Error::Exists { path });
                    }
                    result => result.during("create", &path)?,
                }
                if sync || place.old.is_some() {
                    place.sync_directory(&path, reporter)?;
                }
            }
        }
        match shortfall {
            Some(source) if errno::is_refusal(&source) => {
                let action = "keep the owner and permissions of";
                reporter.notice(Notice::Unable { action, path, source });
            }
            Some(error) => {
                let reason = format!("its permissions cannot be kept: {}", reason(&error));
                reporter.problem(Problem::Skipped { path, reason });
            }
            None => {}
        }
        Ok(len)
    }
}

impl Write for OpenOutput<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, parts: &[IoSlice]) -> io::Result<usize> {
        self.writer().write_vectored(parts).inspect(|&len| self.len += len as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}
