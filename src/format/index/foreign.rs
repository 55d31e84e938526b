//! Adds the entries of another format. They have no frames, so their contents have neither pieces
//! nor a CRC.

use super::{EntryId, Index, What};
use crate::base::bytes::Corrupt;
use crate::format::{Body, Meta, Node};

impl Index {
    /// A file comes as `Body::Start`, with its size.
    pub fn add_foreign(&mut self, node: Node, meta: Meta, body: Body) -> Result<EntryId, Corrupt> {
        let what = self.what(body)?;
        self.store_at(node, what, meta)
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
