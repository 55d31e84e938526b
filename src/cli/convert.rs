//! Works out what `convert` is to write, which may depend on what it reads.

use std::io::{self, Read, Seek};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use hufar::{ConvertOptions, CreateOptions, Format, Source};

use super::address::address;
use super::args::{Convert, Packing};
use super::console::Console;
use super::failure::{Failure, quoted};
use super::options::source;
use super::secrets::{Given, Purpose};
use super::slips;
use super::sniff::{Start, ends_in, format_of_name};
use super::stdin::{is_dash, open_input};

/// The input, and what it starts as.
fn examine(path: &Path) -> Result<(Source<'static>, Start), Failure> {
    let (mut input, reading) = (source(path)?, |error| Failure::reading(path, &error));
    if address(path).is_some() {
        // It is not fetched yet. What it really is still decides how it is read.
        return Ok((input, Start::Unseen));
    }
    let (mut file, mut bytes) = (open_input(path).map_err(reading)?, Vec::new());
    (&mut file).take(Start::LEN as u64).read_to_end(&mut bytes).map_err(reading)?;
    let (start, kind) = (Start::of(&bytes), file.0.metadata().map_err(reading)?.file_type());
    if !kind.is_file() && !kind.is_block_device() {
        input = Source::reader(io::Cursor::new(bytes).chain(file));
    } else if is_dash(path) {
        file.0.seek_relative(-(bytes.len() as i64)).map_err(reading)?;
    }
    Ok((input, start))
}

pub struct Conversion {
    pub input: Source<'static>,
    pub start: Start,
    pub options: ConvertOptions,
    /// An encrypted archive is to become an archive, and no other change is named: so it is to be
    /// decrypted.
    pub is_only_decryption: bool,
}

impl Convert {
    pub fn open(&self, given: Given, console: &Console) -> Result<Conversion, Failure> {
        given.check_output(&self.output)?;
        let (input, start) = examine(&self.input)?;
        let (mut options, Packing { level, best, dedup, parity }) =
            (ConvertOptions::default(), &self.packing);
        (options.level, options.best, options.dedup, options.parity) =
            (level.0, *best, *dedup, *parity);
        let is_rewrapped = parity.is_some() || given.sets_encryption(Purpose::Convert, start);
        if start == Start::Archive {
            self.check_export(is_rewrapped)?;
        } else if start == Start::Other && !is_dash(&self.output) {
            let inputs = std::slice::from_ref(&self.input);
            slips::check_output(inputs, &CreateOptions::default(), &self.output)?;
        }
        let is_changed = is_rewrapped || self.packing.packs() || ends_in(&self.output, ".age");
        let stays_ours =
            start == Start::Other || is_rewrapped || start != Start::Archive && is_changed;
        let usual = if stays_ours { Format::Hfa } else { Format::Tar };
        options.format = self.format.settle(&self.output, usual, level.0, console);
        let is_unsaid = self.format.asked(&self.output).is_none() && !is_dash(&self.output);
        let is_ours_or_unsaid = is_unsaid || options.format == Format::Hfa;
        let is_only_decryption = start.is_encrypted() && !is_changed;
        if (start.is_encrypted() || is_rewrapped)
            && ends_in(&self.output, ".age")
            && self.is_foreign(options.format)
        {
            let hint =
                "write it to - and pipe that through age, or choose a name that ends in .hfa";
            return Err(Failure::new(
                "hufar encrypts only its own format, and the output's name says age",
            )
            .hint(hint));
        } else if is_only_decryption && is_ours_or_unsaid && given.has_passphrase_file() {
            // For a plain input, the same command encrypts.
            let message = format!("{} is encrypted already", quoted(&self.input));
            return Err(Failure::new(message)
                .hint("to change that, give --new-passphrase-file, --recipient or --decrypt"));
        }
        Ok(Conversion { input: self.read.with(input), start, options, is_only_decryption })
    }

    /// Whether another format than ours is to be written, or is named before an `.age`.
    fn is_foreign(&self, format: Format) -> bool {
        format != Format::Hfa
            || format_of_name(&self.output.with_extension("")).is_some_and(|it| it != Format::Hfa)
    }

    /// Refuses to make a plain tar file of an archive where something else was evidently meant.
    fn check_export(&self, is_rewrapped: bool) -> Result<(), Failure> {
        let asked = self.format.asked(&self.output);
        let (from, to) = (quoted(&self.input), quoted(&self.output));
        let extension = self.output.extension().filter(|_| asked.is_none()).unwrap_or_default();
        let compressors = [("gz", "gzip"), ("zst", "zstd"), ("xz", "xz"), ("bz2", "bzip2")];
        if let Some((_, program)) = compressors.iter().find(|known| known.0 == extension) {
            let hint = format!("use a pipe: hufar convert {from} - | {program} > {to}");
            return Err(
                Failure::new("of compressed tar files, hufar writes only .tar.gz").hint(hint)
            );
        }
        let is_idle = asked == Some(Format::Hfa) && !is_rewrapped;
        if is_idle || self.packing.packs() && asked.is_none_or(|it| it == Format::Hfa) {
            let hint = format!(
                "to change its level: hufar convert {from} - | hufar convert --level 3 - new.hfa"
            );
            return Err(Failure::new(format!("{from} is an archive already")).hint(hint));
        }
        Ok(())
    }
}
