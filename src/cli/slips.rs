//! Refuses command lines that would destroy a file by an evident mistake.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use hufar::escape;

use super::failure::{Failure, quoted};
use super::sniff::{holds_something_else, is_archive_name};

fn is_same_file(one: &Path, other: &Path) -> bool {
    let id = |path: &Path| path.metadata().map(|file| (file.dev(), file.ino()));
    matches!((id(one), id(other)), (Ok(one), Ok(other)) if one == other)
}

/// Fails if `output` looks like the last of `inputs`, as when a glob took the archive's place.
pub fn check_output(directory: &Path, inputs: &[PathBuf], output: &Path) -> Result<(), Failure> {
    let shares_extension = |input: &&PathBuf| {
        input.extension().zip(output.extension()).is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
    };
    let named = inputs.iter().find(|input| is_archive_name(input));
    // An output that is an input has a message of its own.
    if named.or(inputs.iter().find(shares_extension)).is_none()
        || !holds_something_else(output)
        || inputs.iter().any(|input| is_same_file(&directory.join(input), output))
    {
        return Ok(());
    }
    let message = format!(
        "{} is not an archive and looks like one more input, so it is not replaced",
        escape(output)
    );
    let example =
        named.filter(|_| !is_archive_name(output)).map_or("NAME.hfa".into(), |it| quoted(it));
    Err(Failure::new(message)
        .hint(format!("the archive comes last: end the command with {example}")))
}
