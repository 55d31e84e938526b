//! Runs each command, and sums up its report.

use std::io::{self, Write};

use hufar::{Archiver, Error, Format, Report};

use super::args::{Args, Command};
use super::console::Console;
use super::failure::Failure;
use super::options::{archive_file, source};
use super::stdout::print;
use super::units::{counted, percent, size};
use super::{explain, info, list, manual, slips};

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
                let (paths, archive, mut options) = store.split("create", console)?;
                options.format = write.format.settle(archive, Format::Hfa, options.level, console);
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
            Command::Test { archive, salvage, read } => {
                let source = read.with(source(archive)?).salvage(*salvage);
                console.start_bar("testing");
                Ok(self.summarise("intact:", &archiver.verify(source)?, ""))
            }
            Command::Diff(args) => {
                let (source, options) = args.open()?;
                console.start_bar("comparing");
                let report = archiver.compare(
                    source,
                    args.directory.clone().unwrap_or_default(),
                    &options,
                )?;
                Ok(self.summarise("equal:", &report, ""))
            }
            Command::Update { store, prune, quick, .. } => {
                let (paths, archive, mut options) = store.split("update", console)?;
                (options.prune, options.quick) = (*prune, *quick);
                slips::check_updated(archive)?;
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
            Command::Convert(args) => {
                let (input, options) = args.open(console)?;
                console.start_bar("converting");
                let report = archiver.convert(input, args.write.output(&args.output), &options)?;
                Ok(self.summarise_packing("converted", &report))
            }
            Command::Cat { archive, paths, read } => {
                let input = read.with(source(archive)?);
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
