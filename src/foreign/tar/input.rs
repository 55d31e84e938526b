//! A tar file's bytes, decompressed if they need it.

use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use super::fields::is_header;
use super::layout::BLOCK;
use crate::base::reads::read_fully;
use crate::foreign::decode::{Decoder, Fault, codec_of};
use crate::foreign::lookahead::Lookahead;
use crate::format::Codec;
use crate::report::{Error, Result};
use crate::storage::ByteStream;

type Bytes<'a> = Box<dyn Read + Send + 'a>;

pub(super) struct TarInput<'a> {
    pub name: PathBuf,
    reader: BufReader<Decoder<Bytes<'a>>>,
}

fn failure(path: &Path, codec: Codec, offset: u64, error: io::Error) -> Error {
    let path = path.to_owned();
    match Fault::from(error) {
        Fault::Unread(source) => Error::Io { action: "read", path, source },
        Fault::Cut => Error::InvalidTar { path, offset, reason: "it is cut off", looks_like: None },
        Fault::TooHungry => Error::Unsupported {
            path,
            reason: format!("its {} dictionary is larger than hufar allows", codec.name()),
            remedy: match codec {
                Codec::Zstd => {
                    "if you trust it, pipe it in: zstd -dc --long=31 FILE | hufar extract -"
                }
                _ => "if you trust it, pipe it in: xz -dc FILE | hufar extract -",
            },
        },
        Fault::Invalid(source) => Error::DamagedStream { path, codec: codec.name(), source },
    }
}

impl<'a> TarInput<'a> {
    pub fn open(ByteStream { name, bytes, .. }: ByteStream<'a>) -> Result<TarInput<'a>> {
        let capacity = Lookahead::<Bytes>::CAPACITY;
        let mut input = Lookahead::new(bytes, capacity);
        let start =
            input.peek(BLOCK as usize).map_err(|it| failure(&name, Codec::Stored, 0, it))?;
        // A member's name may start as a compressed stream does.
        let codec = codec_of(start).filter(|_| !is_header(start)).unwrap_or(Codec::Stored);
        Ok(TarInput {
            name,
            reader: BufReader::with_capacity(2 * capacity, Decoder::new(codec, input)),
        })
    }

    pub fn decoder(&self) -> &Decoder<Bytes<'a>> {
        self.reader.get_ref()
    }

    /// Fills `into` unless the file ends first. `offset` is for messages.
    pub fn read(&mut self, offset: u64, into: &mut [u8]) -> Result<usize> {
        let codec = self.decoder().codec;
        read_fully(&mut self.reader, into)
            .map_err(|error| failure(&self.name, codec, offset, error))
    }
}
