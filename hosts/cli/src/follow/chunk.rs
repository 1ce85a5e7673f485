//! A piece of a followed file, with a cursor that moves over its new lines.

use super::place::Place;

/// Whole lines of one source. They are preceded by the window that ends at the source's place, so
/// that the checksum of a later window can be computed from these bytes alone.
pub struct Chunk {
    /// The position of the source in its tail's list.
    pub source_number: usize,
    /// The file's present name, for messages.
    pub file_name: String,
    /// The offset of `bytes` in the file.
    start: u64,
    bytes: Vec<u8>,
    /// Where the current line starts in `bytes`.
    cursor: usize,
    /// The number of the current line in the file, counted from 1.
    pub line_number: u64,
}

impl Chunk {
    /// `bytes` start with the window of `place`.
    pub fn new(source_number: usize, file_name: String, place: &Place, bytes: Vec<u8>) -> Self {
        Self {
            source_number,
            file_name,
            start: place.window_start(),
            bytes,
            cursor: place.window_len(),
            line_number: place.lines + 1,
        }
    }

    /// The current line with its line end, or `None` after the last line.
    pub fn line(&self) -> Option<&[u8]> {
        let rest = &self.bytes[self.cursor..];
        match memchr::memchr(b'\n', rest) {
            Some(end) => Some(&rest[..=end]),
            None if rest.is_empty() => None,
            None => Some(rest),
        }
    }

    pub fn next_line(&mut self) {
        let line = self.line().unwrap_or_default();
        let has_line_end = line.ends_with(b"\n");
        self.cursor += line.len();
        if has_line_end {
            self.line_number += 1;
        }
    }

    /// Moves `place` to the start of the current line.
    pub fn advance_place(&self, place: &mut Place) {
        place.advance(self.start, &self.bytes[..self.cursor]);
        place.lines = self.line_number - 1;
    }
}
