//! Works out what `convert` is to write, which may depend on what it reads.

use std::io::{self, Read, Seek};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use hufar::{ConvertOptions, CreateOptions, Format, Source};

use super::args::{Convert, Packing};
use super::console::Console;
use super::failure::{Failure, quoted};
use super::options::{is_dash, open_input, source};
use super::{slips, sniff};

/// The input, and whether it is in hufar's own format.
fn examine(path: &Path) -> Result<(Source<'static>, bool), Failure> {
    let (mut input, reading) = (source(path)?, |error| Failure::reading(path, &error));
    let (mut file, mut start) = (open_input(path).map_err(reading)?, Vec::new());
    (&mut file).take(sniff::SIGNATURE.len() as u64).read_to_end(&mut start).map_err(reading)?;
    let (is_own, kind) =
        (start == sniff::SIGNATURE, file.0.metadata().map_err(reading)?.file_type());
    if !kind.is_file() && !kind.is_block_device() {
        input = Source::reader(io::Cursor::new(start).chain(file));
    } else if is_dash(path) {
        file.0.seek_relative(-(start.len() as i64)).map_err(reading)?;
    }
    Ok((input, is_own))
}

impl Convert {
    pub fn open(&self, console: &Console) -> Result<(Source<'static>, ConvertOptions), Failure> {
        let ((input, is_own), asked) =
            (examine(&self.input)?, self.write.format.asked(&self.output));
        if is_own {
            self.check_export(asked)?;
        } else if !is_dash(&self.output) {
            let inputs = std::slice::from_ref(&self.input);
            slips::check_output(inputs, &CreateOptions::default(), &self.output)?;
        }
        let (mut options, Packing { level, best, dedup }) =
            (ConvertOptions::default(), &self.packing);
        let usual = if is_own { Format::Tar } else { Format::Hfa };
        options.format = self.write.format.settle(&self.output, usual, level.0, console);
        (options.level, options.best, options.dedup) = (level.0, *best, *dedup);
        Ok((self.read.with(input), options))
    }

    /// Refuses to make a plain tar file of an archive where something else was evidently meant.
    fn check_export(&self, asked: Option<Format>) -> Result<(), Failure> {
        let (from, to) = (quoted(&self.input), quoted(&self.output));
        let extension = self.output.extension().filter(|_| asked.is_none()).unwrap_or_default();
        let compressors = [("gz", "gzip"), ("zst", "zstd"), ("xz", "xz"), ("bz2", "bzip2")];
        if let Some((_, program)) = compressors.iter().find(|known| known.0 == extension) {
            let hint = format!("use a pipe: hufar convert {from} - | {program} > {to}");
            return Err(
                Failure::new("of compressed tar files, hufar writes only .tar.gz").hint(hint)
            );
        }
        let Packing { level, best, dedup } = &self.packing;
        if asked == Some(Format::Hfa) || asked.is_none() && (level.0.is_some() || *best || *dedup) {
            let hint = format!(
                "to change its level: hufar convert {from} - | hufar convert --level 3 - new.hfa"
            );
            return Err(Failure::new(format!("{from} is an archive already")).hint(hint));
        }
        Ok(())
    }
}
