//! Shows untrusted names safely.

use std::ffi::OsStr;
use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;

/// Displays a name so that it cannot drive a terminal or pass for another name.
///
/// Backslashes, control characters, invisible and bidirectional marks and bytes that are not UTF-8
/// are written as escapes.
///
/// ```
/// assert_eq!(hufar::escape("a\n\u{1b}[2J\u{202e}é").to_string(), r"a\n\x1b[2J\u{202e}é");
/// ```
pub fn escape<S: AsRef<OsStr> + ?Sized>(name: &S) -> impl fmt::Display + '_ {
    Escaped(name.as_ref().as_bytes())
}

struct Escaped<'a>(&'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            let text = chunk.valid();
            if text.bytes().all(|byte| (b' '..=b'~').contains(&byte) && byte != b'\\') {
                f.write_str(text)?;
            } else {
                text.chars().try_for_each(|character| write_char(f, character))?;
            }
            chunk.invalid().iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))?;
        }
        Ok(())
    }
}

fn write_char(f: &mut fmt::Formatter<'_>, character: char) -> fmt::Result {
    match character {
        '\\' | '\n' | '\r' | '\t' => write!(f, "{}", character.escape_default()),
        '\0'..='\x1f' | '\x7f' => write!(f, "\\x{:02x}", u32::from(character)),
        '\u{80}'..='\u{9f}'
        | '\u{61c}'
        | '\u{200b}'
        | '\u{200e}'..='\u{200f}'
        | '\u{2028}'..='\u{202e}'
        | '\u{2060}'..='\u{206f}'
        | '\u{feff}' => write!(f, "{}", character.escape_unicode()),
        _ => f.write_char(character),
    }
}
