//! The rows of a table, in a dialect that is known.

use std::io::{self, Read};

use anyhow::{Result, anyhow};
use csv::ByteRecord;
use tillite_common::input::lines::{MAX_RECORD_BYTES, as_utf8, too_long};

/// Follows the file as a row of its own. If it ends up in another row, a quote was never closed.
const END: &[u8] = b"\xfe\xfe";

#[derive(Clone, Copy)]
pub struct Dialect {
    pub delimiter: u8,
    pub has_quotes: bool,
    /// Rows that start on an earlier line are not data.
    pub first_line: u64,
}

/// The rows of a table that are not empty.
pub struct Rows<R> {
    reader: csv::Reader<io::Chain<io::Take<R>, io::Cursor<Vec<u8>>>>,
    pub row: ByteRecord,
    first_line: u64,
}

impl<R: Read> Rows<R> {
    pub fn new(text: R, dialect: Dialect) -> Self {
        let source = text
            .take(0)
            .chain(io::Cursor::new([b"\n", END, b"\n"].concat()));
        let mut builder = csv::ReaderBuilder::new();
        builder
            .has_headers(false)
            .flexible(true)
            .delimiter(dialect.delimiter)
            .quoting(dialect.has_quotes);
        Self {
            reader: builder.from_reader(source),
            row: ByteRecord::new(),
            first_line: dialect.first_line,
        }
    }

    /// Moves to the next row, and gives the line that it starts on.
    pub fn next(&mut self) -> Result<Option<u64>, (u64, anyhow::Error)> {
        loop {
            self.reader
                .get_mut()
                .get_mut()
                .0
                .set_limit(MAX_RECORD_BYTES as u64);
            let outcome = self.reader.read_byte_record(&mut self.row);
            let line = self.reader.position().line()
                - self
                    .row
                    .as_slice()
                    .iter()
                    .filter(|&&byte| byte == b'\n')
                    .count() as u64;
            let is_cut = self.reader.get_ref().get_ref().0.limit() == 0;
            match outcome.map_err(|error| (line, anyhow!("cannot read on: {error}")))? {
                _ if is_cut => return Err((line, too_long())),
                true if self.row.as_slice().ends_with(&[END, b"\n"].concat()) => {
                    return Err((
                        line,
                        anyhow!("a quote is never closed, so the file may be cut short"),
                    ));
                }
                true if self.row.as_slice() != END => {}
                _ => return Ok(None),
            }
            if line > self.first_line
                && self
                    .row
                    .as_slice()
                    .iter()
                    .any(|byte| !byte.is_ascii_whitespace() && *byte != 0x1a)
            {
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
