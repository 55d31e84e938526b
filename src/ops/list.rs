//! Lists entries without decoding content.

use crate::entries::Container;
use crate::pool::Run;
use crate::reader::{Entry, Source};
use crate::report::Result;
use crate::select::Selection;

pub(super) fn list(run: &Run, source: Source, selection: &Selection) -> Result<Vec<Entry>> {
    let mut input = source.open(run)?;
    input.skip_content()?;
    let (selector, ids) = input.select(selection)?;
    input.report_missing(selector, run);
    let index = input.into_index();
    Ok(index.in_listed_order(ids).into_iter().map(|id| Entry::new(&index, id)).collect())
}
