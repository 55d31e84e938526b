//! Catalogs and records.

use std::collections::{BTreeMap, BTreeSet};

use super::filters::{self, Filter};
use super::{Entry, Input, Result, codecs, crc, must};

#[derive(Default)]
pub struct Tree {
    /// By number, with the record's kind; `None` if abandoned.
    entries: Vec<Option<(Vec<u8>, u64, Entry)>>,
    is_started: bool,
    /// By the entry's number: its pieces that are no repeats. They outlast an abandonment.
    stored: BTreeMap<usize, Vec<(u64, Vec<u8>)>>,
    /// Those that order frames have named, in that order.
    named: Vec<usize>,
}

struct Catalog<'a> {
    checksums: Input<'a>,
    text: Input<'a>,
    fields: Input<'a>,
    path: Vec<u8>,
    /// Of the paths, and of their appended names.
    sums: (usize, usize),
    modes: [u64; 2],
    last: Entry,
    pieces: Vec<Piece>,
}

struct Piece {
    len: u64,
    packed: u64,
    crc: u64,
}

impl Catalog<'_> {
    fn name(&mut self, longest: usize) -> Result<Vec<u8>> {
        let len = self.text.0.iter().position(|&byte| byte == 0).ok_or("name without an end")?;
        must(len <= longest, "name too long")?;
        Ok(self.text.bytes(len as u64 + 1)?[..len].to_vec())
    }

    fn number(&mut self, most: u64) -> Result<u64> {
        Some(self.fields.varint()?).filter(|&value| value <= most).ok_or("number too large")
    }

    fn path(&mut self) -> Result<Vec<u8>> {
        let dropped = self.number(self.path.len() as u64)? as usize;
        let name = self.name(1 << 20)?;
        self.path = [&self.path[..self.path.len() - dropped], &name].concat();
        self.sums = (self.sums.0 + self.path.len(), self.sums.1 + name.len() + 1);
        must(self.sums.0 <= 512 * self.sums.1 && self.path.len() <= 1 << 20, "paths too long")?;
        let components: Vec<_> = self.path.split(|&byte| byte == b'/').collect();
        let is_valid = |name: &&[u8]| !matches!(*name, b"" | b"." | b"..") && name.len() <= 1024;
        must(components.len() <= 10_000 && components.iter().all(is_valid), "invalid path")?;
        Ok(self.path.clone())
    }

    fn metadata(&mut self, head: u64) -> Result<Entry> {
        let class = usize::from(head & 15 != 0);
        if head & 0x10 != 0 {
            self.modes[class] = self.number(0o7777)?;
        }
        if head & 0x20 != 0 {
            let (seconds, nanos) = self.last.time;
            let time = (
                i128::from(seconds) + self.fields.signed()?,
                i128::from(nanos) + self.fields.signed()?,
            );
            must((0..1_000_000_000).contains(&time.1), "nanoseconds")?;
            self.last.time = (time.0 as i64, time.1 as i64);
        }
        if head & 0x40 != 0 {
            self.last.owner = match self.number(1 << 32)? {
                0 => None,
                uid => Some((
                    uid - 1,
                    self.number(u32::MAX.into())?,
                    self.name(1024)?,
                    self.name(1024)?,
                )),
            };
        }
        let mut entry = Entry { kind: head & 15, mode: self.modes[class], ..self.last.clone() };
        while head & 0x80 != 0
            && let kind @ 1.. = self.fields.varint()?
        {
            let extra = self.text.bytes(self.fields.varint()?)?;
            if kind == 1 {
                let end =
                    extra.iter().position(|&byte| byte == 0).filter(|end| (1..=1024).contains(end));
                let (name, value) = extra.split_at(end.ok_or("attribute name")?);
                entry.attributes.insert(name.to_vec(), value[1..].to_vec());
            }
        }
        Ok(entry)
    }

    /// Reads a piece, and returns its length.
    fn piece(&mut self) -> Result<u64> {
        let len = self.number(48 << 20)?;
        if len > 0 {
            let (packed, crc) = (self.number(u32::MAX.into())?, self.checksums.fixed(4)?);
            self.pieces.push(Piece { len, packed, crc });
        }
        Ok(len)
    }
}

/// A record, before the payload is unpacked.
enum Record {
    Entry { path: Vec<u8>, entry: Entry, len: u64, back: u64 },
    Piece { hole: u64, len: u64 },
    Repeat { hole: u64, len: u64, back: u64, offset: u64, crc: u64 },
    Nameless,
    Finish { hole: u64 },
    Abandon,
}

fn record(catalog: &mut Catalog) -> Result<Record> {
    let head = catalog.fields.fixed(1)?;
    match head {
        9 => return Ok(Record::Piece { hole: catalog.fields.varint()?, len: catalog.piece()? }),
        10 => return Ok(Record::Finish { hole: catalog.fields.varint()? }),
        11 => return Ok(Record::Abandon),
        12 => {
            let fields = &mut catalog.fields;
            let (hole, len, back, offset) =
                (fields.varint()?, fields.varint()?, fields.varint()?, fields.varint()?);
            return Ok(Record::Repeat {
                hole,
                len,
                back,
                offset,
                crc: catalog.checksums.fixed(4)?,
            });
        }
        13 => return Ok(Record::Nameless),
        _ => must(head == 8 || head & 15 < 8, "record kind")?,
    }
    let (path, mut entry) = (catalog.path()?, catalog.metadata(head)?);
    let (mut len, mut back) = (0, 0);
    match entry.kind {
        1 => len = catalog.piece()?,
        2 => drop(catalog.number(i64::MAX as u64)?),
        3 | 8 => back = catalog.fields.varint()?,
        4 => entry.append(0, &catalog.name(64 << 10)?)?,
        6 | 7 => {
            entry.device = (catalog.number(u32::MAX.into())?, catalog.number(u32::MAX.into())?)
        }
        _ => {}
    }
    Ok(Record::Entry { path, entry, len, back })
}

impl Entry {
    fn append(&mut self, hole: u64, bytes: &[u8]) -> Result<()> {
        must(
            u128::from(self.size) + u128::from(hole) + (bytes.len() as u128) < 1 << 63,
            "file too long",
        )?;
        self.pieces.push((self.size + hole, bytes.to_vec()));
        self.size += hole + bytes.len() as u64;
        Ok(())
    }
}

fn unpack(method: u64, pieces: &[Piece], filters: &[Filter], payload: &[u8]) -> Result<Vec<u8>> {
    let len: u64 = pieces.iter().map(|piece| piece.len).sum();
    must(
        pieces.iter().map(|piece| piece.packed).sum::<u64>() == payload.len() as u64,
        "packed lengths",
    )?;
    let mut content = if method == 1 { codecs::block(payload, len)? } else { Vec::new() };
    let (mut payload, mut start) = (Input(payload), 0);
    let mut filters = filters.iter().peekable();
    for piece in pieces {
        if method == 0 {
            let mut packed = Input(payload.bytes(piece.packed)?);
            content.extend(codecs::stream(&mut packed, piece.len)?);
            packed.end()?;
        }
        while let Some(filter) = filters.next_if(|it| it.end <= start + piece.len as usize) {
            must(filter.start >= start, "a filter in two pieces")?;
            filter.undo(&mut content[filter.start..filter.end], filter.start - start);
        }
        must(u64::from(crc(&content[start..][..piece.len as usize])) == piece.crc, "content CRC")?;
        start += piece.len as usize;
    }
    must(filters.next().is_none(), "a filter past the content").map(|()| content)
}

fn body(mut input: Input) -> Result<Vec<u8>> {
    match input.varint()? {
        0 => Ok(input.0.to_vec()),
        len if len <= 16 << 20 && len <= 8 * input.0.len() as u64 => {
            let body = codecs::block_at_front(&mut input, len)?;
            must(input.0.iter().all(|&byte| byte == 0), "catalog padding").map(|()| body)
        }
        _ => Err("catalog too long"),
    }
}

impl Tree {
    pub fn add_order(&mut self, catalog: &[u8]) -> Result<()> {
        let body = body(Input(catalog))?;
        let (mut input, mut end) = (Input(&body), 0i128);
        while !input.0.is_empty() {
            let start = end + input.signed()?;
            end = start + i128::from(input.varint()?) + 1;
            must(start >= 0 && end <= self.entries.len() as i128, "a run of no entries")?;
            self.named.extend(start as usize..end as usize);
            must(self.named.len() <= self.entries.len(), "named twice")?;
        }
        must(BTreeSet::from_iter(&self.named).len() == self.named.len(), "named twice")
    }

    pub fn add(&mut self, catalog: &[u8], payload: &[u8], most: u64) -> Result<()> {
        let mut input = Input(catalog);
        let method = input.fixed(1)?;
        must(
            method <= 3 && input.varint()? == self.entries.len() as u64,
            "method or first number",
        )?;
        let checksums = Input(input.string()?);
        let filters = if method >= 2 { filters::column(input.string()?)? } else { Vec::new() };
        let body = body(input)?;
        let mut fields = Input(&body);
        let text = Input(fields.string()?);
        let (path, last, pieces) = Default::default();
        let mut catalog = Catalog {
            checksums,
            text,
            fields,
            path,
            sums: (0, 0),
            modes: [0o755, 0o644],
            last,
            pieces,
        };
        let mut records = Vec::new();
        while !catalog.fields.0.is_empty() {
            records.push(record(&mut catalog)?);
        }
        must(records.len() <= 65_536 && catalog.sums.0 <= 64 << 20, "catalog too large")?;
        catalog.text.end().and(catalog.checksums.end())?;
        must(catalog.pieces.iter().map(|piece| piece.len).sum::<u64>() <= most, "frame too long")?;
        let content = unpack(method % 2, &catalog.pieces, &filters, payload)?;
        let mut content = Input(&content);
        records.into_iter().try_for_each(|record| self.apply(record, &mut content))
    }

    fn apply(&mut self, record: Record, content: &mut Input) -> Result<()> {
        let is_entry = matches!(record, Record::Entry { .. } | Record::Nameless);
        must(self.is_started != is_entry, "record out of place")?;
        self.is_started =
            matches!(record, Record::Piece { .. } | Record::Repeat { .. } | Record::Nameless);
        let number = self.entries.len();
        match (record, self.entries.last_mut()) {
            (Record::Entry { path, mut entry, len, back }, _) => {
                let kind = entry.kind;
                let target =
                    number.checked_sub(back as usize).and_then(|at| self.entries.get(at)?.as_ref());
                entry.inode = number;
                match (kind, target) {
                    (1, _) => {
                        entry.append(0, content.bytes(len)?)?;
                        self.stored.insert(number, entry.pieces.clone());
                    }
                    (2, _) => self.is_started = true,
                    (3, Some((_, 1..=3, file))) => {
                        (entry.size, entry.pieces) = (file.size, file.pieces.clone())
                    }
                    (8, Some((_, 1.., file))) => entry = file.clone(),
                    (3 | 8, _) => return Err("invalid reference"),
                    _ => {}
                }
                entry.kind = if matches!(entry.kind, 2 | 3) { 1 } else { entry.kind };
                self.entries.push(Some((path, kind, entry)));
            }
            (Record::Piece { hole, len: len @ 1.. }, Some(Some(file))) => {
                file.2.append(hole, content.bytes(len)?)?;
                self.stored.entry(number - 1).or_default().extend(file.2.pieces.last().cloned());
            }
            (
                Record::Repeat { hole, len: len @ 4096.., back, offset, crc: sum },
                Some(Some(file)),
            ) => {
                let pieces = number.checked_sub(back as usize).and_then(|it| self.stored.get(&it));
                let within = |(start, bytes): &(u64, Vec<u8>)| {
                    Some(
                        bytes
                            .get(offset.checked_sub(*start)? as usize..)?
                            .get(..len as usize)?
                            .to_vec(),
                    )
                };
                let bytes =
                    pieces.into_iter().flatten().find_map(within).ok_or("a repeat of nothing")?;
                must(u64::from(crc(&bytes)) == sum, "repeat CRC")?;
                file.2.append(hole, &bytes)?
            }
            (Record::Nameless, _) => self.entries.push(Some((Vec::new(), 13, Entry::default()))),
            (Record::Finish { hole }, Some(Some((_, 2, file)))) => file.append(hole, &[])?,
            (Record::Abandon, Some(file)) => *file = None,
            _ => return Err("a short piece, or a file without a name"),
        }
        Ok(())
    }

    /// By number; `None` if abandoned.
    pub fn paths(&self) -> impl Iterator<Item = Option<&[u8]>> {
        self.entries.iter().map(|entry| entry.as_ref().map(|entry| &entry.0[..]))
    }

    pub fn finish(self) -> Result<BTreeMap<Vec<u8>, Entry>> {
        must(!self.is_started, "unfinished file")?;
        let mut entries = BTreeMap::new();
        let named = BTreeSet::from_iter(&self.named);
        let unnamed = (0..self.entries.len()).filter(|number| !named.contains(number));
        let listed = unnamed.chain(self.named.iter().copied());
        for (place, (path, _, entry)) in
            listed.filter_map(|it| self.entries[it].clone()).enumerate()
        {
            let entry = Entry { place, ..entry };
            must(entries.insert(path, entry).is_none(), "duplicate path")?;
        }
        for path in entries.keys() {
            let mut parents = (0..path.len())
                .filter(|&end| path[end] == b'/')
                .filter_map(|end| entries.get(&path[..end]));
            must(parents.all(|parent| parent.kind == 0), "below a non-directory")?;
        }
        Ok(entries)
    }
}
