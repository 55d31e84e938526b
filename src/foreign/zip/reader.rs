//! A zip, opened: its directory is read into an index, and refused if it is unsafe.

use rawzip::{ZipArchive, ZipFileHeaderRecord};

use super::content::Content;
use super::end::{check_surroundings, locate};
use super::local::{OVERLAPS, ZipMember};
use super::meta::{self, MetaReader, Type};
use super::names::{self, NameEncoding};
use super::window::Window;
use crate::base::bytes::{Buffer, Corrupt};
use crate::base::escape::escape;
use crate::base::paths::{as_path, starts_with_dot, to_path};
use crate::format::{Body, EntryId, Index, What, limit};
use crate::report::{Notice, Problem, Reporter, Result};
use crate::storage::Volume;

/// A record's name, extra fields and comment have up to 64 KiB each.
const LONGEST_RECORD: usize = 200 << 10;

/// Targets are decoded when the zip is opened, so they get no more than Linux allows.
const LONGEST_TARGET: u64 = 4096;

pub(crate) struct ZipReader {
    pub(super) archive: ZipArchive<Window>,
    pub index: Index,
    /// By id.
    pub(super) members: Vec<ZipMember>,
    /// No mode is made up.
    pub has_modes: bool,
    /// Its names start with `./`.
    pub is_dotted: bool,
}

impl ZipReader {
    pub fn open(
        volume: &Volume,
        encoding: Option<&str>,
        reporter: &dyn Reporter,
    ) -> Result<ZipReader> {
        let encoding = encoding.map_or(Ok(NameEncoding::Guess), NameEncoding::named)?;
        let archive = locate(volume)?;
        let mut zip = ZipReader {
            archive: archive.clone(),
            index: Index::default(),
            members: Vec::new(),
            has_modes: true,
            is_dotted: false,
        };
        let (window, mut buffer) = (archive.get_ref(), vec![0; LONGEST_RECORD]);
        let (mut records, mut metas) = (archive.entries(&mut buffer), MetaReader::new());
        let (mut count, mut guessed, mut first) = (0u64, None, archive.directory_offset());
        while let Some(record) = records
            .next_entry()
            .map_err(|it| window.failure(it, None, "its directory is damaged"))?
        {
            let refused = |reason| window.invalid(Some(record.file_path().as_ref()), reason);
            let name = names::read(&record, encoding).map_err(|reason| match reason {
                names::UNFIT => {
                    let name = escape(as_path(record.file_path().as_ref())).to_string();
                    window
                        .unsupported(format!("{name}: {reason}"), "give another encoding, or none")
                }
                _ => refused(reason),
            })?;
            zip.is_dotted |= count == 0 && starts_with_dot(record.file_path().as_ref());
            first = first.min(record.local_header_offset());
            if name.is_guessed {
                guessed.get_or_insert_with(|| (0, to_path(&name.path))).0 += 1;
            }
            zip.add(&record, &name, &mut metas, reporter)?.map_err(|rule| refused(rule.0))?;
            count += 1;
        }
        // Without zip64, some programs let the count run over, and some stop it.
        let said = archive.entries_hint();
        if count != said && (count <= 0xffff || count % 0x1_0000 != said && said != 0xffff) {
            return Err(
                window.invalid(None, "its directory does not hold as many members as its end says")
            );
        }
        zip.set_limits()?;
        check_surroundings(&archive, first, reporter)?;
        guessed
            .into_iter()
            .for_each(|(count, path)| reporter.notice(Notice::GuessedEncoding { count, path }));
        Ok(zip)
    }

    pub fn volume(&self) -> &Volume {
        &self.archive.get_ref().volume
    }

    /// The inner error is why the member is refused.
    fn add(
        &mut self,
        record: &ZipFileHeaderRecord,
        name: &names::Name,
        metas: &mut MetaReader,
        reporter: &dyn Reporter,
    ) -> Result<Result<(), Corrupt>> {
        let member = ZipMember::new(record, self.archive.directory_offset());
        let type_ = meta::type_of(record, name.ends_in_slash);
        let is_known = |id: EntryId| self.index.entry(id).what == What::Directory;
        let body = match type_ {
            _ if member.size() > limit::FILE => {
                return Ok(Err(Corrupt("it is longer than 2^63 bytes")));
            }
            Type::Directory if member.size() > 0 => {
                return Ok(Err(Corrupt("it is a directory, and has content")));
            }
            Type::Directory
                if name.path.is_empty() || self.index.find(&name.path).is_some_and(is_known) =>
            {
                // It adds nothing, but its own header could say otherwise.
                member
                    .codec()
                    .map(|_| member.check(&self.archive, &mut Buffer::default()))
                    .transpose()?;
                return Ok(Ok(()));
            }
            _ if name.path.is_empty() => return Ok(Err(Corrupt("it has no name"))),
            Type::Directory => Body::Directory,
            // One that cannot be decoded is listed as a file, and refused when it is wanted.
            Type::Symlink if member.codec().is_some() => match self.target(&member)? {
                Ok(target) => Body::Symlink(target),
                Err(source) => {
                    reporter.problem(Problem::Damaged { path: to_path(&name.path), source });
                    return Ok(Ok(()));
                }
            },
            Type::Symlink | Type::File => Body::Start(member.size()),
        };
        self.has_modes &= meta::unix_mode(record).is_some();
        let node = self.index.names.insert(&name.path).map_err(Corrupt::from);
        let added = node.and_then(|node| {
            self.index.add_foreign(node, metas.read(record, type_), body, member.codec())
        });
        Ok(added.map(|id| {
            if let Some(content) = self.index.foreign_content(id) {
                (content.crc, content.packed) = (member.crc, member.packed());
            }
            self.members.push(member);
        }))
    }

    fn target(&self, member: &ZipMember) -> Result<Result<Vec<u8>, Corrupt>> {
        const UNUSABLE: Corrupt =
            Corrupt("it is a symlink whose target is empty, too long or holds a NUL");
        // The second keeps many symlinks from each going through one long stretch of empty blocks.
        if !(1..=LONGEST_TARGET).contains(&member.size()) || member.packed() > 2 * LONGEST_TARGET {
            return Ok(Err(UNUSABLE));
        }
        let (window, mut target) = (self.archive.get_ref(), vec![0; member.size() as usize]);
        let start = member.check(&self.archive, &mut Buffer::default())?;
        let read = Content::open(window, member, start).read(window, &mut target)?;
        Ok(read.and_then(|()| if target.contains(&0) { Err(UNUSABLE) } else { Ok(target) }))
    }

    /// Members that share bytes are how a small zip unpacks to petabytes.
    fn set_limits(&mut self) -> Result<()> {
        let mut by_offset: Vec<_> = self.members.iter_mut().collect();
        by_offset.sort_by_key(|member| member.offset);
        let mut limit = self.archive.directory_offset();
        for member in by_offset.into_iter().rev() {
            member.limit = std::mem::replace(&mut limit, member.offset);
            if !member.fits() {
                return Err(self.archive.get_ref().invalid(Some(&member.name), OVERLAPS));
            }
        }
        Ok(())
    }
}
