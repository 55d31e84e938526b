//! Builds archives field by field, with valid CRCs, whatever they say.

pub fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 128 {
        bytes.push(value as u8 | 128);
        value >>= 7;
    }
    [bytes, vec![value as u8]].concat()
}

fn string(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len() as u64), bytes].concat()
}

#[derive(Clone, Debug, Default)]
pub struct Frame {
    pub kind: u8,
    pub catalog: Vec<u8>,
    pub payload: Vec<u8>,
}

impl Frame {
    pub fn head(&self, offset: usize) -> Vec<u8> {
        let (catalog, payload) = (&self.catalog, &self.payload);
        let words = [
            catalog.len() as u32,
            payload.len() as u32,
            crc32fast::hash(catalog),
            crc32fast::hash(payload),
        ];
        [&frame_header(self.kind, words, offset), &catalog[..]].concat()
    }
}

pub fn frame_header(kind: u8, words: [u32; 4], offset: usize) -> Vec<u8> {
    let fields = [b"\xf7hf", &[kind][..], words.map(u32::to_le_bytes).as_flattened()].concat();
    let crc = crc32fast::hash(&[&(offset as u64).to_le_bytes(), &fields[..]].concat());
    [&fields[..], &crc.to_le_bytes()].concat()
}

pub fn header(version: u16, features: u16) -> Vec<u8> {
    // From version 2 on, it says that there may be repeats.
    let flags = if version == 2 { 2 } else { 0 };
    let fields =
        [&b"\x89HFA\r\n\x1a\n"[..], &version.to_le_bytes(), &features.to_le_bytes(), &[0, flags]]
            .concat();
    [&fields[..], &crc32fast::hash(&fields).to_le_bytes()].concat()
}

pub fn archive(frames: &[Frame]) -> Vec<u8> {
    two_faced(frames, frames)
}

/// An archive of format 1 that holds `frames`, and whose index lists `listed`.
pub fn two_faced(frames: &[Frame], listed: &[Frame]) -> Vec<u8> {
    Body::new(1, frames, listed).located([])
}

/// An archive up to the end of its index.
pub struct Body {
    bytes: Vec<u8>,
    index: usize,
    /// Of each listed frame: its offset, and that of its head in the index.
    pub places: Vec<(u64, u64)>,
}

impl Body {
    pub fn new(version: u16, frames: &[Frame], listed: &[Frame]) -> Body {
        let mut bytes = header(version, 0);
        for frame in frames {
            bytes.extend([frame.head(bytes.len()), frame.payload.clone()].concat());
        }
        let (mut body, mut offset) = (Body { index: bytes.len(), bytes, places: Vec::new() }, 18);
        for page in listed.chunks(1000) {
            let mut payload = Vec::new();
            for frame in page {
                body.places.push((offset as u64, (body.bytes.len() + 24 + payload.len()) as u64));
                payload.extend(frame.head(offset));
                offset += 24 + frame.catalog.len() + frame.payload.len();
            }
            body.append(2, payload);
        }
        body
    }

    /// Adds a frame without a catalog, and returns its offset.
    pub fn append(&mut self, kind: u8, payload: Vec<u8>) -> u64 {
        let (offset, frame) = (self.bytes.len(), Frame { kind, catalog: Vec::new(), payload });
        self.bytes.extend([frame.head(offset), frame.payload].concat());
        offset as u64
    }

    /// Ends it, with these as its last locator pages.
    pub fn located(mut self, pages: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
        let root = pages.into_iter().fold(None, |_, page| Some(self.append(4, page)));
        let offsets = [self.index as u64].into_iter().chain(root);
        self.append(3, offsets.flat_map(u64::to_le_bytes).collect());
        self.bytes
    }

    /// Ends it with a locator that leads every key to every frame.
    pub fn all_located(self) -> Vec<u8> {
        let leaf = page(0, &[("", &self.places)]);
        self.located([leaf])
    }
}

/// A page of the locator. Above height 0, a row has one place, of which the first number counts.
pub fn page(height: u8, rows: &[(&str, &[(u64, u64)])]) -> Vec<u8> {
    let (mut bytes, mut last) = (vec![height], [0u64; 2]);
    for (key, places) in rows {
        bytes.extend(string(key.as_bytes()));
        bytes.extend((height == 0).then_some(places.len() as u8));
        for &(offset, listed_at) in *places {
            let columns = last.iter_mut().zip([offset, listed_at]);
            for (last, value) in columns.take(if height == 0 { 2 } else { 1 }) {
                let step = value.wrapping_sub(std::mem::replace(last, value)) as i64;
                bytes.extend(varint((step << 1 ^ step >> 63) as u64));
            }
        }
    }
    bytes
}

/// A data frame in the making. Its paths share nothing, and its metadata is the default.
#[derive(Clone, Debug, Default)]
pub struct Records {
    pub method: u8,
    pub first: u64,
    pub checksums: Vec<u8>,
    pub filters: Vec<u8>,
    pub text: Vec<u8>,
    pub fields: Vec<u8>,
    pub payload: Vec<u8>,
    last_len: usize,
}

impl Records {
    pub fn from(first: u64) -> Records {
        Records { first, ..Records::default() }
    }

    pub fn numbers(mut self, numbers: &[u64]) -> Records {
        self.fields.extend(numbers.iter().flat_map(|&number| varint(number)));
        self
    }

    pub fn name(mut self, name: impl AsRef<[u8]>) -> Records {
        self.text.extend([name.as_ref(), b"\0"].concat());
        self
    }

    /// A record's first byte and its path.
    pub fn entry(mut self, head: u8, path: impl AsRef<[u8]>) -> Records {
        self.fields.push(head);
        let dropped = std::mem::replace(&mut self.last_len, path.as_ref().len());
        self.numbers(&[dropped as u64]).name(path)
    }

    /// A piece that is `packed` in the payload, and claims to unpack to `content`.
    pub fn packed_piece(mut self, content: &[u8], packed: &[u8]) -> Records {
        self.checksums.extend(crc32fast::hash(content).to_le_bytes());
        self.payload.extend(packed);
        self.numbers(&[content.len() as u64, packed.len() as u64])
    }

    pub fn piece(self, content: &[u8]) -> Records {
        self.packed_piece(content, &[&[0], content].concat())
    }

    pub fn file(self, path: impl AsRef<[u8]>, content: &str) -> Records {
        self.entry(1, path).piece(content.as_bytes())
    }

    /// A repeat of `content`, which is said to be at `offset` in the entry `back` from the next.
    pub fn repeat(mut self, content: &[u8], back: u64, offset: u64) -> Records {
        self.checksums.extend(crc32fast::hash(content).to_le_bytes());
        self.numbers(&[12, 0, content.len() as u64, back, offset])
    }

    pub fn symlink(self, path: &str, target: impl AsRef<[u8]>) -> Records {
        self.entry(4, path).name(target)
    }

    pub fn frame(self) -> Frame {
        let parts = [
            vec![self.method + if self.filters.is_empty() { 0 } else { 2 }],
            varint(self.first),
            string(&self.checksums),
            if self.filters.is_empty() { Vec::new() } else { string(&self.filters) },
            vec![0],
            string(&self.text),
            self.fields,
        ];
        Frame { kind: 1, catalog: parts.concat(), payload: self.payload }
    }

    pub fn archive(self) -> Vec<u8> {
        archive(&[self.frame()])
    }
}
