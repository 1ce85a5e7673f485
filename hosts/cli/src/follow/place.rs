//! How far a file has been indexed, and how to know it again.
//!
//! Its name changes at a rotation, its inode when it is copied or zipped, and a new file may get
//! either. So what decides is checksums of what has been read.

use std::io;

use serde::{Deserialize, Serialize};

use super::content::Content;

pub const WINDOW_BYTES: usize = 4096;

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Place {
    pub inode: u64,
    pub offset: u64,
    /// How many lines come before it.
    pub lines: u64,
    /// Whether the file is zipped, and nothing in it is left to index.
    pub is_done: bool,
    /// Checksums of the first 1, 2, 4 and so on bytes, up to a window or the offset.
    heads: Vec<u32>,
    /// That of the first line, if it is within those.
    first_line: Option<u32>,
    /// That of the window that ends at the offset.
    window: u32,
}

/// The later, the more certain.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    None,
    /// It ends before the place, as a copy does that was made before the last lines came. So many
    /// heads agree.
    Start(usize),
    Whole,
}

impl Place {
    /// The end of a plain file, or the start of a zipped one that is not to be read.
    pub fn at_end(content: &mut Content, inode: u64, len: u64) -> io::Result<Self> {
        let mut place = Self {
            inode,
            is_done: content.is_zipped,
            ..Self::default()
        };
        let head = content.read(0, WINDOW_BYTES)?;
        place.advance(0, &head);
        if !content.is_zipped {
            let start = len.saturating_sub(WINDOW_BYTES as u64);
            place.advance(start, &content.read(start, WINDOW_BYTES)?);
        }
        Ok(place)
    }

    /// Where the window before the offset starts, and its length.
    pub fn window(&self) -> (u64, usize) {
        let start = self.offset.saturating_sub(WINDOW_BYTES as u64);
        (start, (self.offset - start) as usize)
    }

    /// Whether `bytes`, from the window's start on, are of this file.
    pub fn has_window(&self, bytes: &[u8]) -> bool {
        bytes
            .get(..self.window().1)
            .is_some_and(|window| crc32fast::hash(window) == self.window)
    }

    /// Moves to the end of `bytes`, which start at `start` and take in a whole window unless that
    /// is 0.
    pub fn advance(&mut self, start: u64, bytes: &[u8]) {
        self.offset = start + bytes.len() as u64;
        self.window = crc32fast::hash(&bytes[bytes.len().saturating_sub(WINDOW_BYTES)..]);
        if start == 0 {
            (self.heads, self.first_line) = (heads(bytes), first_line(bytes));
        }
    }

    pub fn likeness(&self, content: &mut Content) -> io::Result<Likeness> {
        let head = content.read(0, WINDOW_BYTES)?;
        let heads = heads(&head);
        if heads
            .iter()
            .zip(&self.heads)
            .any(|(found, known)| found != known)
        {
            return Ok(Likeness::None);
        }
        let (start, len) = self.window();
        if self.is_done
            && content.is_zipped
            && len == WINDOW_BYTES
            && heads.len() == self.heads.len()
        {
            return Ok(Likeness::Whole);
        }
        Ok(match content.read(start, len)? {
            window if self.has_window(&window) => Likeness::Whole,
            window
                if window.len() < len
                    && !heads.is_empty()
                    && first_line(&head) == self.first_line =>
            {
                Likeness::Start(heads.len())
            }
            _ => Likeness::None,
        })
    }
}

fn heads(bytes: &[u8]) -> Vec<u32> {
    (0..=WINDOW_BYTES.ilog2())
        .map_while(|power| bytes.get(..1 << power))
        .map(crc32fast::hash)
        .collect()
}

fn first_line(bytes: &[u8]) -> Option<u32> {
    memchr::memchr(b'\n', &bytes[..bytes.len().min(WINDOW_BYTES)])
        .map(|end| crc32fast::hash(&bytes[..end]))
}
