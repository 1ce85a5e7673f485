//! One file of a followed log, under whatever name it now has, and the reading of its new lines.
//!
//! The file is held open, so that lines which are written to it after a rotation or deletion are
//! still read. A line is given out only when it is complete, or can no longer be completed.

use std::io;
use std::time::{Duration, Instant};

use tillite_common::input::lines::MAX_RECORD_BYTES;

use super::content::Content;
use super::place::{Match, Place, WINDOW_BYTES};
use super::rotation::{LogFile, Role, Stamp};

const CHUNK_BYTES: usize = 1 << 20;
/// If a rotated file has not changed for this long, its last line is taken as complete.
const SETTLE_TIME: Duration = Duration::from_secs(5);
/// A rotated file is held open for this long after its last change. A file that has vanished is
/// looked for just as long.
const LINGER_TIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Source {
    pub place: Place,
    /// The file as the last scan of the folder found it.
    pub file: Option<LogFile>,
    /// The open file. It may have been deleted from the folder.
    pub content: Option<Content>,
    /// When a scan first failed to find the file.
    pub lost_since: Option<Instant>,
    pub has_warned_of_gzip: bool,
}

impl Source {
    /// Makes `file` the file of this source.
    pub fn attach(&mut self, file: LogFile) {
        if self.place.inode != file.stamp.inode {
            self.place.inode = file.stamp.inode;
            self.content = None;
        }
        self.file = Some(file);
        self.lost_since = None;
    }

    /// Whether the source's file has been missing for long, and can get no more lines.
    pub fn can_be_forgotten(&self) -> bool {
        let is_held_open = self.place.offset > 0
            && self
                .content
                .as_ref()
                .is_some_and(|content| !content.is_gzipped);
        let is_long_lost = self
            .lost_since
            .is_some_and(|since| since.elapsed() > LINGER_TIME);
        is_long_lost && !is_held_open
    }

    /// Whether `other`, whose file has `other_len` bytes, is a copy of this source or of its start.
    /// Its lines must then not be indexed again.
    pub fn is_original_of(&self, other: &mut Content, other_len: u64) -> io::Result<bool> {
        let mut own = match (&self.file, &self.content) {
            (Some(file), _) => file.open()?,
            (None, Some(held)) if !held.is_gzipped => Content::plain(held.file.try_clone()?),
            (None, _) => return Ok(false),
        };
        let other_head = other.read(0, WINDOW_BYTES)?;
        let mut is_copy = own.read(0, WINDOW_BYTES)?.starts_with(&other_head);
        // The end is compared too, unless it would take decompressing a whole file.
        if is_copy && !other.is_gzipped && !own.is_gzipped {
            let start = other_len.saturating_sub(WINDOW_BYTES as u64);
            let own_bytes = own.read(start, WINDOW_BYTES)?;
            is_copy = own_bytes.starts_with(&other.read(start, WINDOW_BYTES)?);
        }
        if is_copy {
            return Ok(true);
        }
        // The live file may have been copied and truncated a moment ago. The next scan notices
        // that, and attaches this source to the copy.
        let is_live = self
            .file
            .as_ref()
            .is_some_and(|file| file.role == Role::Live);
        if is_live && self.place.offset > 0 {
            return Ok(self.place.compare(other)? != Match::None);
        }
        Ok(false)
    }

    /// Gives the place's window followed by whole new lines, or `None` if there are no new lines.
    pub fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        let (stamp, role) = match (&self.file, &self.content) {
            (Some(file), _) => (file.stamp, file.role),
            // The file has left the folder, but its writer may still have it open.
            (None, Some(content)) if !content.is_gzipped => {
                (Stamp::of(&content.file.metadata()?)?, Role::Renamed)
            }
            (None, _) => return Ok(None),
        };
        let unchanged_for = stamp.modified.elapsed().unwrap_or_default();
        // The length of a gzipped file says nothing about the length of its content.
        let may_have_more =
            !self.place.is_done && (role == Role::Gzipped || stamp.len > self.place.offset);
        let is_retired = role != Role::Live && (unchanged_for > LINGER_TIME || self.place.is_done);
        if is_retired && !may_have_more && self.place.offset > 0 {
            // An open file keeps its disk space even after it is deleted.
            self.content = None;
        } else if let Some(file) = &self.file
            && self.content.is_none()
        {
            self.content = Some(file.open()?);
        }
        if !may_have_more {
            return Ok(None);
        }
        self.read_lines(role, unchanged_for)
    }

    fn read_lines(&mut self, role: Role, unchanged_for: Duration) -> io::Result<Option<Vec<u8>>> {
        let Some(content) = &mut self.content else {
            return Ok(None);
        };
        let may_grow = match role {
            Role::Live => true,
            Role::Rotated | Role::Renamed => unchanged_for <= SETTLE_TIME,
            Role::Gzipped => false,
        };
        let window_len = self.place.window_len();
        let mut wanted_bytes = CHUNK_BYTES;
        loop {
            let mut bytes = content.read(self.place.window_start(), window_len + wanted_bytes)?;
            self.place.is_done = role == Role::Gzipped && bytes.len() <= window_len;
            // The file has been truncated or overwritten since the scan. The next scan handles
            // that.
            if !self.place.matches_window(&bytes) {
                return Ok(None);
            }
            let new_bytes = &bytes[window_len..];
            let is_at_end = new_bytes.len() < wanted_bytes;
            // A writer that does not use append mode leaves zeros where its file was truncated.
            let leading_zeros = new_bytes.iter().take_while(|&&byte| byte == 0).count();
            let taken_bytes = match memchr::memrchr(b'\n', new_bytes) {
                Some(last_line_end) => last_line_end + 1,
                None if leading_zeros > 0 => leading_zeros,
                // The rest of the line may still come.
                None if is_at_end && may_grow => 0,
                None if is_at_end || wanted_bytes >= MAX_RECORD_BYTES => new_bytes.len(),
                // The line is longer than what has been read.
                None => {
                    wanted_bytes *= 2;
                    continue;
                }
            };
            if taken_bytes == 0 {
                return Ok(None);
            }
            bytes.truncate(window_len + taken_bytes);
            return Ok(Some(bytes));
        }
    }
}
