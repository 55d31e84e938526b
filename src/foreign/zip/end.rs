//! Finds a zip's directory from its end, and refuses an end that is not this file's own.

use rawzip::{RECOMMENDED_BUFFER_SIZE, ReaderAt, ZipArchive, ZipLocator};

use super::window::Window;
use crate::foreign::tar;
use crate::report::{Error, Notice, Reporter, Result};
use crate::storage::Volume;

const LOCAL_SIGNATURE: &[u8] = b"PK\x03\x04";
const SPLIT_SIGNATURE: &[u8] = b"PK\x07\x08";

/// A comment, or bytes after it, may hold the signature of an end too.
const MOST_TRIES: usize = 8;

/// What may follow a zip that has a prefix too, as a signature follows a self-extractor.
const LONGEST_TAIL: u64 = 64 << 10;

const NO_END: &str = "it has no directory at its end, so it is cut off, or one part of several";

/// What the end records say, and the crate does not tell.
struct Facts {
    is_split: bool,
    /// Where its comment ends.
    end: u64,
    /// `None` if zip64 has it.
    directory: Option<u32>,
    /// How much later the zip64 record stands than its locator says.
    shift: u64,
}

fn bytes_at<const LEN: usize>(window: &Window, offset: Option<u64>) -> Result<[u8; LEN]> {
    let mut bytes = [0; LEN];
    match offset.map(|offset| window.read_exact_at(&mut bytes, offset)) {
        Some(Err(error)) if error.kind() != std::io::ErrorKind::UnexpectedEof => {
            Err(window.unreadable(error))
        }
        _ => Ok(bytes),
    }
}

fn facts(window: &Window, end: u64) -> Result<Facts> {
    const LOCATOR: u64 = 20;
    const RECORD: u64 = 56;
    let number = |bytes: &[u8]| bytes.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte));
    let (record, locator) =
        (bytes_at::<22>(window, Some(end))?, bytes_at::<20>(window, end.checked_sub(LOCATOR))?);
    let is_zip64 = locator.starts_with(b"PK\x06\x07");
    let usual = end.checked_sub(LOCATOR + RECORD).filter(|_| is_zip64);
    let is_usual = bytes_at(window, usual)? == *b"PK\x06\x06";
    Ok(Facts {
        end: end + 22 + number(&record[20..]),
        is_split: if is_zip64 { number(&locator[16..]) > 1 } else { number(&record[4..8]) > 0 },
        directory: Some(number(&record[16..20]) as u32).filter(|&it| it != u32::MAX),
        shift: usual
            .filter(|_| is_usual)
            .map_or(0, |at| at.saturating_sub(number(&locator[8..16]))),
    })
}

fn split(window: &Window) -> Error {
    window.unsupported(
        "it is a part of a split zip",
        "7z reads such a zip, and zip -s 0 FILE --out WHOLE joins it",
    )
}

/// Whether the crate has found a directory, or the end of a zip that needs none.
fn is_plausible(archive: &ZipArchive<Window>) -> Result<bool> {
    let window = archive.get_ref();
    let is_bare =
        archive.directory_offset() == archive.eocd_offset() || archive.end_offset() == window.len();
    Ok(archive.entries_hint() == 0 && is_bare
        || bytes_at(window, Some(archive.directory_offset()))? == *b"PK\x01\x02")
}

/// The zip whose end comes last, if there is one.
fn search(volume: &Volume) -> Result<Option<(ZipArchive<Window>, Facts)>> {
    let (mut buffer, mut window) =
        (vec![0; RECOMMENDED_BUFFER_SIZE], Window::new(volume.clone(), 0));
    let mut limit = window.len();
    for _ in 0..MOST_TRIES {
        let found = ZipLocator::new().locate_in_reader(window.clone(), &mut buffer, limit);
        let end = match &found {
            Ok(archive) => archive.eocd_offset(),
            Err((_, error)) if let Some(end) = error.eocd_offset() => end,
            Err(_) => break,
        };
        let facts = facts(&window, end)?;
        match found {
            _ if facts.shift > 0 && window.base == 0 => {
                (window, limit) = (Window::new(volume.clone(), facts.shift), limit - facts.shift);
            }
            Ok(archive) if !facts.is_split && is_plausible(&archive)? => {
                return Ok(Some((archive, facts)));
            }
            _ if facts.is_split && facts.end == window.len() => return Err(split(&window)),
            _ => limit = end,
        }
    }
    Ok(None)
}

/// Whether a file that does not start as a zip is one all the same, as a self-extractor is.
pub(in crate::foreign) fn has_end(volume: &Volume) -> Result<bool> {
    // A program that reads zips has the signature somewhere, and perhaps zeros after it.
    let is_last = |archive: &ZipArchive<Window>| {
        archive.end_offset() + LONGEST_TAIL >= archive.get_ref().len()
    };
    Ok(search(volume)?.is_some_and(|(archive, _)| archive.entries_hint() > 0 && is_last(&archive)))
}

pub(super) fn locate(volume: &Volume) -> Result<ZipArchive<Window>> {
    let whole = Window::new(volume.clone(), 0);
    let start: [u8; 4] = bytes_at(&whole, Some(0))?;
    let Some((archive, facts)) = search(volume)? else {
        // The crate's search passes over a failed read, so that is tried again here.
        std::io::copy(
            &mut whole.bytes_from(whole.len().saturating_sub(1 << 20)),
            &mut std::io::sink(),
        )
        .map_err(|error| whole.unreadable(error))?;
        return Err(if start == SPLIT_SIGNATURE {
            split(&whole)
        } else {
            whole.invalid(None, NO_END)
        });
    };
    let is_shifted = archive.get_ref().base > 0
        || facts.directory.is_some_and(|said| u64::from(said) != archive.directory_offset());
    if start == LOCAL_SIGNATURE && (is_shifted || archive.directory_offset() == 0) {
        let reason = "its directory is another zip's, so it is cut off, or two zips are joined";
        return Err(whole.invalid(None, reason));
    }
    Ok(archive)
}

/// Refuses a zip that is only a member of another archive, and tells of any other bytes around it.
/// `first` is where its first member starts.
pub(super) fn check_surroundings(
    archive: &ZipArchive<Window>,
    first: u64,
    reporter: &dyn Reporter,
) -> Result<()> {
    let window = archive.get_ref();
    let (volume, start) = (&window.volume, window.base + first);
    let read =
        |offset, len: u64| volume.read_intact(offset, len as usize).map(Option::unwrap_or_default);
    let before = read(start.saturating_sub(4096), start.min(4096))?;
    let is_header = |at: usize| match before.get(at + 26..at + 30) {
        Some(&[a, b, c, d]) => {
            before.len()
                == at
                    + 30
                    + usize::from(u16::from_le_bytes([a, b]))
                    + usize::from(u16::from_le_bytes([c, d]))
        }
        _ => false,
    };
    if memchr::memmem::find_iter(&before, LOCAL_SIGNATURE).any(is_header)
        || tar::is_header(&before[before.len().saturating_sub(512)..])
    {
        return Err(
            window.invalid(None, "it is a damaged or cut archive, of which a member is a zip")
        );
    }
    let tail = read(window.base + archive.end_offset(), window.len() - archive.end_offset())?;
    let after = if tail.iter().all(|&byte| byte == 0) { 0 } else { tail.len() as u64 };
    // Four bytes are the mark of a zip that was meant to be split.
    if start > 4 || after > 0 {
        reporter.notice(Notice::IgnoredBytes { path: volume.name.clone(), bytes: start + after });
    }
    Ok(())
}
