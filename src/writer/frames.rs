//! Writes frames, then the index and the trailer. It never seeks.

use super::pack::Payload;
use crate::base::bytes::Buffer;
use crate::format::{CatalogWriter, EntryNumber, FrameHeader, FrameKind, Header, Record};
use crate::lz::Level;
use crate::report::{During, Result};
use crate::storage::OpenOutput;

/// An index frame takes no more heads once it is this long.
const INDEX_PAGE: usize = 512 << 10;

pub(crate) struct FrameWriter<'a, 'b> {
    sink: &'a mut OpenOutput<'b>,
    level: Level,
    /// The number of the next entry.
    pub number: EntryNumber,
    catalogs: CatalogWriter,
    catalog: Buffer,
    /// The heads of all frames so far.
    pages: Vec<Vec<u8>>,
}

impl<'a, 'b> FrameWriter<'a, 'b> {
    pub fn new(sink: &'a mut OpenOutput<'b>, header: Header) -> Result<FrameWriter<'a, 'b>> {
        sink.write_parts([&header.encode(), &[]])?;
        Ok(FrameWriter {
            sink,
            level: header.level,
            number: EntryNumber(0),
            catalogs: CatalogWriter::default(),
            catalog: Buffer::default(),
            pages: Vec::new(),
        })
    }

    pub(super) fn write(&mut self, records: &[Record], payload: &Payload) -> Result<()> {
        if records.is_empty() {
            return Ok(());
        }
        self.catalog.clear();
        let written = self.catalogs.write(
            self.level,
            payload.method,
            self.number,
            records,
            &mut self.catalog,
        );
        written.map_err(std::io::Error::other).during("write", &self.sink.name)?;
        self.number.0 += records.iter().filter_map(Record::path).count() as u64;
        let header = FrameHeader {
            kind: FrameKind::Data,
            catalog_len: self.catalog.len() as u32,
            payload_len: payload.bytes.len() as u32,
            catalog_crc: crc32fast::hash(&self.catalog),
            payload_crc: payload.crc,
        };
        if self.pages.last().is_none_or(|page| page.len() >= INDEX_PAGE) {
            self.pages.push(Vec::new());
        }
        let page = self.pages.last_mut().expect("there is a page");
        let start = page.len();
        page.extend(header.encode(self.sink.len));
        page.extend_from_slice(&self.catalog);
        self.sink.write_parts([&page[start..], &payload.bytes])
    }

    pub fn finish(self) -> Result<()> {
        let index_offset = self.sink.len.to_le_bytes();
        let pages = self.pages.iter().map(|page| (FrameKind::Index, &page[..]));
        for (kind, payload) in pages.chain([(FrameKind::Trailer, &index_offset[..])]) {
            let (payload_len, payload_crc) = (payload.len() as u32, crc32fast::hash(payload));
            let header =
                FrameHeader { kind, catalog_len: 0, payload_len, catalog_crc: 0, payload_crc };
            self.sink.write_parts([&header.encode(self.sink.len), payload])?;
        }
        Ok(())
    }
}
