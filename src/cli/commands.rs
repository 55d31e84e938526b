//! Runs each command, and sums up its report.

use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::FileTypeExt;

use hufar::{Archive, Archiver, CreateOptions, DiffOptions, Error, Report, Source};

use super::args::{self, Args, Command};
use super::console::Console;
use super::failure::{Failure, quoted};
use super::options::{archive_file, is_dash, open_input, source};
use super::stdout::print;
use super::units::{counted, percent, size};
use super::{explain, info, list, manual, slips, sniff};

/// How a command that ran to its end went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Clean = 0,
    Problems = 1,
}

struct Context<'a> {
    archiver: Archiver<'a>,
    console: &'a Console,
    is_dry: bool,
}

fn ending(report: &Report) -> Ending {
    if report.is_clean() { Ending::Clean } else { Ending::Problems }
}

pub fn run(args: Args, console: &Console) -> Result<Ending, Failure> {
    let is_dry = args.command.is_dry_run();
    let archiver = Archiver::new()
        .dry_run(is_dry)
        .threads(args.threads.unwrap_or(0).into())
        .on_event(|event| console.event(event));
    let ending = Context { archiver, console, is_dry }.run(&args.command)?;
    console.stdout.close()?;
    Ok(ending)
}

impl Context<'_> {
    fn run(&self, command: &Command) -> Result<Ending, Failure> {
        let Context { archiver, console, .. } = self;
        match command {
            Command::Create { store, write } => {
                let (paths, archive, options) = store.split("create", console)?;
                console.start_bar("creating");
                let report = archiver
                    .create(paths, write.output(archive), &options)
                    .map_err(|error| slips::with_hint(error, paths, &options))?;
                Ok(self.summarise_packing("stored", &report))
            }
            Command::Extract(args) => {
                let (source, selection) = args.pick.open()?;
                let options = args.options(selection);
                console.start_bar("extracting");
                let report = archiver.extract(
                    source,
                    args.directory.as_deref().unwrap_or(".".as_ref()),
                    &options,
                )?;
                Ok(self.summarise("extracted", &report, "already there"))
            }
            Command::Test { archive, salvage } => {
                let source = source(archive)?.salvage(*salvage);
                console.start_bar("testing");
                Ok(self.summarise("intact:", &archiver.verify(source)?, ""))
            }
            Command::Diff(args) => {
                let mut options = DiffOptions::default();
                options.exclude = args.excludes.patterns()?;
                options.dereference = args.dereference;
                let archive = Archive::open(archive_file(&args.archive)?)?;
                console.start_bar("comparing");
                Ok(self.summarise(
                    "equal:",
                    &archiver.diff(
                        &archive,
                        args.directory.clone().unwrap_or_default(),
                        &options,
                    )?,
                    "",
                ))
            }
            Command::Update { store, prune, quick, .. } => {
                let (paths, archive, mut options) = store.split("update", console)?;
                (options.prune, options.quick) = (*prune, *quick);
                console.start_bar("updating");
                let report = archiver
                    .update(paths, archive_file(archive)?, &options)
                    .map_err(|error| slips::with_hint(error, paths, &options))?;
                Ok(self.summarise("stored", &report, "unchanged"))
            }
            Command::Delete { archive, patterns, .. } => {
                console.start_bar("rewriting");
                Ok(self.summarise(
                    "deleted",
                    &archiver.delete(archive_file(archive)?, patterns)?,
                    "kept",
                ))
            }
            Command::Convert(args) => self.convert(args),
            Command::Cat { archive, paths } => {
                let input = source(archive)?;
                print(|out| match archiver.cat(input, paths, out) {
                    Err(Error::Io { source, .. }) if source.kind() == io::ErrorKind::BrokenPipe => {
                        Err(Failure::ReaderLeft)
                    }
                    result => Ok(ending(&result?)),
                })
            }
            Command::List(args) => {
                let (source, selection) = args.pick.open()?;
                let (entries, report) = archiver.list(source, &selection)?;
                print(|out| Ok(list::print(out, entries, args)?)).map(|()| ending(&report))
            }
            Command::Info { archive, json } => {
                let (info, report) = archiver.info(source(archive)?)?;
                print(|out| {
                    Ok(if *json { info::print_json(out, &info) } else { info::print(out, &info) }?)
                })
                .map(|()| ending(&report))
            }
            Command::Explain(args) => {
                print(|out| explain::print(out, args)).map(|()| Ending::Clean)
            }
            Command::Completions { shell } => {
                print(|out| Ok(out.write_all(&manual::completions(*shell))?))
                    .map(|()| Ending::Clean)
            }
            Command::Man => {
                print(|out| Ok(out.write_all(&manual::man_page()?)?)).map(|()| Ending::Clean)
            }
        }
    }

    fn convert(&self, args: &args::Convert) -> Result<Ending, Failure> {
        let mut input = source(&args.input)?;
        let reading = |error| Failure::reading(&args.input, &error);
        let (mut file, mut start) = (open_input(&args.input).map_err(reading)?, Vec::new());
        (&mut file).take(sniff::SIGNATURE.len() as u64).read_to_end(&mut start).map_err(reading)?;
        let (is_archive, kind) =
            (start == sniff::SIGNATURE, file.0.metadata().map_err(reading)?.file_type());
        if !kind.is_file() && !kind.is_block_device() {
            input = Source::reader(io::Cursor::new(start).chain(file));
        } else if is_dash(&args.input) {
            file.0.seek_relative(-(start.len() as i64)).map_err(reading)?;
        }
        if !is_archive && !is_dash(&args.output) {
            let inputs = std::slice::from_ref(&args.input);
            slips::check_output(inputs, &CreateOptions::default(), &args.output)?;
        }
        let extension =
            args.output.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
        let (from, to) = (quoted(&args.input), quoted(&args.output));
        let compressor =
            [("gz", "gzip"), ("tgz", "gzip"), ("zst", "zstd"), ("xz", "xz"), ("bz2", "bzip2")];
        if is_archive
            && let Some((_, program)) = compressor.iter().find(|known| known.0 == extension)
        {
            let hint = format!("use a pipe: hufar convert {from} - | {program} > {to}");
            return Err(Failure::new("hufar writes only uncompressed tar").hint(hint));
        }
        if is_archive && (extension == "hfa" || args.level.0.is_some()) {
            let hint = format!(
                "to change its level: hufar convert {from} - | hufar convert --level 3 - new.hfa"
            );
            return Err(Failure::new(format!(
                "{from} is an archive already, so the output would be a tar file"
            ))
            .hint(hint));
        }
        self.console.start_bar("converting");
        let output = args.write.output(&args.output);
        let report = match is_archive {
            true => self.archiver.export_tar(input, output),
            false => self.archiver.import_tar(input, output, args.level.0.unwrap_or_default()),
        };
        Ok(self.summarise_packing("converted", &report?))
    }

    fn summarise_packing(&self, verb: &str, report: &Report) -> Ending {
        if self.is_dry {
            return self.conclude(verb, report, "");
        }
        let ratio = percent(report.written.into(), report.bytes.into());
        let ratio = if report.bytes == 0 { String::new() } else { format!(" ({ratio})") };
        self.conclude(verb, report, &format!(" -> {}{ratio}", size(report.written)))
    }

    /// `unchanged` says what the entries that needed nothing are.
    fn summarise(&self, verb: &str, report: &Report, unchanged: &str) -> Ending {
        let counts = [
            (report.replaced, "replaced"),
            (report.removed, "removed"),
            (report.unchanged, unchanged),
        ];
        let present = counts.iter().filter(|(count, _)| *count > 0);
        let detail: String = present.map(|(count, what)| format!(", {count} {what}")).collect();
        self.conclude(verb, report, &detail)
    }

    fn conclude(&self, verb: &str, report: &Report, detail: &str) -> Ending {
        let mood = if self.is_dry { "dry run: would have " } else { "" };
        let mut text = format!("{mood}{verb} {}", counted(report.files, "file", "files"));
        if report.entries > report.files {
            text += &format!(
                " and {}",
                counted(report.entries - report.files, "other entry", "other entries")
            );
        }
        text += &format!(", {}{detail}", size(report.bytes));
        if !self.is_dry {
            let seconds = self.console.started.elapsed().as_secs_f64();
            text +=
                &format!(", in {seconds:.2} s, {}/s", size((report.bytes as f64 / seconds) as u64));
        }
        if !report.is_clean() {
            text += &format!("; {}", counted(report.problem_count, "problem", "problems"));
        }
        self.console.summary(text);
        ending(report)
    }
}
