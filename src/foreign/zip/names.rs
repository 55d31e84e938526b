//! A member's name, from whatever encoding and system it came.

use std::borrow::Cow;

use encoding_rs::Encoding;
use oem_cp::code_table::{DECODING_TABLE_CP_MAP, DECODING_TABLE_CP437};
use oem_cp::code_table_type::TableType;
use rawzip::ZipFileHeaderRecord;
use rawzip::extra_fields::ExtraFieldId;

use crate::base::paths::{components, tidy};
use crate::format::check_path;
use crate::report::{Error, Result};

/// How to read the names that a zip does not mark as Unicode.
#[derive(Clone, Copy, Debug)]
pub(super) enum NameEncoding {
    /// UTF-8 where that is valid, and else CP437.
    Guess,
    Bytes,
    Dos(&'static TableType),
    Other(&'static Encoding),
}

impl NameEncoding {
    pub fn named(label: &str) -> Result<NameEncoding> {
        let lower = label.to_ascii_lowercase();
        let page = lower.trim_start_matches("cp").trim_start_matches("ibm").parse().ok();
        let other = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
        let found = match page {
            _ if lower == "bytes" => return Ok(NameEncoding::Bytes),
            Some(932) => Some(encoding_rs::SHIFT_JIS),
            Some(936) => Some(encoding_rs::GBK),
            Some(949) => Some(encoding_rs::EUC_KR),
            Some(950) => Some(encoding_rs::BIG5),
            Some(page) if let Some(table) = DECODING_TABLE_CP_MAP.get(&page) => {
                return Ok(NameEncoding::Dos(table));
            }
            Some(page) => other(&format!("cp{page}")),
            None => other(&lower),
        };
        found.filter(|it| it.is_ascii_compatible()).map(NameEncoding::Other).ok_or_else(|| Error::Invalid {
            what: "name encoding",
            value: label.into(),
            reason: "it is unknown; some that are known are cp437, cp866, cp1252, shift_jis, gbk and bytes",
        })
    }
}

pub(super) struct Name {
    /// Tidy, and empty for the top directory.
    pub path: Vec<u8>,
    pub ends_in_slash: bool,
    /// It was taken for CP437.
    pub is_guessed: bool,
}

/// The Unicode Path field, unless the name was changed by a program that did not know of it.
fn unicode_path<'a>(record: &'a ZipFileHeaderRecord) -> Option<&'a [u8]> {
    let (_, field) =
        record.extra_fields().find(|it| it.0 == ExtraFieldId::INFO_ZIP_UNICODE_PATH)?;
    let (crc, name) = field.strip_prefix(&[1])?.split_first_chunk()?;
    let holds = *crc == crc32fast::hash(record.file_path().as_ref()).to_le_bytes();
    (holds && !name.is_empty() && str::from_utf8(name).is_ok()).then_some(name)
}

/// DOS, OS/2, and the three numbers that programs have given Windows.
fn is_from_dos(record: &ZipFileHeaderRecord) -> bool {
    matches!(record.version_made_by().creator_system().as_u8(), 0 | 6 | 10 | 11 | 14)
}

pub(super) const UNFIT: &str = "its name is not in the encoding that was given";

/// The error is why the name is refused.
pub(super) fn read(
    record: &ZipFileHeaderRecord,
    encoding: NameEncoding,
) -> Result<Name, &'static str> {
    let (raw, mut is_guessed) = (record.file_path(), false);
    let raw: &[u8] = raw.as_ref();
    let owned = |text: String| Cow::Owned(text.into_bytes());
    let mut name = match (unicode_path(record), encoding) {
        _ if record.flags().is_utf8() => Cow::Borrowed(raw),
        (Some(name), _) => name.into(),
        (_, NameEncoding::Bytes) => raw.into(),
        (_, NameEncoding::Guess) if str::from_utf8(raw).is_ok() => raw.into(),
        (_, NameEncoding::Guess) => {
            is_guessed = true;
            owned(oem_cp::decode_string_complete_table(raw, &DECODING_TABLE_CP437))
        }
        (_, NameEncoding::Dos(table)) => owned(table.decode_string_checked(raw).ok_or(UNFIT)?),
        (_, NameEncoding::Other(encoding)) => owned(
            encoding.decode_without_bom_handling_and_without_replacement(raw).ok_or(UNFIT)?.into(),
        ),
    };
    if is_from_dos(record) && name.contains(&b'\\') {
        name.to_mut().iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
    }
    let has_drive = is_from_dos(record)
        && matches!(name[..], [letter, b':', b'/', ..] if letter.is_ascii_alphabetic());
    if has_drive || name.starts_with(b"/") && components(&name).next().is_some() {
        return Err("its name is absolute");
    }
    let (path, ends_in_slash) = (tidy(&name), name.ends_with(b"/"));
    if !path.is_empty() {
        check_path(&path).map_err(|rule| rule.0)?;
    }
    Ok(Name { path, ends_in_slash, is_guessed })
}
