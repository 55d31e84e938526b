//! What to write, and any source into one that is not our own.

use std::io::Write;

use crate::entries::EntrySource;
use crate::foreign::{Losses, OnResize, write_gzip, write_tar, write_zip};
use crate::format::Header;
use crate::lz::Level;
use crate::pool::Run;
use crate::report::{Error, Result};
use crate::storage::{Encryption, OpenOutput, Parity};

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

/// What to convert to.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ConvertOptions {
    /// The format to write, whatever the output's name.
    pub format: Format,
    /// `None` means level 0 for hufar's own format, and 6 for a zip or a `.tar.gz`.
    pub level: Option<Level>,
    /// As [`CreateOptions::dedup`](crate::CreateOptions::dedup).
    pub dedup: bool,
    /// As [`CreateOptions::best`](crate::CreateOptions::best).
    pub best: bool,
    /// Repair data, for hufar's own format. `None` means that of the input.
    pub parity: Option<Parity>,
}

impl ConvertOptions {
    /// The header of the archive that takes the place of one with the header `old`.
    pub(super) fn header(&self, old: Header, whole_root: bool) -> Header {
        let level = if self.best { Level::BEST } else { self.level.unwrap_or(old.level) };
        let dedup = old.dedup || self.dedup || self.best;
        Header { dedup, ..Header::new(level, old.whole_root || whole_root) }
    }
}

impl Export {
    /// `None` for our own format.
    pub fn choose(run: &Run, options: &ConvertOptions) -> Result<Option<Export>> {
        let &ConvertOptions { format, level, dedup, best, parity } = options;
        let refuse = |option: &str, reason| {
            Err(Error::Invalid { what: "option", value: option.into(), reason })
        };
        let level = if best { Level::BEST.plain() } else { level.unwrap_or(Level::USUAL_DEFLATE) };
        Ok(Some(match format {
            Format::Hfa => return Ok(None),
            _ if dedup => return refuse("dedup", "only hufar's own format stores repeats once"),
            _ if parity.is_some_and(|parity| parity != Parity::NONE) => {
                return refuse("parity", "only hufar's own format has repair data");
            }
            _ if !matches!(run.settings.encryption, Encryption::Unchanged | Encryption::Off) => {
                let reason = "only hufar's own format is encrypted; pipe any other through age";
                return refuse("encryption", reason);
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
