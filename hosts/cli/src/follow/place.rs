//! A *place* is the checkpoint of one file: how far the file has been indexed, and a fingerprint by
//! which to recognize it.
//!
//! A file's name changes at a rotation, and its inode changes when it is copied or gzipped. A new
//! file may also get the old name or inode. So a file is identified by checksums of its content.
//!
//! Places are stored in the index as JSON, so the names of their fields must not change.

use std::io;

use serde::{Deserialize, Serialize};

use super::content::Content;

/// The *window* is this many bytes before a place's offset, or all of them if there are fewer. The
/// *head* is this many bytes at the start of the file.
pub const WINDOW_BYTES: usize = 4096;
/// The inode of a place whose file has been truncated or overwritten.
pub const NO_INODE: u64 = 0;

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Place {
    pub inode: u64,
    pub offset: u64,
    /// How many lines come before the offset.
    pub lines: u64,
    /// Whether the file is gzipped, and nothing in it is left to index.
    pub is_done: bool,
    /// Checksums of the first 1, 2, 4 and so on bytes of the head, as far as it has been read. They
    /// allow a comparison with a shorter copy of the file.
    heads: Vec<u32>,
    /// The checksum of the first line, if that line ends within the head.
    first_line: Option<u32>,
    /// The checksum of the window.
    window: u32,
}

/// How well a file matches a place's fingerprint. A greater value is a better match.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Match {
    None,
    /// The file starts alike, but ends before the place. It may be a copy that was made before the
    /// last lines were written.
    Prefix {
        matching_heads: usize,
    },
    Full,
}

impl Place {
    /// A place that skips all of a file whose length is `len`. A gzipped file is just marked as
    /// done, because finding its end would mean decompressing it.
    pub fn at_end(content: &mut Content, len: u64) -> io::Result<Self> {
        let mut place = Self {
            is_done: content.is_gzipped,
            ..Self::default()
        };
        let head = content.read(0, WINDOW_BYTES)?;
        place.advance(0, &head);
        if !content.is_gzipped {
            let start = len.saturating_sub(WINDOW_BYTES as u64);
            place.advance(start, &content.read(start, WINDOW_BYTES)?);
        }
        Ok(place)
    }

    pub fn window_start(&self) -> u64 {
        self.offset.saturating_sub(WINDOW_BYTES as u64)
    }

    pub fn window_len(&self) -> usize {
        (self.offset - self.window_start()) as usize
    }

    /// Whether `bytes`, which were read from the window's start, begin with the window.
    pub fn matches_window(&self, bytes: &[u8]) -> bool {
        bytes
            .get(..self.window_len())
            .is_some_and(|window| crc32fast::hash(window) == self.window)
    }

    /// Moves to the end of `bytes`, which were read from the offset `start`. They must include the
    /// whole new window.
    pub fn advance(&mut self, start: u64, bytes: &[u8]) {
        self.offset = start + bytes.len() as u64;
        self.window = crc32fast::hash(&bytes[bytes.len().saturating_sub(WINDOW_BYTES)..]);
        if start == 0 {
            self.heads = head_checksums(bytes);
            self.first_line = first_line_checksum(bytes);
        }
    }

    pub fn compare(&self, content: &mut Content) -> io::Result<Match> {
        let head = content.read(0, WINDOW_BYTES)?;
        let heads = head_checksums(&head);
        let mut pairs = heads.iter().zip(&self.heads);
        if pairs.any(|(found, known)| found != known) {
            return Ok(Match::None);
        }
        // For a finished gzipped file a whole head is enough. Reaching the window would mean
        // decompressing all of the file.
        let has_whole_head = self.window_len() == WINDOW_BYTES && heads.len() == self.heads.len();
        if self.is_done && content.is_gzipped && has_whole_head {
            return Ok(Match::Full);
        }
        let window = content.read(self.window_start(), self.window_len())?;
        if self.matches_window(&window) {
            return Ok(Match::Full);
        }
        let ends_before_place = window.len() < self.window_len();
        if ends_before_place && !heads.is_empty() && first_line_checksum(&head) == self.first_line {
            return Ok(Match::Prefix {
                matching_heads: heads.len(),
            });
        }
        Ok(Match::None)
    }
}

fn head_checksums(bytes: &[u8]) -> Vec<u32> {
    (0..=WINDOW_BYTES.ilog2())
        .map_while(|power| bytes.get(..1 << power))
        .map(crc32fast::hash)
        .collect()
}

fn first_line_checksum(bytes: &[u8]) -> Option<u32> {
    let head = &bytes[..bytes.len().min(WINDOW_BYTES)];
    let line_end = memchr::memchr(b'\n', head)?;
    Some(crc32fast::hash(&head[..line_end]))
}
