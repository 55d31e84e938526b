//! Which format to write: `--format`, or else what the output's name says.

use std::path::Path;

use clap::ValueEnum;
use hufar::{Format, Level, escape};

use super::console::Console;
use super::sniff::{ends_in, format_of_name};

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Name {
    Hfa,
    Zip,
    Tar,
    #[value(name = "tar.gz", alias = "tgz")]
    TarGz,
}

#[derive(Debug, clap::Args)]
pub struct FormatChoice {
    /// The format to write [default: as the output's name ends: .hfa, .zip, .tar, .tar.gz or .tgz]
    #[arg(long, value_name = "FORMAT")]
    format: Option<Name>,
}

/// Names that promise a format which is not written.
const OTHERS: [&str; 20] = [
    ".7z", ".rar", ".gz", ".zst", ".zstd", ".tzst", ".xz", ".txz", ".bz2", ".tbz", ".tbz2", ".lz4",
    ".lz", ".lzma", ".z", ".br", ".jar", ".zipx", ".cpio", ".iso",
];

impl FormatChoice {
    /// What the flag or the name asks for, if either does.
    pub fn asked(&self, output: &Path) -> Option<Format> {
        let given = self.format.map(|name| match name {
            Name::Hfa => Format::Hfa,
            Name::Zip => Format::Zip,
            Name::Tar => Format::Tar,
            Name::TarGz => Format::TarGz,
        });
        given.or_else(|| format_of_name(output))
    }

    /// The format, with a warning where it is not what the user seems to expect.
    pub fn settle(
        &self,
        output: &Path,
        usual: Format,
        level: Option<Level>,
        console: &Console,
    ) -> Format {
        let format = self.asked(output).unwrap_or_else(|| {
            if let Some(ending) = OTHERS.iter().find(|ending| ends_in(output, ending)) {
                let actual = if usual == Format::Tar { "a plain tar file" } else { "in hufar's own format" };
                console.warn(format_args!(
                    "hufar does not write {ending} files, so {} will be {actual}; --format chooses among hfa, zip, tar and tar.gz",
                    escape(output)
                ));
            }
            usual
        });
        if format == Format::Tar && level.is_some_and(|level| level.get() > 0) {
            console.warn("a plain tar file is not compressed, whatever the level; .tar.gz is");
        }
        format
    }
}
