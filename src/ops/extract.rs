//! An archive into a directory.

use std::path::Path;

use crate::pool::Run;
use crate::reader::Source;
use crate::report::Result;
use crate::tree::{ExtractOptions, restore};

pub(super) fn extract(
    run: &Run,
    source: Source,
    destination: &Path,
    options: &ExtractOptions,
) -> Result<()> {
    let mut input = source.open_for(options.selection.wanted().as_ref(), run)?;
    restore(run, &mut input, destination, options)
}
