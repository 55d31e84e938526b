//! Lists entries. Only a tar file has its content decoded for that.

use super::open::AnyInput;
use crate::entries::Container;
use crate::foreign::Purpose;
use crate::pool::Run;
use crate::reader::{Entry, Source};
use crate::report::Result;
use crate::select::Selection;

pub(super) fn list(run: &Run, source: Source, selection: &Selection) -> Result<Vec<Entry>> {
    let mut input = AnyInput::open(run, source, Purpose::Read, None)?;
    input.skip_content()?;
    let (selector, ids) = input.select(selection)?;
    input.report_missing(selector, run);
    let index = input.into_index();
    Ok(index.in_listed_order(ids).into_iter().map(|id| Entry::new(&index, id)).collect())
}
