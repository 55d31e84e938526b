//! A member as the directory describes it, and the check that its own header says the same.
//!
//! A program that reads a zip from the front goes by those headers, and must not see other files.

use rawzip::{
    CompressionMethod, EntryFlags, ZipArchive, ZipArchiveEntryWayfinder, ZipDataDescriptor,
    ZipFileHeaderRecord,
};

use super::window::Window;
use crate::base::bytes::Buffer;
use crate::base::escape::escape;
use crate::base::paths::as_path;
use crate::format::Codec;
use crate::report::{Error, Result};

/// The bytes of a local header before its name.
const FIXED_LEN: u64 = 30;

pub(super) const OVERLAPS: &str = "it overlaps another member, or the directory";

pub(super) struct ZipMember {
    way: ZipArchiveEntryWayfinder,
    /// As it is written.
    pub name: Box<[u8]>,
    flags: EntryFlags,
    method: CompressionMethod,
    pub crc: u32,
    /// Of its local header.
    pub offset: u64,
    /// Where the next member starts, or the directory.
    pub limit: u64,
}

impl ZipMember {
    pub fn new(record: &ZipFileHeaderRecord, limit: u64) -> ZipMember {
        ZipMember {
            way: record.wayfinder(),
            name: record.file_path().as_ref().into(),
            flags: record.flags(),
            method: record.compression_method(),
            crc: record.crc32(),
            offset: record.local_header_offset(),
            limit,
        }
    }

    pub fn size(&self) -> u64 {
        self.way.uncompressed_size_hint()
    }

    pub fn packed(&self) -> u64 {
        self.way.compressed_size_hint()
    }

    /// Whether it can end in time, whatever its local header adds.
    pub fn fits(&self) -> bool {
        let end = self.offset.saturating_add(FIXED_LEN + self.name.len() as u64);
        end.saturating_add(self.packed()) <= self.limit
    }

    /// `None` if we cannot decode it.
    pub fn codec(&self) -> Option<Codec> {
        Some(match self.method {
            _ if self.flags.is_encrypted() => return None,
            // Some programs write nothing at all for nothing, whatever the method.
            _ if self.packed() == 0 => Codec::Stored,
            CompressionMethod::STORE => Codec::Stored,
            CompressionMethod::DEFLATE => Codec::Deflate,
            CompressionMethod::DEFLATE64 => Codec::Deflate64,
            CompressionMethod::BZIP2 => Codec::Bzip2,
            CompressionMethod::ZSTD | CompressionMethod::ZSTD_DEPRECATED => Codec::Zstd,
            CompressionMethod::XZ => Codec::Xz,
            _ => return None,
        })
    }

    pub fn unsupported(&self, window: &Window) -> Error {
        let name = escape(as_path(&self.name));
        if self.flags.is_encrypted() {
            return window.unsupported(
                format!("its member {name} is encrypted"),
                "7z or unzip can decrypt it",
            );
        }
        let reason = format!("its member {name} is packed with method {}", self.method);
        window.unsupported(reason, "7z reads nearly all methods")
    }

    /// Nothing says for sure whether a descriptor's sizes have 32 bits or 64, so the crate may have
    /// taken two for one, or one for two.
    fn agrees_with(&self, descriptor: &ZipDataDescriptor) -> bool {
        let (packed, size) = (descriptor.compressed_size(), descriptor.uncompressed_size());
        let fits = (packed, size) == (self.packed(), self.size())
            || packed == self.packed() | self.size() << 32
            || packed | size << 32 == self.packed();
        fits && descriptor.crc32() == self.crc
    }

    /// Checks all but its content, and returns where that starts.
    pub fn check(&self, archive: &ZipArchive<Window>, scratch: &mut Buffer) -> Result<u64> {
        const DISAGREES: &str = "its own header disagrees with the directory";
        let (window, name) = (archive.get_ref(), Some(&self.name[..]));
        let missing = |error| window.failure(error, name, "its own header is missing or damaged");
        let require =
            |holds: bool, reason| if holds { Ok(()) } else { Err(window.invalid(name, reason)) };
        let codec = self.codec().ok_or_else(|| self.unsupported(window))?;
        require(
            codec != Codec::Stored || self.size() == self.packed(),
            "it is stored, and its two sizes differ",
        )?;

        let entry = archive.get_entry(self.way).map_err(missing)?;
        let (start, end) = entry.compressed_data_range();
        require(end <= self.limit, OVERLAPS)?;
        let local =
            entry.local_header(scratch.room((start - self.offset) as usize)).map_err(missing)?;
        let slashed = |&byte: &u8| if byte == b'\\' { b'/' } else { byte };
        require(
            local.file_path().as_ref().iter().map(slashed).eq(self.name.iter().map(slashed)),
            DISAGREES,
        )?;
        require(
            local.compression_method() == self.method && !local.flags().is_encrypted(),
            DISAGREES,
        )?;
        let is_deferred = local.flags().has_data_descriptor();
        let agrees = |(own, listed): (u64, u64)| {
            own == listed || is_deferred && matches!(own, 0 | 0xffff_ffff)
        };
        let numbers = [
            (local.crc32().into(), self.crc.into()),
            (local.compressed_size_hint(), self.packed()),
            (local.uncompressed_size_hint(), self.size()),
        ];
        require(numbers.into_iter().all(agrees), DISAGREES)?;
        // A program that has rewritten the zip may have left the flag without the descriptor.
        if is_deferred && end < self.limit {
            let descriptor = entry.reader().data_descriptor().map_err(missing)?;
            require(
                descriptor.is_none_or(|it| self.agrees_with(&it)),
                "its data descriptor disagrees with the directory",
            )?;
        }
        Ok(start)
    }
}
