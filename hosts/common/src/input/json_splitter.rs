//! Cuts a JSON array, or a sequence of multi-line objects, into its values without parsing them.
//!
//! Only one value is in memory at a time, so the array may be of any size. The splitter tracks just
//! strings and brackets. Whether a value is valid JSON is left to the parser.

use std::io::{self, BufRead};

use crate::input::lines::{MAX_RECORD_BYTES, too_long};
use crate::input::text::Text;

#[derive(Default)]
pub(super) struct Splitter {
    /// The bytes of the current value.
    value: Vec<u8>,
    /// The line on which the current value starts, counted from 1.
    first_line: u64,
    newlines_seen: u64,
    is_in_outer_array: bool,
    /// How many brackets of the current value are open.
    depth: u64,
    is_in_string: bool,
    /// Whether the last byte was a backslash that escapes the next byte.
    is_escaped: bool,
}

impl Splitter {
    /// The next value, or `None` at the end of the text.
    pub fn next(&mut self, text: &mut Text<'_>) -> io::Result<Option<&[u8]>> {
        self.value.clear();
        loop {
            let bytes = text.fill_buf()?;
            if bytes.is_empty() {
                return self.finish();
            }
            let mut scanned_bytes = 0;
            let mut is_complete = false;
            for &byte in bytes {
                scanned_bytes += 1;
                is_complete = self.scan(byte);
                if is_complete {
                    break;
                }
            }
            text.consume(scanned_bytes);
            if self.value.len() > MAX_RECORD_BYTES {
                return Err(io::Error::other(too_long()));
            }
            if is_complete {
                return Ok(Some(&self.value));
            }
        }
    }

    /// The line on which the last value starts or, between values, the line that has been reached.
    pub fn line(&self) -> u64 {
        if self.value.is_empty() {
            self.newlines_seen + 1
        } else {
            self.first_line
        }
    }

    /// Handles the end of the text. An unfinished value is returned, for the parser to report.
    fn finish(&self) -> io::Result<Option<&[u8]>> {
        if !self.value.is_empty() {
            Ok(Some(&self.value))
        } else if self.is_in_outer_array {
            Err(io::Error::other(
                "the array is never closed, so the file may be cut short",
            ))
        } else {
            Ok(None)
        }
    }

    /// Takes in one byte, and says whether the current value is now complete.
    fn scan(&mut self, byte: u8) -> bool {
        if self.value.is_empty() {
            self.first_line = self.newlines_seen + 1;
        }
        if byte == b'\n' {
            self.newlines_seen += 1;
        }
        if self.is_in_string {
            self.scan_in_string(byte);
            return false;
        }
        if self.depth > 0 {
            return self.scan_in_value(byte);
        }
        match byte {
            b'[' if !self.is_in_outer_array => self.is_in_outer_array = true,
            b']' if self.is_in_outer_array => self.is_in_outer_array = false,
            b',' | b' ' | b'\t' | b'\n' => {}
            _ => return self.scan_in_value(byte),
        }
        // The byte lies between values. So it ends a value that has no brackets, such as a number.
        !self.value.is_empty()
    }

    fn scan_in_string(&mut self, byte: u8) {
        self.value.push(byte);
        if self.is_escaped {
            self.is_escaped = false;
        } else if byte == b'\\' {
            self.is_escaped = true;
        } else if byte == b'"' {
            self.is_in_string = false;
        }
    }

    /// Says whether the byte closes the value's outermost bracket.
    fn scan_in_value(&mut self, byte: u8) -> bool {
        self.value.push(byte);
        match byte {
            b'"' => self.is_in_string = true,
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => {
                // Malformed input may close a bracket that it has not opened.
                self.depth = self.depth.saturating_sub(1);
                return self.depth == 0;
            }
            _ => {}
        }
        false
    }
}
