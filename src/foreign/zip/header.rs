//! Describes a member that is written, in the fields that all common readers know.

use std::io::{self, Write};

use rawzip::extra_fields::ExtraFieldId;
use rawzip::path::{EntryPath, ZipFilePath};
use rawzip::time::UtcDateTime;
use rawzip::{CompressionMethod, Error, ErrorKind, Header, ZipArchiveWriter, ZipEntryWriter};

use super::meta::{NTFS_EPOCH, NTFS_TICKS, kind};
use crate::entries::Member;
use crate::format::{Body, Meta};

/// The last moment of 2107, where DOS times end.
const LAST_DOS_TIME: i64 = 4_354_819_198;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    Stored,
    Deflated,
}

pub(super) fn into_io(error: Error) -> io::Error {
    match error.into_kind() {
        ErrorKind::IO(error) => error,
        other => io::Error::other(other.to_string()),
    }
}

type Extra = (ExtraFieldId, Vec<u8>, Header);

/// The crate marks a name as Unicode only after it has taken out colons and backslashes, so a name
/// with those gets a Unicode Path field instead.
fn name<'a>(path: &'a [u8], extras: &mut Vec<Extra>) -> EntryPath<'a> {
    match ZipFilePath::from_bytes(path).try_normalize() {
        Ok(normal) if normal.as_str().as_bytes() == path => return normal.into(),
        Ok(_) if !path.is_ascii() && path.len() < 60_000 => {
            let field = [&[1][..], &crc32fast::hash(path).to_le_bytes(), path].concat();
            // In a local header, Debian's unzip would take it for a sign of zip64.
            extras.push((ExtraFieldId::INFO_ZIP_UNICODE_PATH, field, Header::CENTRAL));
        }
        _ => {}
    }
    EntryPath::verbatim(path)
}

/// Whether all readers will know how the name is encoded.
pub(super) fn is_marked(path: &[u8]) -> bool {
    path.is_ascii() || str::from_utf8(path).is_ok_and(|text| !text.contains([':', '\\']))
}

/// The time for the crate, which makes the DOS time and the directory's Unix time of it.
fn time_and_owner(meta: &Meta, extras: &mut Vec<Extra>) -> UtcDateTime {
    let seconds = meta.time().seconds;
    // unzip goes by the local header.
    let local = i32::try_from(seconds)
        .map(i32::to_le_bytes)
        .or(u32::try_from(seconds).map(u32::to_le_bytes));
    extras.extend(
        local.map(|it| (ExtraFieldId::EXTENDED_TIMESTAMP, [&[1][..], &it].concat(), Header::LOCAL)),
    );
    if u32::try_from(seconds).is_err() {
        let ticks =
            seconds.saturating_sub(NTFS_EPOCH).max(1).cast_unsigned().saturating_mul(NTFS_TICKS);
        let field = [&[0, 0, 0, 0, 1, 0, 24, 0][..], &ticks.to_le_bytes().repeat(3)].concat();
        extras.push((ExtraFieldId::NTFS, field, Header::CENTRAL));
    }
    if let Some(owner) = &meta.owner {
        let field =
            [&[1, 4][..], &owner.uid.to_le_bytes(), &[4], &owner.gid.to_le_bytes()].concat();
        extras.push((ExtraFieldId::INFO_ZIP_UNIX_UID_GID, field, Header::default()));
    }
    UtcDateTime::from_unix(seconds.clamp(0, LAST_DOS_TIME))
}

pub(super) fn write_directory(
    zip: &mut ZipArchiveWriter<impl Write>,
    member: &Member<()>,
) -> Result<(), Error> {
    let (path, mut extras) = ([&member.path[..], b"/"].concat(), Vec::new());
    let mut builder = zip
        .new_dir(name(&path, &mut extras))
        .last_modified(time_and_owner(&member.meta, &mut extras))
        .unix_permissions(kind::DIRECTORY | u32::from(member.meta.mode));
    for (id, field, place) in extras {
        builder = builder.extra_field(id, &field, place)?;
    }
    builder.create().map(drop)
}

/// For a regular file or a symlink.
pub(super) fn start_file<'a, W: Write>(
    zip: &'a mut ZipArchiveWriter<W>,
    member: &Member<()>,
    packing: Packing,
) -> Result<ZipEntryWriter<'a, W>, Error> {
    let (kind, mut extras) =
        (if let Body::Symlink(_) = member.body { kind::SYMLINK } else { kind::FILE }, Vec::new());
    // It tells a reader of a stream that the descriptor has long sizes.
    if member.file_size() >= Some(u32::MAX.into()) {
        extras.push((ExtraFieldId::ZIP64, vec![0; 16], Header::LOCAL));
    }
    let mut builder = zip
        .new_file(name(&member.path, &mut extras))
        .compression_method(if packing == Packing::Stored {
            CompressionMethod::STORE
        } else {
            CompressionMethod::DEFLATE
        })
        .last_modified(time_and_owner(&member.meta, &mut extras))
        .unix_permissions(kind | u32::from(member.meta.mode));
    for (id, field, place) in extras {
        builder = builder.extra_field(id, &field, place)?;
    }
    builder.start().map(|(entry, _)| entry)
}
