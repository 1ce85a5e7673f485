//! Reads the rows of a table whose dialect is known.
//!
//! The `csv` crate does the parsing. This module adds what that crate lacks: a limit on the size of
//! a row, an error for a quote that is never closed, and the line on which a row starts.

use std::io::{self, Read};

use anyhow::{Result, anyhow};
use csv::ByteRecord;
use tillite_common::input::lines::{DOS_END_OF_FILE, MAX_RECORD_BYTES, as_utf8, too_long};

/// Bytes that no UTF-8 text has.
const SENTINEL: &[u8] = b"\xfe\xfe";
/// This follows the file, and makes the sentinel a row of its own. If it ends up inside a cell
/// instead, a quote was never closed.
const TRAILER: &[u8] = b"\n\xfe\xfe\n";

#[derive(Clone, Copy)]
pub struct Dialect {
    pub delimiter: u8,
    pub has_quotes: bool,
    /// Rows that start on an earlier line are skipped.
    pub first_line: u64,
}

/// An error, and the line of the table that has caused it.
pub struct LineError {
    pub line: u64,
    pub error: anyhow::Error,
}

/// A cursor over the rows of a table that are not blank.
pub struct Rows<R> {
    reader: csv::Reader<io::Chain<io::Take<R>, &'static [u8]>>,
    pub row: ByteRecord,
    first_line: u64,
}

impl<R: Read> Rows<R> {
    pub fn new(text: R, dialect: Dialect) -> Self {
        // The limit is set before each row.
        let source = text.take(0).chain(TRAILER);
        let reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(dialect.delimiter)
            .quoting(dialect.has_quotes)
            .from_reader(source);
        Self {
            reader,
            row: ByteRecord::new(),
            first_line: dialect.first_line,
        }
    }

    fn limited_text(&mut self) -> &mut io::Take<R> {
        let (text, _trailer) = self.reader.get_mut().get_mut();
        text
    }

    /// Moves to the next row, and gives the line on which it starts.
    pub fn next(&mut self) -> Result<Option<u64>, LineError> {
        loop {
            self.limited_text().set_limit(MAX_RECORD_BYTES as u64);
            let outcome = self.reader.read_byte_record(&mut self.row);
            let is_too_long = self.limited_text().limit() == 0;
            let bytes = self.row.as_slice();
            // This is the row's first line if the row is unfinished. After a whole row, the reader
            // has passed the row's line end too, and this is one more.
            let quoted_line_ends = bytes.iter().filter(|&&byte| byte == b'\n').count();
            let line = self.reader.position().line() - quoted_line_ends as u64;
            let fail = |error| Err(LineError { line, error });

            let has_row = match outcome {
                Ok(has_row) => has_row,
                Err(error) => return fail(anyhow!("cannot read on: {error}")),
            };
            if is_too_long {
                // The text that follows the cut ends the row, unless the cut is within quotes.
                let has_ended = !bytes.trim_ascii_end().ends_with(SENTINEL);
                let line = line - u64::from(has_ended);
                let error = too_long();
                return Err(LineError { line, error });
            }
            if !has_row || bytes == SENTINEL {
                return Ok(None);
            }
            let has_swallowed_trailer = bytes
                .strip_suffix(b"\n")
                .is_some_and(|rest| rest.ends_with(SENTINEL));
            if has_swallowed_trailer {
                return fail(anyhow!(
                    "a quote is never closed, so the file may be cut short"
                ));
            }
            let is_blank = bytes
                .iter()
                .all(|&byte| byte.is_ascii_whitespace() || byte == DOS_END_OF_FILE);
            if line > self.first_line && !is_blank {
                return Ok(Some(line - 1));
            }
        }
    }

    /// The row's cells, without the spaces around them.
    pub fn cells(&self) -> Result<Vec<&str>> {
        self.row
            .iter()
            .map(|cell| as_utf8(cell).map(str::trim))
            .collect()
    }
}
