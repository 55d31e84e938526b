//! A tar file into an archive, and an archive into a tar file.

use crate::entries::{Container, LinearEntries, Member, Reference};
use crate::foreign::{Repeats, TarReader, write_tar};
use crate::format::{EntryId, Header, Index};
use crate::lz::Level;
use crate::pool::Run;
use crate::reader::{Archive, Source};
use crate::report::Result;
use crate::select::Selection;
use crate::storage::Output;
use crate::writer::{FrameWriter, TrueName, copy_entries, store};

pub(super) fn export_tar(run: &Run, source: Source, output: Output) -> Result<u64> {
    let mut input = source.open(run)?;
    let mut output = output.open(input.identity().as_slice())?;
    let (selector, plan) = input.select(&Selection::default())?;
    write_tar(run, LinearEntries { container: &mut input, plan }, &mut output)?;
    input.report_missing(selector, run);
    output.finish(run)
}

/// An archive may not hold a name twice, and what is written cannot be taken back. So from the first
/// repeat on every member goes into a draft under a stand-in name, and a second pass sets things right.
pub(super) fn import_tar(run: &Run, source: Source, output: Output, level: Level) -> Result<u64> {
    let bytes = source.open_bytes()?;
    let identity = bytes.identity;
    let mut tar = TarReader::open(bytes, run)?;
    let header = Header::new(level, tar.whole_root);
    let mut output = output.open(identity.as_slice())?;
    tar.set_repeats(if output.is_staged() { Repeats::Supersede } else { Repeats::Refuse });

    let mut writer = FrameWriter::new(&mut output, header)?;
    let mut draft = DraftNames::default();
    let admit = |index: &Index, id| {
        let mut member = Member::listed(index, id, TrueName(None));
        if let Some(stand_in) = draft.stand_in(index, id) {
            member.ticket = TrueName(Some(std::mem::replace(&mut member.path, stand_in)));
        }
        // An archive's links go by number, so they need no path.
        member.reference =
            index.named_target(id).map(|first| Reference::HardLink { first, path: Vec::new() });
        Ok(Some(member))
    };
    store(run, tar.entries(&[], admit), level, &mut writer)?;
    writer.finish()?;

    if tar.has_outdated()
        && let Some(draft) = output.read_back()?
    {
        output.restart()?;
        // Every member was stored, so the ids are the same on both sides.
        let (index, mut writer) = (tar.index(), FrameWriter::new(&mut output, header)?);
        let latest: Vec<_> = index.ids().map(|id| !tar.is_outdated(id)).collect();
        let describe = |id| (index.path(id), index.entry(id).meta.clone());
        copy_entries(run, &Archive::load(draft)?, &mut writer, |id| latest[id.index()], describe)?;
        writer.finish()?;
    }
    output.finish(run)
}

#[derive(Default)]
struct DraftNames {
    /// By node: an earlier entry has had this path.
    is_used: Vec<bool>,
    has_repeated: bool,
}

impl DraftNames {
    fn stand_in(&mut self, index: &Index, id: EntryId) -> Option<Vec<u8>> {
        let node = index.entry(id).node.index();
        self.is_used.resize(self.is_used.len().max(node + 1), false);
        self.has_repeated |= std::mem::replace(&mut self.is_used[node], true);
        // The draft's other names are stand-ins with other numbers, or are among the real ones.
        let mut names = (0..).map(|attempt| format!("{}-{attempt}", id.index()).into_bytes());
        self.has_repeated.then(|| names.find(|name| index.names.find(name).is_none())).flatten()
    }
}
