//! Where an archive is read from.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;

use super::Archive;
use super::stream::{Bytes, OnDamage, Stream};
use crate::error::During;
use crate::format::{Id, Index};
use crate::fs::{Blocking, Identity, SectorReader, Status, Witness, widen_pipe};
use crate::huffman::Corrupt;
use crate::paths::to_path;
use crate::select::Selector;
use crate::{Error, Problem, Result, Selection};

/// Where to read an archive, or a tar file.
///
/// A regular file or a block device is read through its index, so only what is wanted is read. Anything else is a
/// stream, read once from front to back.
pub struct Source<'a> {
    origin: Origin<'a>,
    on_damage: OnDamage,
}

/// What messages call a reader.
const READER: &str = "the input";

enum Origin<'a> {
    Open(Archive),
    Path(PathBuf),
    Stdin,
    Reader(Bytes<'a>),
}

/// A [`Source`], opened as plain bytes.
pub(super) struct Opened<'a> {
    pub name: PathBuf,
    pub bytes: Bytes<'a>,
    pub id: Option<Identity>,
}

/// The file behind a [`Source`], opened.
struct OpenFile {
    name: PathBuf,
    file: File,
    status: Status,
}

impl OpenFile {
    /// The file at `path`, or standard input.
    fn new(path: Option<PathBuf>) -> Result<OpenFile> {
        let (file, name) = match path {
            Some(path) => (File::open(&path), path),
            None => (Blocking::duplicate(io::stdin()).map(|it| it.0), "standard input".into()),
        };
        let file = file.during("open", &name)?;
        let status = Status::of(&file).during("read", &name)?;
        widen_pipe(&file);
        Ok(OpenFile { name, file, status })
    }
}

impl<'a> Source<'a> {
    fn new(origin: Origin<'a>) -> Source<'a> {
        Source { origin, on_damage: OnDamage::Stop }
    }

    /// The file at `path`.
    pub fn file(path: impl Into<PathBuf>) -> Source<'a> {
        Source::new(Origin::Path(path.into()))
    }

    /// Standard input, as a stream.
    pub fn stdin() -> Source<'a> {
        Source::new(Origin::Stdin)
    }

    /// Any reader, as a stream.
    pub fn reader(reader: impl Read + Send + 'a) -> Source<'a> {
        Source::new(Origin::Reader(Box::new(reader)))
    }

    /// Whether to search for intact frames if the header, the index or the end is damaged.
    #[must_use]
    pub fn salvage(self, salvage: bool) -> Source<'a> {
        Source { on_damage: if salvage { OnDamage::Salvage } else { OnDamage::Stop }, ..self }
    }

    pub(super) fn open_bytes(self) -> Result<Opened<'a>> {
        let OpenFile { name, file, status } = match self.origin {
            Origin::Reader(bytes) => return Ok(Opened { name: READER.into(), bytes, id: None }),
            Origin::Stdin => OpenFile::new(None)?,
            Origin::Path(path) | Origin::Open(Archive { name: path, .. }) => {
                OpenFile::new(Some(path))?
            }
        };
        Ok(Opened { name, bytes: Box::new(Blocking(file)), id: Some(status.identity()) })
    }

    pub(super) fn open(self, witness: &'a dyn Witness) -> Result<Input<'a>> {
        let on_damage = self.on_damage;
        let is_named = matches!(self.origin, Origin::Path(_));
        let OpenFile { name, file, status } = match self.origin {
            Origin::Open(archive) => return Ok(Input::Indexed(archive)),
            Origin::Reader(bytes) => {
                let stream = Stream::open(bytes, READER.into(), on_damage, witness)?;
                return Ok(Input::Stream(Box::new(stream), None));
            }
            Origin::Stdin => OpenFile::new(None)?,
            Origin::Path(path) => OpenFile::new(Some(path))?,
        };
        let as_input = |stream| Input::Stream(Box::new(stream), Some(status.identity()));
        if !status.is_seekable() {
            return Stream::open(Box::new(Blocking(file)), name, on_damage, witness).map(as_input);
        }
        let file = Arc::new(file);
        if is_named {
            match Archive::from_file(file.clone(), &name) {
                Err(error)
                    if on_damage == OnDamage::Salvage && !matches!(error, Error::Io { .. }) => {}
                result => return result.map(Input::Indexed),
            }
        }
        let bytes = Box::new(SectorReader::new(file.clone(), witness).during("read", &name)?);
        let mut stream = Stream::open(bytes, name.clone(), on_damage, witness)?;
        stream.may_have_tail = !status.is_file();
        if !is_named {
            return Ok(as_input(stream));
        }
        // One pass to rebuild the index, after which the file is read like any other.
        stream.read_to_end()?;
        Ok(Input::Indexed(Archive::with_index(file, &name, stream.header, stream.index)?))
    }
}

impl From<&Archive> for Source<'_> {
    fn from(archive: &Archive) -> Self {
        Source::new(Origin::Open(archive.clone()))
    }
}

/// A [`Source`], opened as an archive.
pub(super) enum Input<'a> {
    Indexed(Archive),
    Stream(Box<Stream<'a>>, Option<Identity>),
}

impl Input<'_> {
    /// For a stream, what has gone by so far.
    pub fn index(&self) -> &Index {
        match self {
            Input::Indexed(archive) => &archive.index,
            Input::Stream(stream, _) => &stream.index,
        }
    }

    pub fn into_index(self) -> Arc<Index> {
        match self {
            Input::Indexed(archive) => archive.index,
            Input::Stream(stream, _) => Arc::new(stream.index),
        }
    }

    pub fn is_stream(&self) -> bool {
        matches!(self, Input::Stream(..))
    }

    pub fn file_id(&self) -> Option<Identity> {
        match self {
            Input::Indexed(archive) => Some(archive.identity),
            Input::Stream(_, id) => *id,
        }
    }

    /// A selector, and the entries known so far that it selects.
    pub fn select(&self, selection: &Selection) -> Result<(Selector, Vec<Id>)> {
        let index = self.index();
        let mut selector = Selector::new(selection, &index.names)?;
        let ids = index
            .ids()
            .filter(|&id| selector.selects(&index.names, index.entry(id).node))
            .collect();
        Ok((selector, ids))
    }

    /// Names what was selected but lost to damage, and the patterns that selected nothing.
    pub fn report_missing(&self, mut selector: Selector, witness: &dyn Witness) {
        let names = &self.index().names;
        for &node in self.index().lost.iter().filter(|&&node| selector.selects(names, node)) {
            let source = Corrupt("its content is in a lost part of the archive");
            witness.problem(Problem::Damaged { path: to_path(&names.path(node)), source });
        }
        selector.excludes.unused().into_iter().for_each(|notice| witness.notice(notice));
        selector.unmatched().for_each(|pattern| witness.problem(Problem::NoMatch { pattern }));
    }
}
