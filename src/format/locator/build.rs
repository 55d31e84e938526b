//! Makes the locator of an archive that is being written.

use super::page::PageWriter;
use crate::base::bytes::{Buffer, Corrupt};
use crate::base::paths::split_last;
use crate::format::keys::common_len;
use crate::format::{CatalogReader, EntryNumber, FrameHeader, FramePlace, Key, Names, Node};

/// A page takes no more rows once it is this long.
const PAGE: usize = 4 << 10;
/// A row takes in one more frame only while it has fewer entries than this, and fewer frames.
const ROW_ENTRIES: usize = 32;
const ROW_FRAMES: usize = 8;

#[derive(Debug)]
struct Row {
    key: Box<[u8]>,
    /// Counted from the first data frame.
    frames: Vec<u32>,
}

/// Cuts keys that come in order into rows.
#[derive(Debug, Default)]
struct Rows {
    rows: Vec<Row>,
    last_key: Vec<u8>,
    /// In the last row.
    entries: usize,
}

impl Rows {
    fn add(&mut self, key: &[u8], frame: u32) {
        match self.rows.last_mut() {
            Some(row) if row.frames.contains(&frame) => {}
            Some(row) if self.entries < ROW_ENTRIES && row.frames.len() < ROW_FRAMES => {
                row.frames.push(frame)
            }
            _ => {
                // As little of the key as sets it apart from the one before.
                let shared = common_len(key, &self.last_key);
                let key = match self.rows.is_empty() {
                    // The least of its sort, so that no look-up strays into the rows before.
                    true => [key[0].min(1)].into(),
                    false => key[..key.len().min(shared + 1)].into(),
                };
                self.rows.push(Row { key, frames: vec![frame] });
                self.entries = 0;
            }
        }
        self.entries += 1;
        key.clone_into(&mut self.last_key);
    }
}

#[derive(Debug)]
pub(crate) struct Builder {
    numbers: Rows,
    /// `None` once a path has come out of order. A tree that is stored in one go has none that does.
    paths: Option<Rows>,
    key: Key,
    entries: usize,
}

impl Default for Builder {
    fn default() -> Builder {
        Builder {
            numbers: Rows::default(),
            paths: Some(Rows::default()),
            key: Key::default(),
            entries: 0,
        }
    }
}

impl Builder {
    /// Notes an entry of the data frame that has `frame` others before it.
    pub fn add(&mut self, number: EntryNumber, path: Option<&[u8]>, frame: u32) {
        self.numbers.add(&Key::of_number(number), frame);
        self.entries += 1;
        let Some(path) = path else { return };
        self.key.set(path, 0);
        let key = Key::cut(&self.key);
        self.paths.take_if(|rows| *key < *rows.last_key);
        self.paths.iter_mut().for_each(|rows| rows.add(key, frame));
    }

    /// The pages, for frames from `offset` on, and the root's offset. `frames` has the place and
    /// the catalog of each data frame.
    pub fn finish(
        self,
        frames: &[(FramePlace, &[u8])],
        offset: u64,
    ) -> Result<(Vec<Buffer>, Option<u64>), Corrupt> {
        // One catalog is read as soon as a page is.
        if frames.len() <= 1 {
            return Ok((Vec::new(), None));
        }
        let paths = self.paths.map_or_else(|| sorted_rows(frames, self.entries), Ok)?;
        let mut tree = Tree { pages: Vec::new(), offset };
        let rows = self.numbers.rows.iter().chain(&paths.rows);
        let mut level = tree.level(0, rows.map(|row| (&*row.key, row)), |page, key, row| {
            page.add_frames(key, row.frames.iter().map(|&frame| frames[frame as usize].0))
        });
        for height in 1.. {
            if level.len() <= 1 {
                break;
            }
            level = tree.level(height, level.into_iter(), PageWriter::add_child);
        }
        Ok((tree.pages, level.first().map(|root| root.1)))
    }
}

struct Tree {
    pages: Vec<Buffer>,
    /// Of the next page's frame.
    offset: u64,
}

impl Tree {
    /// Adds the pages of one height, and returns the first key and the offset of each.
    fn level<'a, R>(
        &mut self,
        height: u8,
        rows: impl Iterator<Item = (&'a [u8], R)>,
        add: impl Fn(&mut PageWriter, &[u8], R),
    ) -> Vec<(&'a [u8], u64)> {
        let (mut rows, mut starts) = (rows.peekable(), Vec::new());
        while let Some(&(first, _)) = rows.peek() {
            let mut page = PageWriter::new(height);
            while let Some((key, row)) = rows.next_if(|_| page.bytes.len() < PAGE) {
                add(&mut page, key, row);
            }
            starts.push((first, self.offset));
            self.offset += (FrameHeader::LEN + page.bytes.len()) as u64;
            self.pages.push(page.bytes);
        }
        starts
    }
}

/// Reads the paths back from the catalogs, into a tree: spelled out, they could fill the memory.
fn sorted_rows(frames: &[(FramePlace, &[u8])], entries: usize) -> Result<Rows, Corrupt> {
    let (mut names, mut reader) = (Names::default(), CatalogReader::default());
    let mut frame_of: Vec<Option<u32>> = Vec::new();
    let (mut last_directory, mut parent) = (Vec::new(), Node::ROOT);
    names.expect(entries);
    for (frame, (_, catalog)) in (0..).zip(frames) {
        let mut records = reader.open(catalog)?;
        while let Some(record) = records.next()? {
            let Some(path) = record.held_path() else { continue };
            let (directory, name) = split_last(path.bytes);
            if directory != last_directory {
                parent = names.insert(directory)?;
                directory.clone_into(&mut last_directory);
            }
            let node = names.child(parent, name)?.index();
            frame_of.resize(frame_of.len().max(node + 1), None);
            // A path comes twice only if its first file was abandoned.
            frame_of[node] = Some(frame);
        }
    }

    let mut nodes: Vec<_> = names.nodes(1).collect();
    nodes.sort_by_key(|&node| names.parent(node));
    for siblings in nodes.chunk_by_mut(|&a, &b| names.parent(a) == names.parent(b)) {
        siblings.sort_by_key(|&node| names.name(node));
    }
    let children = |parent: Node| {
        let rest = &nodes[nodes.partition_point(|&node| names.parent(node) < parent)..];
        &rest[..rest.partition_point(|&node| names.parent(node) == parent)]
    };
    // For each directory on the way: its children that are left, and the length of its key.
    let (mut open, mut key, mut rows) = (vec![(children(Node::ROOT), 0)], vec![], Rows::default());
    while let Some((left, len)) = open.last_mut() {
        let Some(&node) = left.split_off_first() else {
            open.pop();
            continue;
        };
        key.truncate(*len);
        key.extend_from_slice(names.name(node));
        frame_of[node.index()].inspect(|&frame| rows.add(Key::cut(&key), frame));
        if names.is_directory(node) {
            key.push(0);
            open.push((children(node), key.len()));
        }
    }
    Ok(rows)
}
