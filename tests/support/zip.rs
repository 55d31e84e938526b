//! Builds zips field by field, whatever they say.

#[derive(Clone, Debug, Default)]
pub struct Member {
    pub name: Vec<u8>,
    /// 0 is DOS, and 3 is Unix.
    pub system: u8,
    pub flags: u16,
    pub method: u16,
    /// The date, above the time.
    pub dos_time: u32,
    pub crc: u32,
    pub size: u32,
    pub packed: Vec<u8>,
    pub attributes: u32,
    pub extra: Vec<u8>,
}

impl Member {
    /// Stored, and from Unix, with mode 644.
    pub fn file(name: impl AsRef<[u8]>, content: impl AsRef<[u8]>) -> Member {
        let (name, packed) = (name.as_ref().to_vec(), content.as_ref().to_vec());
        let (crc, size) = (crc32fast::hash(&packed), packed.len() as u32);
        let (dos_time, attributes) = (0x5021 << 16, 0o100_644 << 16);
        Member { name, system: 3, dos_time, crc, size, packed, attributes, ..Member::default() }
    }

    pub fn from_dos(name: impl AsRef<[u8]>) -> Member {
        Member { system: 0, attributes: 0, ..Member::file(name, "text") }
    }

    pub fn symlink(name: &str, target: &str) -> Member {
        Member { attributes: 0o120_777 << 16, ..Member::file(name, target) }
    }

    pub fn with_field(mut self, id: u16, data: &[u8]) -> Member {
        self.extra
            .extend([&id.to_le_bytes()[..], &(data.len() as u16).to_le_bytes(), data].concat());
        self
    }

    /// The fields that both headers have.
    fn shared(&self) -> Vec<u8> {
        let words =
            [self.dos_time, self.crc, self.packed.len() as u32, self.size].map(u32::to_le_bytes);
        let halves = |values: &[u16]| Vec::from_iter(values.iter().flat_map(|it| it.to_le_bytes()));
        let lens = [self.name.len() as u16, self.extra.len() as u16];
        [halves(&[20, self.flags, self.method]), words.concat(), halves(&lens)].concat()
    }

    pub fn local(&self) -> Vec<u8> {
        [b"PK\x03\x04", &self.shared()[..], &self.name, &self.extra, &self.packed].concat()
    }

    fn central(&self, offset: usize) -> Vec<u8> {
        let tail = [self.attributes, offset as u32].map(u32::to_le_bytes).concat();
        [
            b"PK\x01\x02",
            &[20, self.system][..],
            &self.shared(),
            &[0; 6],
            &tail,
            &self.name,
            &self.extra,
        ]
        .concat()
    }
}

/// `body`, and a directory that says that `listed` are at those offsets.
pub fn with_directory(body: &[u8], listed: &[(Member, usize)]) -> Vec<u8> {
    let directory =
        Vec::from_iter(listed.iter().flat_map(|(member, offset)| member.central(*offset)));
    let counts = (listed.len() as u16).to_le_bytes().repeat(2);
    let places = [directory.len() as u32, body.len() as u32].map(u32::to_le_bytes).concat();
    [body, &directory, b"PK\x05\x06\0\0\0\0", &counts, &places, &[0; 2]].concat()
}

pub fn zip(members: &[Member]) -> Vec<u8> {
    let (mut body, mut listed) = (Vec::new(), Vec::new());
    for member in members {
        listed.push((member.clone(), body.len()));
        body.extend(member.local());
    }
    with_directory(&body, &listed)
}
