//! One file of a followed log, under whatever name it now has, and its new lines.

use std::io;
use std::time::{Duration, Instant};

use tillite_common::input::lines::MAX_RECORD_BYTES;

use super::content::Content;
use super::family::{Found, Kin, Stamp};
use super::place::{Likeness, Place, WINDOW_BYTES};

const CHUNK_BYTES: usize = 1 << 20;
/// A rotated file that has been quiet so long will get no end to its last line.
const QUIET: Duration = Duration::from_secs(5);
/// A file is held open so long after its last change, and looked for so long after it has vanished.
pub const LINGER: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Source {
    pub place: Place,
    /// Where it was at the last look.
    pub found: Option<Found>,
    pub content: Option<Content>,
    pub lost_since: Option<Instant>,
    pub has_warned: bool,
}

impl Source {
    pub fn move_to(&mut self, found: Found) {
        if self.place.inode != found.stamp.inode {
            (self.place.inode, self.content) = (found.stamp.inode, None);
        }
        (self.found, self.lost_since) = (Some(found), None);
    }

    /// Whether `copy`, which is `found`, has nothing that this lacks.
    pub fn covers(&self, copy: &mut Content, found: &Found) -> io::Result<bool> {
        let mut content = match (&self.found, &self.content) {
            (Some(own), _) => own.open()?,
            (None, Some(held)) if !held.is_zipped => Content::new(held.file.try_clone()?, false),
            (None, _) => return Ok(false),
        };
        let (head, is_live) = (
            copy.read(0, WINDOW_BYTES)?,
            self.found.as_ref().is_some_and(|own| own.kin == Kin::Live),
        );
        let mut covers = content.read(0, WINDOW_BYTES)?.starts_with(&head);
        if covers && !copy.is_zipped && !content.is_zipped {
            let start = found.stamp.len.saturating_sub(WINDOW_BYTES as u64);
            covers = content
                .read(start, WINDOW_BYTES)?
                .starts_with(&copy.read(start, WINDOW_BYTES)?);
        }
        // It may have been truncated a moment ago. The next look shows that, and moves this place
        // to the copy.
        Ok(covers
            || is_live && self.place.offset > 0 && self.place.likeness(copy)? != Likeness::None)
    }

    /// The window before the place, and the whole lines after it.
    pub fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        let (stamp, kin) = match (&self.found, &self.content) {
            (Some(found), _) => (found.stamp, found.kin),
            (None, Some(content)) if !content.is_zipped => {
                (Stamp::of(&content.file.metadata()?)?, Kin::Renamed)
            }
            (None, _) => return Ok(None),
        };
        let quiet = stamp.modified.elapsed().unwrap_or_default();
        let has_more = !self.place.is_done && (kin == Kin::Zipped || stamp.len > self.place.offset);
        if !has_more
            && kin != Kin::Live
            && (quiet > LINGER || self.place.is_done)
            && self.place.offset > 0
        {
            self.content = None;
        } else if let (Some(found), None) = (&self.found, &self.content) {
            self.content = Some(found.open()?);
        }
        let Some(content) = self.content.as_mut().filter(|_| has_more) else {
            return Ok(None);
        };
        let ((start, window_len), mut wanted) = (self.place.window(), CHUNK_BYTES);
        loop {
            let mut bytes = content.read(start, window_len + wanted)?;
            let is_at_end = bytes.len() < window_len + wanted;
            self.place.is_done = kin == Kin::Zipped && bytes.len() <= window_len;
            if !self.place.has_window(&bytes) {
                return Ok(None);
            }
            // A writer that does not append leaves zeros where a truncation has taken its lines.
            let zeros = bytes[window_len..]
                .iter()
                .take_while(|&&byte| byte == 0)
                .count();
            let is_finished = kin == Kin::Zipped || kin != Kin::Live && quiet > QUIET;
            let len = match memchr::memrchr(b'\n', &bytes[window_len..]) {
                Some(last) => last + 1,
                None if zeros > 0 => zeros,
                None if is_at_end && !is_finished => 0,
                None if is_at_end || wanted >= MAX_RECORD_BYTES => bytes.len() - window_len,
                None => {
                    wanted *= 2;
                    continue;
                }
            };
            bytes.truncate(window_len + len);
            return Ok((len > 0).then_some(bytes));
        }
    }
}
