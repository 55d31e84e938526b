//! Where bytes are read from.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::PathBuf;

use super::volume::Volume;
use crate::base::blocking::Blocking;
use crate::fs::{Identity, Status, open_path, sys};
use crate::report::{During, Reporter, Result};

pub(crate) enum Location<'a> {
    Path(PathBuf),
    Stdin,
    Reader(Box<dyn Read + Send + 'a>),
}

/// Bytes that go by once.
pub(crate) struct ByteStream<'a> {
    pub name: PathBuf,
    /// Of the file, if it is one.
    pub identity: Option<Identity>,
    /// Other bytes may follow the archive, as on a block device.
    pub may_have_tail: bool,
    pub bytes: Box<dyn Read + Send + 'a>,
}

pub(crate) enum Access<'a> {
    Random(Volume),
    Sequential(ByteStream<'a>),
}

impl<'a> ByteStream<'a> {
    /// What cannot be read comes as zeros, and is reported.
    pub fn over(volume: &Volume, offset: u64, reporter: &'a dyn Reporter) -> ByteStream<'a> {
        ByteStream {
            name: volume.name.clone(),
            identity: volume.identity,
            may_have_tail: volume.bytes.may_have_tail(),
            bytes: Box::new(volume.stream(offset, reporter)),
        }
    }
}

impl<'a> Location<'a> {
    /// For a format with checksums, which can do without some of its bytes.
    pub fn open(self, reporter: &'a dyn Reporter) -> Result<Access<'a>> {
        let is_named = matches!(self, Location::Path(_));
        let mut opened = match self.open_file()? {
            Ok(opened) if opened.status.is_seekable() => opened,
            Ok(opened) => return Ok(Access::Sequential(opened.into_stream())),
            Err(stream) => return Ok(Access::Sequential(stream)),
        };
        if is_named {
            return Volume::local(opened.file, &opened.name).map(Access::Random);
        }
        // Standard input starts where it stands, and is a stream whatever is behind it.
        let offset = opened.file.stream_position().during("read", &opened.name)?;
        Ok(Access::Sequential(ByteStream::over(
            &Volume::local(opened.file, &opened.name)?,
            offset,
            reporter,
        )))
    }

    /// For a format without checksums: any failure to read is an error.
    pub fn open_strict(self) -> Result<ByteStream<'a>> {
        Ok(self.open_file()?.map_or_else(|stream| stream, InputFile::into_stream))
    }

    /// A reader has no file, and comes back as the stream that it is.
    fn open_file(self) -> Result<Result<InputFile, ByteStream<'a>>> {
        let (file, name) = match self {
            Location::Path(path) => (open_path(&path), path),
            Location::Stdin => {
                (Blocking::duplicate(io::stdin()).map(|it| it.0), "standard input".into())
            }
            Location::Reader(bytes) => {
                let name = "the input".into();
                return Ok(Err(ByteStream { name, identity: None, may_have_tail: false, bytes }));
            }
        };
        let file = file.during("open", &name)?;
        let status = Status::of(&file).during("read", &name)?;
        sys::widen_pipe(&file);
        Ok(Ok(InputFile { name, file, status }))
    }
}

struct InputFile {
    name: PathBuf,
    file: File,
    status: Status,
}

impl InputFile {
    fn into_stream<'a>(self) -> ByteStream<'a> {
        let (identity, bytes) = (Some(self.status.identity()), Box::new(Blocking(self.file)));
        ByteStream { name: self.name, identity, may_have_tail: false, bytes }
    }
}
