//! Where an archive is read from, as the caller says it.

use std::io::Read;
use std::path::PathBuf;

use super::archive::Archive;
use super::input::Input;
use super::stream::{OnDamage, Stream};
use super::structure::Ends;
use crate::base::bytes::Corrupt;
use crate::format::Wanted;
use crate::report::{Error, Problem, Reporter, Result};
use crate::storage::{Access, ByteStream, Location};

/// Where to read an archive: one of hufar's own, a zip, or a tar file that is plain or packed with gzip,
/// zstd, xz or bzip2. Its content decides, and not its name.
///
/// A regular file or a block device is read through its index, so only what is wanted is read. Anything else is a
/// stream, read once from front to back, as a tar file always is and a zip cannot be.
pub struct Source<'a> {
    origin: Origin<'a>,
    on_damage: OnDamage,
    pub(crate) name_encoding: Option<String>,
}

enum Origin<'a> {
    Open(Archive),
    At(Location<'a>),
    Reached(Access<'a>),
}

impl<'a> Source<'a> {
    fn new(origin: Origin<'a>) -> Source<'a> {
        Source { origin, on_damage: OnDamage::Stop, name_encoding: None }
    }

    /// The file at `path`.
    pub fn file(path: impl Into<PathBuf>) -> Source<'a> {
        Source::new(Origin::At(Location::Path(path.into())))
    }

    /// Standard input, as a stream.
    pub fn stdin() -> Source<'a> {
        Source::new(Origin::At(Location::Stdin))
    }

    /// Any reader, as a stream.
    pub fn reader(reader: impl Read + Send + 'a) -> Source<'a> {
        Source::new(Origin::At(Location::Reader(Box::new(reader))))
    }

    /// Whether to search for intact frames if the header, the index or the end is damaged.
    #[must_use]
    pub fn salvage(self, salvage: bool) -> Source<'a> {
        Source { on_damage: if salvage { OnDamage::Salvage } else { OnDamage::Stop }, ..self }
    }

    /// Sets the encoding of the names that a zip does not mark as Unicode, such as `"cp866"` or
    /// `"shift_jis"`. With `"bytes"` they stay as they are.
    #[must_use]
    pub fn name_encoding(self, name: impl Into<String>) -> Source<'a> {
        Source { name_encoding: Some(name.into()), ..self }
    }

    /// Opens its bytes, whatever they are.
    pub(crate) fn reach(self, reporter: &'a dyn Reporter) -> Result<Source<'a>> {
        let Origin::At(location) = self.origin else { return Ok(self) };
        Ok(Source { origin: Origin::Reached(location.open(reporter)?), ..self })
    }

    /// Once it is reached: its bytes, unless it is an [`Archive`] already.
    pub(crate) fn access(&mut self) -> Option<&mut Access<'a>> {
        if let Origin::Reached(access) = &mut self.origin { Some(access) } else { None }
    }

    /// Opens it as plain bytes, for another format.
    pub(crate) fn open_bytes(self, reporter: &'a dyn Reporter) -> Result<ByteStream<'a>> {
        let access = match self.origin {
            Origin::Open(archive) => Access::Random(archive.volume),
            Origin::At(location) => location.open(reporter)?,
            Origin::Reached(access) => access,
        };
        Ok(access.into_strict())
    }

    pub(crate) fn open(self, reporter: &'a dyn Reporter) -> Result<Input<'a>> {
        self.open_for(None, reporter)
    }

    /// With `wanted`, its index may leave out any other entry.
    pub(crate) fn open_for(
        self,
        wanted: Option<&Wanted>,
        reporter: &'a dyn Reporter,
    ) -> Result<Input<'a>> {
        let input = self.open_somehow(wanted, reporter)?;
        input
            .archive()
            .and_then(Archive::locator_damage)
            .into_iter()
            .for_each(|it| reporter.problem(it));
        Ok(input)
    }

    fn open_somehow(
        self,
        wanted: Option<&Wanted>,
        reporter: &'a dyn Reporter,
    ) -> Result<Input<'a>> {
        let on_damage = self.on_damage;
        let volume = match self.origin {
            Origin::Open(archive) => return Ok(Input::Indexed(archive)),
            Origin::At(_) => return self.reach(reporter)?.open_somehow(wanted, reporter),
            Origin::Reached(Access::Random(volume)) => volume,
            Origin::Reached(Access::Sequential(bytes)) => {
                return Ok(Input::Stream(Box::new(Stream::open(bytes, on_damage, reporter)?)));
            }
        };
        let load = |ends: Ends| match wanted.filter(|_| on_damage == OnDamage::Stop) {
            Some(wanted) => ends.search(wanted)?.map_or_else(|| Archive::whole(&ends), Ok),
            None => Archive::whole(&ends),
        };
        match Ends::read(volume.clone()).and_then(load) {
            Err(error) if on_damage == OnDamage::Salvage && !matches!(error, Error::Io { .. }) => {}
            result => return result.map(Input::Indexed),
        }
        if let Some(Ok(archive)) = Ends::read_headless(volume.clone()).map(load) {
            let source = Corrupt("the header fails its checksum");
            reporter.problem(Problem::DamagedArchive { offset: 0, source });
            return Ok(Input::Indexed(archive));
        }
        // One pass to rebuild the index, after which the volume is read like any other.
        let mut stream = Stream::open(ByteStream::over(&volume, 0, reporter), on_damage, reporter)?;
        stream.read_to_end()?;
        Ok(Input::Indexed(Archive::with_index(volume, stream.header, stream.index)))
    }
}

impl From<&Archive> for Source<'_> {
    fn from(archive: &Archive) -> Self {
        Source::new(Origin::Open(archive.clone()))
    }
}
