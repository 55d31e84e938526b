//! An archive into a directory.

use std::path::Path;

use super::open::AnyInput;
use crate::foreign::Purpose;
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
    let mut input =
        AnyInput::open(run, source, Purpose::Read, options.selection.wanted().as_ref())?;
    restore(run, &mut input, destination, options)
}
