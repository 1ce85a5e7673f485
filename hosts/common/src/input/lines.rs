//! The lines of a text, within the limit on a record.

use std::io::{self, BufRead, Read};

use anyhow::{Result, anyhow};
use tillite::limits;

use crate::input::text::Text;

/// Room for a document of the greatest size with its quotes and escapes.
pub const MAX_RECORD_BYTES: usize = 2 * limits::DOCUMENT_BYTES;

pub fn too_long() -> anyhow::Error {
    anyhow!(
        "the record exceeds the limit of {} bytes for a document",
        limits::DOCUMENT_BYTES
    )
}

/// The lines of a text that are not blank.
#[derive(Default)]
pub struct Lines {
    bytes: Vec<u8>,
    /// That of the last line, from 1.
    pub number: u64,
    /// Whether the rest of a line that was too long is still to be passed over.
    is_in_long_line: bool,
}

impl Lines {
    /// The inner error is that line's fault.
    pub fn next(&mut self, text: &mut Text<'_>) -> io::Result<Option<Result<&str>>> {
        if std::mem::take(&mut self.is_in_long_line) {
            text.skip_until(b'\n')?;
        }
        loop {
            self.bytes.clear();
            self.number += 1;
            if text
                .by_ref()
                .take(MAX_RECORD_BYTES as u64)
                .read_until(b'\n', &mut self.bytes)?
                == 0
            {
                return Ok(None);
            }
            if self.bytes.pop_if(|last| *last == b'\n').is_none()
                && self.bytes.len() == MAX_RECORD_BYTES
            {
                self.is_in_long_line = true;
                return Ok(Some(Err(too_long())));
            }
            if self.bytes.first().is_some_and(u8::is_ascii_graphic)
                || !as_utf8(&self.bytes).is_ok_and(is_blank)
            {
                return Ok(Some(
                    as_utf8(&self.bytes).map(|line| line.trim_start_matches('\u{feff}')),
                ));
            }
        }
    }
}

pub fn is_blank(line: &str) -> bool {
    line.chars()
        .all(|c| c.is_whitespace() || c == '\u{feff}' || c == '\x1a')
}

#[derive(Debug, thiserror::Error)]
#[error("byte {0} is not valid UTF-8")]
pub struct NotUtf8(usize);

pub fn as_utf8(bytes: &[u8]) -> Result<&str> {
    std::str::from_utf8(bytes).map_err(|error| NotUtf8(error.valid_up_to() + 1).into())
}
