//! Cuts a text into lines. No more than [`MAX_RECORD_BYTES`] of a line is ever held in memory.

use std::io::{self, BufRead, Read};

use anyhow::{Result, anyhow};
use tillite::limits;

use crate::input::text::Text;

/// Enough for a document of the greatest size, with its quotes and escapes.
pub const MAX_RECORD_BYTES: usize = 2 * limits::DOCUMENT_BYTES;
/// Files that have been concatenated have this character in the middle too.
pub const BYTE_ORDER_MARK: char = '\u{feff}';
/// Ctrl-Z, with which DOS programs end a file.
pub const DOS_END_OF_FILE: u8 = 0x1a;

pub fn too_long() -> anyhow::Error {
    anyhow!(
        "the record exceeds the limit of {} bytes for a document",
        limits::DOCUMENT_BYTES
    )
}

/// Reads the lines of a text that are not blank.
#[derive(Default)]
pub struct Lines {
    bytes: Vec<u8>,
    /// The number of the line that was read last, counted from 1.
    pub number: u64,
    /// Whether the last line was too long, and the rest of it has yet to be skipped.
    is_in_long_line: bool,
}

impl Lines {
    /// The next line, without its line end. The inner error concerns only that line.
    pub fn next(&mut self, text: &mut Text<'_>) -> io::Result<Option<Result<&str>>> {
        if self.is_in_long_line {
            self.is_in_long_line = false;
            text.skip_until(b'\n')?;
        }
        loop {
            self.bytes.clear();
            self.number += 1;
            let mut limited = text.by_ref().take(MAX_RECORD_BYTES as u64);
            let read_bytes = limited.read_until(b'\n', &mut self.bytes)?;
            if read_bytes == 0 {
                return Ok(None);
            }
            if self.bytes.ends_with(b"\n") {
                self.bytes.pop();
            } else if read_bytes == MAX_RECORD_BYTES {
                self.is_in_long_line = true;
                return Ok(Some(Err(too_long())));
            }
            // The first byte settles this for most lines, which saves validating them twice.
            let starts_visibly = self.bytes.first().is_some_and(u8::is_ascii_graphic);
            if !starts_visibly && as_utf8(&self.bytes).is_ok_and(is_blank) {
                continue;
            }
            let line = as_utf8(&self.bytes).map(|line| line.trim_start_matches(BYTE_ORDER_MARK));
            return Ok(Some(line));
        }
    }
}

pub fn is_blank(line: &str) -> bool {
    line.chars()
        .all(|c| c.is_whitespace() || c == BYTE_ORDER_MARK || c == char::from(DOS_END_OF_FILE))
}

/// Has the position of the first invalid byte, counted from 1.
#[derive(Debug, thiserror::Error)]
#[error("byte {0} is not valid UTF-8")]
pub struct NotUtf8(usize);

pub fn as_utf8(bytes: &[u8]) -> Result<&str> {
    std::str::from_utf8(bytes).map_err(|error| NotUtf8(error.valid_up_to() + 1).into())
}
