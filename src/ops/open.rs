//! Opens an archive of any format that is read.

use std::sync::Arc;

use crate::entries::{Container, Member, Taker};
use crate::foreign::{Kind, Purpose, TarReader, ZipReader, identify};
use crate::format::{EntryId, Index, Wanted};
use crate::fs::Identity;
use crate::pool::Run;
use crate::reader::{Input, Source};
use crate::report::{Error, Result};

pub(super) enum AnyInput<'a> {
    Own(Input<'a>),
    Tar(Box<TarReader<'a>>),
    Zip(Box<ZipReader>),
}

macro_rules! each {
    ($input:expr, $it:ident => $then:expr) => {
        match $input {
            AnyInput::Own($it) => $then,
            AnyInput::Tar($it) => $then,
            AnyInput::Zip($it) => $then,
        }
    };
}

impl<'a> AnyInput<'a> {
    /// With `wanted`, its index may leave out any other entry.
    pub fn open(
        run: &'a Run,
        source: Source<'a>,
        purpose: Purpose,
        wanted: Option<&Wanted>,
    ) -> Result<AnyInput<'a>> {
        let mut source = source.reach(run)?;
        let kind = source.access().map_or(Ok(Kind::Own), identify)?;
        Ok(match kind {
            Kind::Unknown if purpose == Purpose::Read => {
                AnyInput::Own(source.open_for(wanted, run)?)
            }
            Kind::Own => AnyInput::Own(source.open_for(wanted, run)?),
            Kind::Tar | Kind::Unknown => {
                AnyInput::Tar(Box::new(TarReader::open(source.open_bytes(run)?, purpose, run)?))
            }
            Kind::Zip => {
                let access = source.access().expect("it was identified");
                let Some(volume) = access.volume().cloned() else {
                    return Err(Error::Unsupported {
                        path: access.name().into(),
                        reason: "it looks like a zip file, whose directory is at its end, and it is a stream".into(),
                        remedy: "save it to a file first",
                    });
                };
                AnyInput::Zip(Box::new(ZipReader::open(
                    &volume,
                    source.name_encoding.as_deref(),
                    run,
                )?))
            }
        })
    }

    pub fn identity(&self) -> Option<Identity> {
        match self {
            AnyInput::Own(input) => input.identity(),
            AnyInput::Tar(tar) => tar.identity,
            AnyInput::Zip(zip) => zip.volume().identity,
        }
    }

    /// Whether its names were written with `./` before them.
    pub fn is_dotted(&self) -> bool {
        match self {
            AnyInput::Own(_) => false,
            AnyInput::Tar(tar) => tar.is_dotted,
            AnyInput::Zip(zip) => zip.is_dotted,
        }
    }

    pub fn into_index(self) -> Arc<Index> {
        match self {
            AnyInput::Own(input) => input.into_index(),
            AnyInput::Tar(tar) => Arc::new(tar.into_index()),
            AnyInput::Zip(zip) => Arc::new(zip.index),
        }
    }
}

impl Container for AnyInput<'_> {
    fn index(&self) -> &Index {
        each!(self, it => it.index())
    }

    fn is_stream(&self) -> bool {
        each!(self, it => it.is_stream())
    }

    fn skip_content(&mut self) -> Result<()> {
        each!(self, it => it.skip_content())
    }

    fn feed_admitted<T: Send, K: Taker<T>>(
        &mut self,
        run: &Run,
        plan: &[EntryId],
        admit: impl FnMut(&Index, EntryId) -> Result<Option<Member<T>>> + Send,
        taker: &K,
    ) -> Result<()> {
        each!(self, it => it.feed_admitted(run, plan, admit, taker))
    }
}
