//! Standard input, as one file.

use std::io;
use std::path::Path;

use crate::base::blocking::Blocking;
use crate::base::reads::read_fully;
use crate::entries::{EntrySource, Member, Step, Taker, pump_in_order, take_span};
use crate::format::{Body, EntryId};
use crate::fs::{MetaReader, MetaRules, sys};
use crate::pool::Run;
use crate::report::{During, Result};

/// What has been read cannot be read again, so a failure ends the whole operation.
pub(crate) struct StdinEntry<'a> {
    pub path: &'a [u8],
    pub metas: MetaRules,
}

impl EntrySource for StdinEntry<'_> {
    type Ticket = ();

    fn feed(self, run: &Run, taker: &impl Taker<()>) -> Result<()> {
        let (name, wanted) = (Path::new("standard input"), taker.rules().content_len);
        let mut input = Blocking::duplicate(io::stdin()).during("read", name)?;
        sys::widen_pipe(&input.0);
        let meta = MetaReader::new(self.metas).of_stream().reported(self.path, run);
        let mut member =
            Some(Member::new(EntryId::new(0), self.path.into(), meta, Body::Start(0), ()));
        let mut has_ended = false;
        pump_in_order(run, taker, |content| {
            if has_ended {
                return Ok(Vec::new());
            }
            let len = read_fully(&mut input, content.room(wanted)).during("read", name)?;
            let span = take_span(content, len);
            has_ended = len < wanted;
            Ok(match member.take() {
                Some(member) if has_ended => {
                    vec![Step::Whole(Member { body: Body::Start(len as u64), ..member }, span)]
                }
                member => {
                    let data = span.map(|piece| Step::Data { hole: 0, piece });
                    let close = has_ended.then_some(Step::Close { hole: 0 });
                    [member.map(Step::Open), data, close].into_iter().flatten().collect()
                }
            })
        })
    }
}
