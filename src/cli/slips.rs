//! Refuses command lines that would destroy a file by an evident mistake, and explains others.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use hufar::{CreateOptions, Error, Format, escape};

use super::failure::{Failure, quoted};
use super::sniff::{format_of_name, holds_something_else, is_archive_name};

pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let id = |path: &Path| path.metadata().map(|file| (file.dev(), file.ino()));
    matches!((id(one), id(other)), (Ok(one), Ok(other)) if one == other)
}

/// Fails if `output` looks like one more input, as when a glob took the archive's place.
pub fn check_output(
    paths: &[PathBuf],
    options: &CreateOptions,
    output: &Path,
) -> Result<(), Failure> {
    let is_telling = |input: &PathBuf| {
        let extensions = input.extension().zip(output.extension());
        is_archive_name(input) || extensions.is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
    };
    let on_disk = || paths.iter().chain(&options.listed);
    // An output that is an input has a message of its own.
    if !on_disk().chain(&options.stdin_name).any(is_telling)
        || !holds_something_else(output)
        || on_disk().any(|input| is_same_file(&options.directory.join(input), output))
    {
        return Ok(());
    }
    let named = paths.iter().find(|input| is_archive_name(input));
    let message = format!(
        "{} is not a hufar archive and looks like one more input, so it is not replaced",
        escape(output)
    );
    let example =
        named.filter(|_| !is_archive_name(output)).map_or("NAME.hfa".into(), |it| quoted(it));
    Err(Failure::new(message)
        .hint(format!("the archive comes last: end the command with {example}")))
}

/// Fails if `update` would create an archive under the name of another format.
pub fn check_updated(archive: &Path) -> Result<(), Failure> {
    if format_of_name(archive).is_none_or(|it| it == Format::Hfa) || archive.exists() {
        return Ok(());
    }
    let message =
        format!("{} does not exist, and update writes only hufar's own format", escape(archive));
    Err(Failure::new(message).hint("make it with hufar create, or give a name that ends in .hfa"))
}

/// Whether `input` leads through a symlink that has one of the names in `stored`.
fn leads_through_symlink(directory: &Path, input: &Path, stored: &Path) -> bool {
    let text = input.as_os_str().as_bytes();
    let enters_last = text.ends_with(b"/") || text.ends_with(b"/.");
    let tidy: PathBuf = input.components().collect();
    tidy.ancestors().skip(usize::from(!enters_last)).any(|above| {
        stored.iter().any(|name| Some(name) == above.file_name())
            && directory.join(above).is_symlink()
    })
}

/// Gives `error` another hint where the inputs show that the usual one would do harm, or no good.
pub fn with_hint(error: Error, paths: &[PathBuf], options: &CreateOptions) -> Failure {
    let mut inputs = paths.iter().chain(&options.listed);
    let hint = match &error {
        Error::Exists { .. } if paths.iter().any(|input| is_archive_name(input)) => {
            "it may be one more input; the output comes last, and needs a name of its own"
        }
        Error::DamagedEntry { .. } if options.quick => {
            "if it is still on the disk, an update without --quick stores it afresh"
        }
        Error::NameClash { path, .. }
            if !options.dereference
                && inputs.any(|input| leads_through_symlink(&options.directory, input, path)) =>
        {
            "a PATH leads through a symlink that is stored too; leave one out, or use --dereference"
        }
        _ => return error.into(),
    };
    Failure::from(error).hint(hint)
}

/// Fails if `merge` would write an archive under the name of another format.
pub fn check_merged(output: &Path) -> Result<(), Failure> {
    match format_of_name(output) {
        None | Some(Format::Hfa) => Ok(()),
        _ => Err(Failure::new("merge writes only hufar's own format")
            .hint("give a name that ends in .hfa; hufar convert changes the format")),
    }
}

/// With a glob, the last input is easily taken for the output.
pub fn with_merge_hint(error: Error) -> Failure {
    match error {
        Error::Exists { .. } => Failure::from(error)
            .hint("it may be one more input; the output comes last, and needs a name of its own"),
        error => error.into(),
    }
}
