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
    restore(run, &mut source.open(run)?, destination, options)
}
