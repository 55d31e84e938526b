//! The formats that are written, and any source into one that is not our own.

use std::io::Write;

use crate::entries::EntrySource;
use crate::foreign::{Losses, OnResize, write_gzip, write_tar, write_zip};
use crate::lz::Level;
use crate::pool::Run;
use crate::report::{Error, Result};
use crate::storage::OpenOutput;

/// A format to write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Hufar's own.
    #[default]
    Hfa,
    /// Zip, with deflate. It has no hard links, FIFOs, devices, attributes or holes.
    Zip,
    /// Tar in the pax format, without compression.
    Tar,
    /// The same, in one gzip stream.
    TarGz,
}

/// A format that is not our own, with its level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Export {
    Zip(Level),
    Tar,
    TarGz(Level),
}

impl Export {
    /// `None` for our own format.
    pub fn choose(
        format: Format,
        level: Option<Level>,
        best: bool,
        dedup: bool,
    ) -> Result<Option<Export>> {
        let level = if best { Level::BEST.plain() } else { level.unwrap_or(Level::USUAL_DEFLATE) };
        Ok(Some(match format {
            Format::Hfa => return Ok(None),
            _ if dedup => {
                let reason = "only hufar's own format stores repeats once";
                return Err(Error::Invalid { what: "option", value: "dedup".into(), reason });
            }
            Format::Zip => Export::Zip(level),
            Format::Tar => Export::Tar,
            Format::TarGz => Export::TarGz(level),
        }))
    }

    pub fn write(
        self,
        run: &Run,
        source: impl EntrySource<Ticket = ()>,
        on_resize: OnResize,
        output: &mut OpenOutput,
    ) -> Result<Losses> {
        let name = output.name.clone();
        let tar =
            |source, out: &mut (dyn Write + Send)| write_tar(run, source, on_resize, out, &name);
        match self {
            Export::Zip(level) => write_zip(run, source, level, output),
            Export::Tar => tar(source, output),
            Export::TarGz(level) => write_gzip(run, level, output, |out| tar(source, out)),
        }
    }
}
