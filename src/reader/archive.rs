//! An archive file, opened through its index.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::entry::Entry;
use crate::base::bytes::{Buffer, Corrupt, Fields, require};
use crate::base::paths::{as_bytes, tidy};
use crate::format::{
    CatalogReader, DISAGREE, Frame, FrameHeader, FrameKind, FramePlace, Header, Index,
};
use crate::fs::open_path;
use crate::report::{At, During, Error, Problem, Result};
use crate::storage::{UNREADABLE, Volume};

/// An archive file whose index has been read and checked. Clones share the file.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("docs.hfa");
/// # let _ = hufar::Archiver::new().create(["docs"], hufar::Output::file(&path), &Default::default())?;
/// let archive = hufar::Archive::open(&path)?;
/// for entry in archive.entries() {
///     println!("{} {}", entry.size(), hufar::escape(&entry.path()));
/// }
/// let text = std::io::read_to_string(archive.read("docs/format.md")?)?;
/// assert_eq!(text, std::fs::read_to_string("docs/format.md")?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Archive {
    pub(crate) volume: Volume,
    /// Where the archive ends, which on a block device is not where the volume does.
    end: u64,
    pub(crate) header: Header,
    pub(crate) index: Arc<Index>,
}

impl Archive {
    /// Opens the archive at `path`, and reads its index alone.
    pub fn open(path: impl AsRef<Path>) -> Result<Archive> {
        let path = path.as_ref();
        Archive::load(Volume::local(open_path(path).during("open", path)?, path)?)
    }

    /// The entries, in stored order.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.index.ids().map(|id| Entry::new(&self.index, id))
    }

    /// The entry stored as `path`.
    pub fn entry(&self, path: impl AsRef<Path>) -> Option<Entry> {
        self.index.find(&tidy(as_bytes(path.as_ref()))).map(|id| Entry::new(&self.index, id))
    }

    pub(crate) fn load(volume: Volume) -> Result<Archive> {
        let mut archive = Archive::with_index(volume, Header::default(), Index::default());
        let mut start = Buffer::default();
        let first_bad = archive.read_at(0, Header::SNIFF_LEN, &mut start)?;
        let name = &archive.volume.name;
        require(first_bad.is_none(), UNREADABLE.0).at(name, 0)?;
        archive.header = Header::decode(&start).map_err(|bad| Error::header(name, bad))?;
        archive.indexed()
    }

    /// The archive whose header is lost, if that is so and its index is intact.
    pub(super) fn load_headless(volume: Volume) -> Option<Archive> {
        let archive = Archive::with_index(volume, Header::default(), Index::default());
        let mut start = Buffer::default();
        archive.read_at(0, Header::LEN, &mut start).ok()?;
        Header::decode(&start).err().filter(|bad| !bad.is_newer())?;
        archive.indexed().ok()
    }

    fn indexed(mut self) -> Result<Archive> {
        if self.volume.bytes.may_have_tail() {
            self.end = self.find_end()?;
        }
        Ok(Archive { index: Arc::new(self.read_index()?), ..self })
    }

    pub(super) fn with_index(volume: Volume, header: Header, index: Index) -> Archive {
        Archive { end: volume.bytes.len(), volume, header, index: Arc::new(index) }
    }

    /// Replaces what `into` holds with `len` bytes, or fewer at the end of the file. Sectors that
    /// cannot be read come as zeros, and the offset of the first is returned.
    fn read_at(&self, offset: u64, len: usize, into: &mut Buffer) -> Result<Option<u64>> {
        into.clear();
        let stretch =
            self.volume.bytes.read_at(into.room(len), offset).during("read", &self.volume.name)?;
        into.advance(stretch.len);
        Ok(stretch.first_bad)
    }

    /// `read_at`, for the archive's structure, of which no part can be spared.
    fn read_structure(&self, offset: u64, len: usize, into: &mut Buffer) -> Result<()> {
        self.read_at(offset, len, into)?
            .map_or(Ok(()), |bad| Err(UNREADABLE).at(&self.volume.name, bad))
    }

    fn read_frame_header(&self, offset: u64, scratch: &mut Buffer) -> Result<FrameHeader> {
        self.read_structure(offset, FrameHeader::LEN, scratch)?;
        let header = Fields(scratch).array().and_then(|bytes| FrameHeader::decode(&bytes, offset));
        header.at(&self.volume.name, offset)
    }

    /// Goes from frame to frame up to the trailer, because whatever the device held before follows.
    /// It does not search past damage, where it might find the end of an older archive.
    fn find_end(&self) -> Result<u64> {
        let (mut offset, mut scratch) = (Header::LEN as u64, Buffer::default());
        loop {
            let header = self.read_frame_header(offset, &mut scratch)?;
            offset += header.frame_len() as u64;
            if header.kind == FrameKind::Trailer {
                return Ok(offset);
            }
        }
    }

    /// Reads a frame of `kind`, which has no catalog, and returns its length.
    fn read_bare_frame(&self, kind: FrameKind, offset: u64, payload: &mut Buffer) -> Result<u64> {
        let header = self.read_frame_header(offset, payload)?;
        require(header.kind == kind, "a frame is out of place").at(&self.volume.name, offset)?;
        self.read_structure(
            offset + FrameHeader::LEN as u64,
            header.payload_len as usize,
            payload,
        )?;
        header.check_payload(payload).at(&self.volume.name, offset)?;
        Ok(header.frame_len() as u64)
    }

    fn read_index(&self) -> Result<Index> {
        let name = &self.volume.name;
        let mut page = Buffer::default();
        let trailer = self.end.saturating_sub(FrameHeader::TRAILER_LEN as u64);
        match self.read_bare_frame(FrameKind::Trailer, trailer, &mut page) {
            Err(Error::Damaged { source, .. }) if source != UNREADABLE => {
                return Err(Error::Truncated { path: name.clone() });
            }
            result => result?,
        };
        let start = u64::from_le_bytes(Fields(&page).array().at(name, trailer)?);
        require(start <= trailer, "the trailer points past the index").at(name, trailer)?;

        let (mut index, mut catalogs) = (Index::default(), CatalogReader::default());
        index.names.expect(((trailer - start) / 16).min(1 << 18) as usize);
        let (mut next_page, mut offset) = (start, Header::LEN as u64);
        while next_page < trailer {
            next_page += self.read_bare_frame(FrameKind::Index, next_page, &mut page)?;
            let mut heads = Fields(&page);
            while !heads.is_empty() {
                let listed_at = next_page - heads.0.len() as u64;
                let mut add = || -> Result<u64, Corrupt> {
                    let header = FrameHeader::decode(&heads.array()?, offset)?;
                    let is_listed_kind =
                        matches!(header.kind, FrameKind::Data | FrameKind::Skippable(_));
                    require(
                        is_listed_kind && offset + header.frame_len() as u64 <= start,
                        DISAGREE,
                    )?;
                    let catalog = heads.take(header.catalog_len as usize)?;
                    header.check_catalog(catalog)?;
                    index.add_frame(
                        &mut catalogs,
                        header,
                        FramePlace { offset, listed_at },
                        catalog,
                        &mut |_| {},
                    )?;
                    Ok(header.frame_len() as u64)
                };
                offset += add().at(name, listed_at)?;
            }
        }
        require(next_page == trailer && offset == start, DISAGREE).at(name, start)?;
        index.finish().at(name, start)?;
        Ok(index)
    }

    /// Reads `span` of a frame's payload, or as much of it as the file has.
    ///
    /// The frame's own head must be the one in the index: a reader of a stream goes by it. If it is
    /// merely damaged, the index stands in for it and the damage is returned.
    pub(crate) fn read_payload(
        &self,
        frame: &Frame,
        span: Range<u32>,
        into: &mut Buffer,
    ) -> Result<Option<Problem>> {
        let (offset, head_len) = (frame.place.offset, frame.header.head_len());
        let unreadable = |offset| Problem::DamagedArchive { offset, source: UNREADABLE };
        let bad_in_index = self.read_at(frame.place.listed_at, head_len, into)?;
        let listed = into.to_vec();
        let mut damage = self.read_at(offset, head_len, into)?.or(bad_in_index).map(unreadable);
        if damage.is_none() && into[..] != listed {
            let mut head = Fields(into);
            let intact = head.array().and_then(|bytes| FrameHeader::decode(&bytes, offset));
            match intact.and_then(|own| {
                if own == frame.header { own.check_catalog(head.0) } else { Ok(()) }
            }) {
                Ok(()) => return Err(Corrupt(DISAGREE)).at(&self.volume.name, offset),
                Err(source) => damage = Some(Problem::DamagedArchive { offset, source }),
            }
        }
        let first_bad =
            self.read_at(offset + head_len as u64 + u64::from(span.start), span.len(), into)?;
        Ok(damage.or(first_bad.map(unreadable)))
    }
}
