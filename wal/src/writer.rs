//! Appends to the log. After a failure it writes nothing more until the file's end is known again.

use std::io;
use std::sync::Arc;

use tillite_vfs::Directory;

use crate::error::failed;
use crate::file::LogFile;
use crate::record::{HEADER_BYTES, Header, Kind};
use crate::{Result, Sequence};

/// A sync is quicker where it only overwrites, so a small synced append also writes zeros ahead: as
/// many as the file is long, up to this.
const MAX_PREALLOCATED_BYTES: u64 = 1 << 20;
/// Larger appends gain too little from that to pay for writing everything twice.
const SMALL_APPEND_BYTES: usize = 32 << 10;
/// After a larger append, the buffer shrinks back to this size.
const KEPT_BUFFER_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Health {
    Healthy,
    /// Bytes of a failed append may lie past the end.
    DirtyTail,
    /// Batches whose appends succeeded may be lost, because a sync failed or the file was removed.
    HasHole,
}

/// The writing end of the log.
pub struct LogWriter {
    dir: Arc<dyn Directory>,
    log: LogFile,
    /// How far zeros have been written ahead.
    preallocated_end: u64,
    last: Sequence,
    synced: Sequence,
    health: Health,
    buffer: Vec<u8>,
}

impl LogWriter {
    /// Starts a log whose first batch follows `last`. No other file leads to it.
    pub fn create(dir: Arc<dyn Directory>, last: Sequence) -> Result<Self> {
        let log = LogFile::create(&*dir, last.next())?;
        Ok(Self::resume(dir, log, last))
    }

    /// Everything through `last` is durable, and the file ends there.
    pub(crate) fn resume(dir: Arc<dyn Directory>, log: LogFile, last: Sequence) -> Self {
        Self {
            dir,
            log,
            preallocated_end: 0,
            last,
            synced: last,
            health: Health::Healthy,
            buffer: Vec::new(),
        }
    }

    /// The last batch that was appended.
    pub fn last(&self) -> Sequence {
        self.last
    }

    /// The last batch that is durable.
    pub fn synced(&self) -> Sequence {
        self.synced
    }

    /// Checks whether someone has removed or replaced the file that is being written. If so, the
    /// log has a hole.
    pub fn check_file(&mut self) -> Result<()> {
        if self.log.metadata_in(&*self.dir)?.is_none() {
            log::warn!("{} has been removed or replaced", self.log.path.display());
            self.health = Health::HasHole;
        }
        Ok(())
    }

    /// Whether batches that were appended may be lost, as after a failed sync. The log then refuses
    /// everything: save those batches elsewhere, and [`create`](Self::create) a new log.
    pub fn has_hole(&self) -> bool {
        self.health == Health::HasHole
    }

    /// Appends `batches`, each under 4 GiB, with one write, and syncs if asked. After an error none
    /// of them counts, though a crash just then may keep some.
    pub fn append(&mut self, batches: &[&[u8]], sync: bool) -> Result<()> {
        self.write(Kind::Batch, batches, sync)?;
        self.last.0 += batches.len() as u64;
        if sync {
            self.synced = self.last;
        }
        Ok(())
    }

    /// Makes every appended batch durable.
    pub fn sync(&mut self) -> Result<()> {
        if self.synced < self.last {
            let sync = true;
            self.append(&[], sync)
        } else {
            self.restore_health()
        }
    }

    /// Makes every appended batch durable, and puts later batches in a new file, unless the current
    /// file is empty.
    pub fn rotate(&mut self) -> Result<()> {
        self.restore_health()?;
        if self.last >= self.log.first {
            let next = LogFile::create(&*self.dir, self.last.next())?;
            let sync = true;
            self.write(Kind::Continued, &[&[]], sync)?;
            self.log = next;
            self.preallocated_end = 0;
            // A process may have many logs that are idle from now on.
            self.buffer = Vec::new();
            self.synced = self.last;
        }
        Ok(())
    }

    /// Gives back the space that was written ahead.
    pub fn trim(&mut self) -> Result<()> {
        let has_spare_space = self.preallocated_end > self.log.end;
        self.preallocated_end = 0;
        if has_spare_space {
            self.log
                .file
                .truncate(self.log.end)
                .map_err(failed("truncate", &self.log.path))?;
        }
        Ok(())
    }

    fn write(&mut self, kind: Kind, payloads: &[&[u8]], sync: bool) -> Result<()> {
        self.restore_health()?;
        self.encode_records(kind, payloads)?;
        let start = self.log.end;
        let end = start + self.buffer.len() as u64;

        let mut outcome = self
            .log
            .file
            .write_at(&self.buffer, start)
            .map_err(failed("write", &self.log.path));
        if outcome.is_ok() && sync {
            let is_small = (1..=SMALL_APPEND_BYTES).contains(&self.buffer.len());
            if kind == Kind::Batch && is_small && end > self.preallocated_end {
                self.preallocate(end);
            }
            outcome = self.sync_file();
        }
        if outcome.is_ok() {
            self.log.end = end;
        } else if self.health == Health::Healthy {
            // The tail is cut off at once, so that a refused batch is unlikely to come back after a
            // crash.
            self.health = Health::DirtyTail;
            let restored = self.restore_health();
            if let Err(error) = restored {
                log::warn!("the log stays closed to writes for now: {error}");
            }
        }
        outcome
    }

    /// Replaces the contents of the buffer with a record for each payload.
    fn encode_records(&mut self, kind: Kind, payloads: &[&[u8]]) -> Result<()> {
        let LogFile {
            salt, end: start, ..
        } = self.log;
        self.buffer.clear();
        self.buffer.shrink_to(KEPT_BUFFER_BYTES);
        let size_bytes = payloads
            .iter()
            .map(|payload| HEADER_BYTES + payload.len())
            .sum();
        self.buffer
            .try_reserve_exact(size_bytes)
            .map_err(|cause| failed("write", &self.log.path)(cause.into()))?;
        for (sequence, payload) in (self.last.next().0..).map(Sequence).zip(payloads) {
            let payload_bytes =
                u32::try_from(payload.len()).expect("the engine limits the size of a batch");
            let header = Header {
                kind,
                sequence,
                synced: self.synced,
                payload_bytes,
                payload_crc: crc32fast::hash(payload),
            };
            header.encode(salt, start + self.buffer.len() as u64, &mut self.buffer);
            self.buffer.extend_from_slice(payload);
        }
        Ok(())
    }

    /// Writes zeros from `end` on. A failure costs only speed: the disk may be too full for the
    /// zeros and still take the batch.
    fn preallocate(&mut self, end: u64) {
        let spare = end.min(MAX_PREALLOCATED_BYTES);
        self.preallocated_end = end + spare;
        if let Err(error) = self.log.file.write_at(&vec![0; spare as usize], end) {
            log::debug!("cannot write ahead in {}: {error}", self.log.path.display());
        }
    }

    #[track_caller]
    fn sync_file(&mut self) -> Result<()> {
        let outcome = self.log.file.sync().map_err(failed("sync", &self.log.path));
        // After a failed sync, the system may drop unsynced bytes and still let later syncs
        // succeed. That matters only if they hold a batch whose append has already returned.
        if outcome.is_err() && self.synced < self.last {
            self.health = Health::HasHole;
        }
        outcome
    }

    /// Cuts off what a failed append left behind. Fails if the log has a hole.
    fn restore_health(&mut self) -> Result<()> {
        match self.health {
            Health::Healthy => return Ok(()),
            Health::HasHole => {
                return Err(failed("write", &self.log.path)(io::Error::other(
                    "earlier batches may be lost",
                )));
            }
            Health::DirtyTail => {}
        }
        self.preallocated_end = 0;
        self.log
            .file
            .truncate(self.log.end)
            .map_err(failed("truncate", &self.log.path))?;
        self.sync_file()?;
        self.health = Health::Healthy;
        self.synced = self.last;
        Ok(())
    }
}
