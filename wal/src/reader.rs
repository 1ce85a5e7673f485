//! Replays the log, tells a torn tail from damage, and hands the end over to a writer.
//!
//! Reading stops at the first record that is not valid. That is a *torn tail*, and the normal end
//! of the log, if a crash may have interrupted the record's write. It is *damage* if anything shows
//! that the record was once durable.
//!
//! Reading changes nothing, and may go on beside a writer in another process.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use tillite_vfs::{Access, Directory, Metadata};

use crate::error::failed;
use crate::file::{LogFile, read_at};
use crate::record::{FILE_HEADER_BYTES, HEADER_BYTES, Header, Kind};
use crate::{Error, LogWriter, Result, Sequence, parse_file_name};

/// Reads start small, for a reader that only polls, and grow by a factor.
const READ_GROWTH_FACTOR: usize = 4;
const MIN_READ_BYTES: usize = 4 << 10;
const MAX_READ_BYTES: usize = 1 << 20;
/// Zeros are passed over in chunks of this size, which the compiler compares in vectors.
const ZERO_CHUNK_BYTES: usize = 256;

/// A file that has been read to its end. It is not kept open, since a log may have any number of
/// files.
struct Finished {
    first: Sequence,
    /// The bytes of its last records, which are not known to be durable.
    unconfirmed: Range<u64>,
}

/// A record whose header and payload have passed their checksums.
struct ValidRecord {
    header: Header,
    /// Where the payload is in the reader's buffer.
    payload: Range<usize>,
}

#[derive(Clone, Copy)]
struct LastRecord {
    offset: u64,
    header: Header,
}

/// The reading end of the log.
pub struct LogReader {
    dir: Arc<dyn Directory>,
    finished: Vec<Finished>,
    current: LogFile,
    /// Records of the current file from here on are not known to be durable.
    unconfirmed_offset: u64,
    /// The batch at which reading began.
    first: Sequence,
    /// The last batch that was read.
    last: Sequence,
    /// The last batch that is known to have been durable.
    synced: Sequence,
    /// The last record that was read from the current file.
    last_record: Option<LastRecord>,
    /// The current file's metadata at the last search for evidence of damage that found none.
    last_clean_search: Option<Metadata>,
    /// Bytes of the current file, from `buffer_offset` on. Clearing it forces a fresh read.
    buffer: Vec<u8>,
    buffer_offset: u64,
}

impl LogReader {
    /// Opens the log at the file whose first batch follows `after`. If the log ends before the
    /// batch `synced`, it is damaged.
    pub fn open(dir: Arc<dyn Directory>, after: Sequence, synced: Sequence) -> Result<Self> {
        let current = LogFile::open(&*dir, after.next(), Access::Read)?;
        Ok(Self {
            dir,
            finished: Vec::new(),
            unconfirmed_offset: current.end,
            current,
            first: after.next(),
            last: after,
            synced: synced.max(after),
            last_record: None,
            last_clean_search: None,
            buffer: Vec::new(),
            buffer_offset: 0,
        })
    }

    /// The first batch of the file that is being read.
    pub fn first_of_file(&self) -> Sequence {
        self.current.first
    }

    /// The last batch that was read.
    pub fn last(&self) -> Sequence {
        self.last
    }

    /// The file that is being read.
    pub fn path(&self) -> &Path {
        &self.current.path
    }

    /// An error for the last batch read, which passed its checksum and still makes no sense.
    pub fn damaged(&self, cause: &'static str) -> Error {
        let offset = self.last_record.map_or(0, |record| record.offset);
        Error::Damaged {
            path: self.current.path.clone(),
            offset,
            cause,
        }
    }

    /// The next batch, or `None` at the log's present end, which is then checked for damage.
    pub fn next_batch(&mut self) -> Result<Option<&[u8]>> {
        let mut damage = None;
        loop {
            let offset = self.current.end;
            let Some(ValidRecord { header, payload }) = self.record_at(offset)? else {
                if let Some(cause) = damage {
                    self.buffer.clear();
                    return Err(Error::Damaged {
                        path: self.current.path.clone(),
                        offset,
                        cause,
                    });
                }
                damage = self.evidence_of_damage()?;
                self.buffer.clear();
                if damage.is_none() {
                    return Ok(None);
                }
                // A writer may have appended here since the record was read. So the evidence counts
                // only if the record is still bad at a second look.
                continue;
            };
            damage = None;
            if header.kind == Kind::Continued {
                self.continue_in(header.sequence)?;
                continue;
            }
            self.current.end += (HEADER_BYTES + payload.len()) as u64;
            self.synced = self.synced.max(header.synced);
            // Move the start of the unconfirmed records past whatever is now known to be durable.
            if self.synced >= header.sequence {
                self.unconfirmed_offset = self.current.end;
            } else if self.synced == self.last {
                self.unconfirmed_offset = offset;
            }
            self.last = header.sequence;
            self.last_record = Some(LastRecord { offset, header });
            return Ok(Some(&self.buffer[payload]));
        }
    }

    /// Whether what has been read is sure to be still in the log. A writer takes a record back if
    /// its sync fails, and an operator may put another index in this one's place.
    pub fn is_current(&mut self) -> Result<bool> {
        if self.current.metadata_in(&*self.dir)?.is_none() {
            return Ok(false);
        }
        // A record's checksum covers the file's salt, so an unchanged record shows that the file's
        // header is unchanged too.
        let Some(LastRecord { offset, header }) = self.last_record else {
            let has_read_nothing = self.last < self.first;
            return Ok(has_read_nothing && self.current.has_same_header()?);
        };
        self.buffer.clear();
        let bytes = self.fill(offset, HEADER_BYTES)?;
        Ok(Header::decode(&self.buffer[bytes], self.current.salt, offset) == Some(header))
    }

    /// Passes the record that ends the current file, and opens the file that starts with batch
    /// `first`.
    fn continue_in(&mut self, first: Sequence) -> Result<()> {
        let next = LogFile::open(&*self.dir, first, Access::Read)?;
        let end = self.current.end + HEADER_BYTES as u64;
        self.finished.push(Finished {
            first: self.current.first,
            unconfirmed: self.unconfirmed_offset..end,
        });
        self.unconfirmed_offset = next.end;
        self.current = next;
        self.last_record = None;
        self.buffer.clear();
        Ok(())
    }

    /// The record at `offset`, if it is intact and has the next sequence number.
    fn record_at(&mut self, offset: u64) -> Result<Option<ValidRecord>> {
        let bytes = self.fill(offset, HEADER_BYTES)?;
        let Some(header) = Header::decode(&self.buffer[bytes], self.current.salt, offset) else {
            return Ok(None);
        };
        // A continuation must lead to a later file, or reading would never end.
        let leads_to_own_file =
            header.kind == Kind::Continued && header.sequence <= self.current.first;
        if header.sequence != self.last.next() || leads_to_own_file {
            return Ok(None);
        }
        let payload = self.fill(offset + HEADER_BYTES as u64, header.payload_bytes as usize)?;
        let is_whole = payload.len() == header.payload_bytes as usize
            && crc32fast::hash(&self.buffer[payload.clone()]) == header.payload_crc;
        Ok(is_whole.then_some(ValidRecord { header, payload }))
    }

    /// Brings `len` bytes at `offset` into the buffer, or as many as the file has. Gives their
    /// range in the buffer.
    fn fill(&mut self, offset: u64, len: usize) -> Result<Range<usize>> {
        let buffer_end = self.buffer_offset + self.buffer.len() as u64;
        let is_buffered = offset >= self.buffer_offset && offset + len as u64 <= buffer_end;
        if !is_buffered {
            self.refill(offset, len)?;
        }
        let start = (offset - self.buffer_offset) as usize;
        Ok(start..self.buffer.len().min(start + len))
    }

    /// Replaces the buffer with at least `len` bytes from `offset`, if the file has that many.
    fn refill(&mut self, offset: u64, len: usize) -> Result<()> {
        let LogFile { file, path, .. } = &self.current;
        let grown_bytes = self.buffer.len() * READ_GROWTH_FACTOR;
        let mut wanted_bytes = len.max(grown_bytes.clamp(MIN_READ_BYTES, MAX_READ_BYTES));
        // A huge length may be damage, so no more is allocated than the file has.
        if wanted_bytes > MAX_READ_BYTES {
            let size_bytes = file.size_bytes().map_err(failed("read", path))?;
            wanted_bytes = size_bytes.saturating_sub(offset).min(wanted_bytes as u64) as usize;
        }
        // The buffer is taken out, so that an error leaves it empty and not half overwritten.
        let mut buffer = std::mem::take(&mut self.buffer);
        let missing_bytes = wanted_bytes.saturating_sub(buffer.len());
        buffer
            .try_reserve_exact(missing_bytes)
            .map_err(|cause| failed("read", path)(cause.into()))?;
        buffer.resize(wanted_bytes, 0);
        let read_bytes = read_at(&**file, path, &mut buffer, offset)?;
        buffer.truncate(read_bytes);
        self.buffer = buffer;
        self.buffer_offset = offset;
        Ok(())
    }

    /// Looks for evidence that the log once went on beyond where reading has stopped, and describes
    /// it.
    fn evidence_of_damage(&mut self) -> Result<Option<&'static str>> {
        if self.synced > self.last {
            return Ok(Some(
                "a batch that was durable is missing or fails its checksum",
            ));
        }
        // A reader that polls comes here again and again, mostly with nothing new to search.
        let metadata = self
            .current
            .file
            .metadata()
            .map_err(failed("read", &self.current.path))?;
        if self.last_clean_search == Some(metadata) && self.ends_in_zeros()? {
            return Ok(None);
        }
        if self.later_record_shows_sync(metadata.size_bytes)? {
            return Ok(Some(
                "a batch fails its checksum, and a later record shows that it was durable",
            ));
        }
        if self.later_file_has_records()? {
            return Ok(Some(
                "the log breaks off here, yet a later file goes on with it",
            ));
        }
        self.last_clean_search = Some(metadata);
        Ok(None)
    }

    /// Whether nothing has been written where the next record belongs.
    fn ends_in_zeros(&mut self) -> Result<bool> {
        let bytes = self.fill(self.current.end, HEADER_BYTES)?;
        Ok(is_zero(&self.buffer[bytes]))
    }

    /// Searches the rest of the file for a record which says that the missing batch was durable.
    fn later_record_shows_sync(&mut self, size_bytes: u64) -> Result<bool> {
        // Reads overlap by a header, so that each header lies whole in one read.
        for start in (self.current.end..size_bytes).step_by(MAX_READ_BYTES - HEADER_BYTES) {
            let len = (size_bytes - start).min(MAX_READ_BYTES as u64);
            let range = self.fill(start, len as usize)?;
            let bytes = &self.buffer[range];
            for (number, chunk) in bytes.chunks(ZERO_CHUNK_BYTES).enumerate() {
                // No header starts with a zero.
                if is_zero(chunk) {
                    continue;
                }
                let chunk_start = number * ZERO_CHUNK_BYTES;
                for index in chunk_start..chunk_start + chunk.len() {
                    let header =
                        Header::decode(&bytes[index..], self.current.salt, start + index as u64);
                    if header.is_some_and(|header| header.synced > self.last) {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }

    /// A file gets its first record only after the previous file is durable to its end. So a record
    /// in a later file shows that the current file cannot have a torn tail.
    fn later_file_has_records(&self) -> Result<bool> {
        for name in self.dir.list().map_err(failed("list", self.dir.path()))? {
            if parse_file_name(&name).is_none_or(|first| first <= self.current.first) {
                continue;
            }
            let file = self
                .dir
                .metadata(&name)
                .map_err(failed("read", &self.dir.path().join(&name)))?;
            if file.is_some_and(|file| file.size_bytes > FILE_HEADER_BYTES as u64) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Makes what was read durable, cuts off what follows, and gives a writer that appends there.
    /// [`Self::next_batch`] must have reached the end, and the caller must have locked the
    /// directory.
    pub fn into_writer(mut self) -> Result<LogWriter> {
        for Finished { first, unconfirmed } in std::mem::take(&mut self.finished) {
            self.make_durable(first, unconfirmed)?;
        }
        let last_file = self.make_durable(
            self.current.first,
            self.unconfirmed_offset..self.current.end,
        )?;
        Ok(LogWriter::resume(self.dir, last_file, self.last))
    }

    /// Opens a file for writing, and makes it end durably where `unconfirmed` does.
    fn make_durable(&mut self, first: Sequence, unconfirmed: Range<u64>) -> Result<LogFile> {
        let mut log = LogFile::open(&*self.dir, first, Access::Write)?;
        log.end = unconfirmed.end;
        let rewrite = || {
            // After a failed sync, the cache may show bytes that the disk lacks and will never be
            // sent. Writing them again, and cutting the file even if it looks right, makes the sync
            // count.
            for offset in unconfirmed.step_by(MAX_READ_BYTES) {
                let chunk_bytes = (log.end - offset).min(MAX_READ_BYTES as u64);
                self.buffer.resize(chunk_bytes as usize, 0);
                let read_bytes = log.file.read_at(&mut self.buffer, offset)?;
                if read_bytes < self.buffer.len() {
                    return Err(ErrorKind::UnexpectedEof.into());
                }
                log.file.write_at(&self.buffer, offset)?;
            }
            log.file.truncate(log.end)?;
            log.file.sync()
        };
        rewrite().map_err(failed("recover", &log.path))?;
        Ok(log)
    }
}

/// The loop has no early exit, so that the compiler vectorizes it.
fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |all, byte| all | byte) == 0
}
