//! Adds the entries of another format. They have no frames, so their contents have no pieces.

use std::collections::HashMap;

use super::{Content, EntryId, Index, What};
use crate::base::bytes::Corrupt;
use crate::format::{Body, Meta, Node};

/// How another format packs content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    Stored,
    Deflate,
    Deflate64,
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

impl Codec {
    pub fn name(self) -> &'static str {
        ["stored", "deflate", "deflate64", "gzip", "bzip2", "xz", "zstd"][self as usize]
    }
}

#[derive(Debug, Default)]
pub(super) struct Foreign {
    /// By place in `Index::contents`; `None` for one that is not known.
    codecs: Vec<Option<Codec>>,
    /// All contents are packed together.
    is_solid: bool,
    /// By node, for a path that occurs more than once: its first entry.
    first_versions: HashMap<Node, EntryId>,
}

impl Index {
    /// A file comes as `Body::Start`, with its size.
    pub fn add_foreign(
        &mut self,
        node: Node,
        meta: Meta,
        body: Body,
        codec: Option<Codec>,
    ) -> Result<EntryId, Corrupt> {
        let what = self.what(body)?;
        self.foreign.get_or_insert_default().codecs.resize(self.contents.len(), codec);
        self.store_at(node, what, meta)
    }

    /// The content that was added with `id`, for its CRC and its packed length.
    pub fn foreign_content(&mut self, id: EntryId) -> Option<&mut Content> {
        let What::File(content) = self.entry(id).what else { return None };
        Some(&mut self.contents[content as usize])
    }

    /// Says that all contents together take `len` bytes, of which each has its share.
    pub fn share_packed(&mut self, len: u64) {
        let total: u128 = self.contents.iter().map(|content| u128::from(content.packed)).sum();
        for content in self.contents.iter_mut().filter(|content| content.packed > 0) {
            content.packed = (u128::from(content.packed) * u128::from(len) / total) as u64;
        }
        self.foreign.get_or_insert_default().is_solid = true;
    }

    pub fn is_solid(&self) -> bool {
        self.foreign.as_ref().is_some_and(|foreign| foreign.is_solid)
    }

    /// `None` if `id` is not a file of another format.
    pub fn foreign_codec(&self, id: EntryId) -> Option<Option<Codec>> {
        let What::File(content) = self.entry(id).what else { return None };
        Some(self.foreign.as_ref()?.codecs[content as usize])
    }

    /// Frees the path of `earlier` for a later version.
    pub fn outdate(&mut self, earlier: EntryId) {
        let node = self.entry(earlier).node;
        self.foreign.get_or_insert_default().first_versions.entry(node).or_insert(earlier);
        self.names.release(node);
    }

    /// The first entry that had the path of `id`, unless that is `id`.
    pub fn first_version(&self, id: EntryId) -> Option<EntryId> {
        let first = self.foreign.as_ref()?.first_versions.get(&self.entry(id).node);
        first.copied().filter(|&first| first != id)
    }

    /// Whether a later entry has taken its path.
    pub fn is_outdated(&self, id: EntryId) -> bool {
        self.foreign.is_some() && self.entry_at(self.entry(id).node) != Some(id)
    }

    pub fn has_outdated(&self) -> bool {
        self.foreign.as_ref().is_some_and(|foreign| !foreign.first_versions.is_empty())
    }

    /// `target` must not be a directory.
    pub fn add_foreign_link(&mut self, node: Node, target: EntryId) -> Result<EntryId, Corrupt> {
        let first = self.inode(target);
        let id = self.store_at(node, What::HardLink(first), self.entry(first).meta.clone())?;
        self.chained.extend((target != first).then_some((id, target)));
        Ok(id)
    }

    /// For a hard link: the entry that it names, which may be a hard link too.
    pub fn named_target(&self, id: EntryId) -> Option<EntryId> {
        self.chained.get(&id).copied().or(Some(self.inode(id)).filter(|&first| first != id))
    }
}
