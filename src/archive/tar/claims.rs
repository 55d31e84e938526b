//! Gives each member its path. A tar file may hold a name twice, and then the later member counts.
//!
//! An archive may not, and what is written cannot be taken back. So from the first repeat on every
//! member goes into a draft under a stand-in name, and a second pass sets things right.

use std::collections::{HashMap, HashSet};

use crate::bytes::{Corrupt, require};
use crate::format::{Id, Meta, Names, Node};

#[derive(Default)]
pub(super) struct Claims {
    /// The real paths. A node's value is its latest entry.
    names: Names,
    /// The nodes that have children.
    parents: HashSet<Node>,
    directories: HashMap<Node, Meta>,
    /// The output can be read back.
    pub allows_repeats: bool,
    outdated: HashSet<Id>,
    /// The real paths of the last entries, which have stand-ins.
    renamed: Vec<Node>,
    count: Id,
}

impl Claims {
    pub fn new(allows_repeats: bool) -> Claims {
        Claims { allows_repeats, ..Claims::default() }
    }

    /// The number of the next entry.
    pub fn next_id(&self) -> Id {
        self.count
    }

    /// The latest entry at `path` that a hard link may name.
    pub fn link_target(&self, path: &[u8]) -> Option<Id> {
        self.names.value(self.names.find(path).filter(|&node| !self.names.is_directory(node))?)
    }

    /// Takes `path` for the next entry, and returns the path to store it under. `directory` is its
    /// metadata if it is one. `None` means that it says nothing new.
    pub fn claim(
        &mut self,
        path: &[u8],
        directory: Option<&Meta>,
    ) -> Result<Option<Vec<u8>>, Corrupt> {
        let node = self.names.insert(path)?;
        let mut above = self.names.lineage(node).skip(1);
        while above.next().is_some_and(|parent| self.parents.insert(parent)) {}
        drop(above);
        if directory.is_some() && self.directories.get(&node) == directory {
            return Ok(None);
        }
        let is_filled = self.parents.contains(&node);
        require(directory.is_some() || !is_filled, "a directory with members has its name")?;
        if let Some(earlier) = self.names.value(node) {
            require(
                self.allows_repeats,
                "the name occurs twice; convert to a file to keep the later member",
            )?;
            self.outdated.insert(earlier);
            self.directories.remove(&node);
            if is_filled { self.names.release(node) } else { self.names.release_leaf(node) }
        }
        self.names.claim(node, directory.is_some(), self.count)?;
        self.directories.extend(directory.map(|meta| (node, meta.clone())));
        self.count += 1;
        if !self.has_repeats() {
            return Ok(Some(path.to_vec()));
        }
        self.renamed.push(node);
        // The draft's other names are stand-ins with other numbers, or are among the real ones.
        let mut stand_in = self.count.to_string().into_bytes();
        for attempt in 0.. {
            if self.names.find(&stand_in).is_none() {
                break;
            }
            stand_in = format!("{}-{attempt}", self.count).into_bytes();
        }
        Ok(Some(stand_in))
    }

    pub fn has_repeats(&self) -> bool {
        !self.outdated.is_empty()
    }

    pub fn is_latest(&self, id: Id) -> bool {
        !self.outdated.contains(&id)
    }

    /// The real path of an entry that has a stand-in.
    pub fn real_path(&self, id: Id) -> Option<Vec<u8>> {
        let first = self.count - self.renamed.len() as Id;
        Some(self.names.path(self.renamed[id.checked_sub(first)? as usize]))
    }
}
