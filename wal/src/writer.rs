//! Appends to the log. After a failure it writes nothing more until the file's end is known again.

use std::io;
use std::sync::Arc;

use tillite_vfs::Directory;

use crate::error::failed;
use crate::file::LogFile;
use crate::record::{HEADER_BYTES, Header, Kind};
use crate::{Result, Sequence};

/// A sync is quicker where it only overwrites, so a small synced append also writes zeros ahead: as many
/// as the file is long, up to this.
const MAX_SPARE_BYTES: u64 = 1 << 20;
/// Larger appends gain too little from that to pay for writing everything twice.
const SMALL_APPEND_BYTES: usize = 32 << 10;
const KEPT_BUFFER_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Health {
    Sound,
    /// Bytes of a failed append may lie past the end.
    RaggedEnd,
    /// Batches whose appends succeeded may be lost, because a sync failed or the file was removed.
    Holed,
}

/// The writing end of the log.
pub struct LogWriter {
    dir: Arc<dyn Directory>,
    log: LogFile,
    /// How far zeros have been written ahead.
    spare_end: u64,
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
            spare_end: 0,
            last,
            synced: last,
            health: Health::Sound,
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

    /// Looks whether someone has removed or replaced the file that is being written. If so, the log has a hole.
    pub fn check_file(&mut self) -> Result<()> {
        if self.log.metadata_in(&*self.dir)?.is_none() {
            log::warn!("{} has been removed or replaced", self.log.path.display());
            self.health = Health::Holed;
        }
        Ok(())
    }

    /// Whether batches that were appended may be lost, as after a failed sync. The log then refuses
    /// everything: save those batches elsewhere, and [`create`](Self::create) a new one.
    pub fn has_hole(&self) -> bool {
        self.health == Health::Holed
    }

    /// Appends `batches`, each under 4 GiB, with one write, and syncs if asked. After an error none of them
    /// counts, though a crash just then may keep some.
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
            self.append(&[], true)
        } else {
            self.heal()
        }
    }

    /// Makes every appended batch durable, and puts later ones in a new file, unless this one is empty.
    pub fn rotate(&mut self) -> Result<()> {
        self.heal()?;
        if self.last >= self.log.first {
            let next = LogFile::create(&*self.dir, self.last.next())?;
            self.write(Kind::Continued, &[&[]], true)?;
            (self.log, self.spare_end, self.synced) = (next, 0, self.last);
        }
        Ok(())
    }

    /// Gives back the space that was written ahead.
    pub fn trim(&mut self) -> Result<()> {
        if std::mem::take(&mut self.spare_end) > self.log.end {
            self.log
                .file
                .truncate(self.log.end)
                .map_err(failed("truncate", &self.log.path))?;
        }
        Ok(())
    }

    fn write(&mut self, kind: Kind, payloads: &[&[u8]], sync: bool) -> Result<()> {
        self.heal()?;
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
        let end = start + self.buffer.len() as u64;

        let mut outcome = self
            .log
            .file
            .write_at(&self.buffer, start)
            .map_err(failed("write", &self.log.path));
        if outcome.is_ok() && sync {
            if kind == Kind::Batch
                && end > self.spare_end
                && (1..=SMALL_APPEND_BYTES).contains(&self.buffer.len())
            {
                self.write_ahead(end);
            }
            outcome = self.sync_file();
        }
        if outcome.is_ok() {
            self.log.end = end;
        } else if self.health == Health::Sound {
            // At once, so that a batch that was refused is unlikely to come back after a crash.
            self.health = Health::RaggedEnd;
            self.heal().unwrap_or_else(|error| {
                log::warn!("the log stays closed to writes for now: {error}")
            });
        }
        outcome
    }

    /// A failure costs only speed: the disk may be too full for the zeros and still take the batch.
    fn write_ahead(&mut self, end: u64) {
        let spare = end.min(MAX_SPARE_BYTES);
        self.spare_end = end + spare;
        if let Err(error) = self.log.file.write_at(&vec![0; spare as usize], end) {
            log::debug!("cannot write ahead in {}: {error}", self.log.path.display());
        }
    }

    #[track_caller]
    fn sync_file(&mut self) -> Result<()> {
        let outcome = self.log.file.sync().map_err(failed("sync", &self.log.path));
        if outcome.is_err() && self.synced < self.last {
            self.health = Health::Holed;
        }
        outcome
    }

    fn heal(&mut self) -> Result<()> {
        match self.health {
            Health::Sound => return Ok(()),
            Health::Holed => {
                return Err(failed("write", &self.log.path)(io::Error::other(
                    "earlier batches may be lost",
                )));
            }
            Health::RaggedEnd => {}
        }
        self.spare_end = 0;
        self.log
            .file
            .truncate(self.log.end)
            .map_err(failed("truncate", &self.log.path))?;
        self.sync_file()?;
        (self.health, self.synced) = (Health::Sound, self.last);
        Ok(())
    }
}
