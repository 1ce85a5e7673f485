//! Disk space that is held back, so that deleting works on a full disk.
//!
//! Freeing space takes space first: for a new manifest, for a new log file, and for the segment
//! that lets the old log go. A write that adds documents is refused unless the reserve covers all
//! of that. Whatever frees space may draw on the reserve, and fills it again afterwards.

use std::io;

use parking_lot::Mutex;
use tillite_vfs::RESERVE_FILE_NAME;

use super::folder::Folder;
use crate::{Error, Result};

/// The unit in which file systems commonly hand out space.
const BLOCK_BYTES: u64 = 4096;
/// For a small file, or for one that ends in the middle of a block.
const SMALL_FILE_BYTES: u64 = 4 * BLOCK_BYTES;
/// For batches that only delete.
const DELETES_BYTES: u64 = 8 * BLOCK_BYTES;
/// The reserve grows to the needed size plus that size divided by this, so that few writes have to
/// resize it.
const HEADROOM_DIVISOR: u64 = 4;

/// What the reserve has to cover.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    /// The size of the manifest, if every document were deleted.
    pub manifest_bytes: u64,
    /// The size of the segments that the shards would become.
    pub flush_bytes: u64,
}

impl Needs {
    /// What a flush must leave, with its new log file: room to publish it.
    pub fn beyond_flush(self) -> u64 {
        SMALL_FILE_BYTES + self.manifest_bytes
    }

    /// What a batch of deletions must leave: room to flush it. A segment's footer repeats much of
    /// the manifest.
    pub fn beyond_deletes(self) -> u64 {
        self.beyond_flush() + SMALL_FILE_BYTES + self.flush_bytes + self.manifest_bytes
    }

    pub fn total(self) -> u64 {
        self.beyond_deletes() + DELETES_BYTES
    }
}

/// An error that a full disk may have caused.
pub(crate) trait DiskError {
    fn is_storage_full(&self) -> bool;
}

impl DiskError for Error {
    fn is_storage_full(&self) -> bool {
        Error::is_storage_full(self)
    }
}

impl DiskError for io::Error {
    fn is_storage_full(&self) -> bool {
        crate::error::is_storage_full(self)
    }
}

pub(crate) struct Reserve {
    folder: Folder,
    /// Locked while space is drawn and used, so that no other thread of ours takes it back in
    /// between.
    held_bytes: Mutex<u64>,
}

impl Reserve {
    pub fn open(folder: Folder) -> Result<Self> {
        let held_bytes = folder
            .dir
            .reserve_bytes()
            .map_err(folder.failed("read", RESERVE_FILE_NAME))?;
        Ok(Self {
            folder,
            held_bytes: Mutex::new(held_bytes),
        })
    }

    pub fn held_bytes(&self) -> u64 {
        *self.held_bytes.lock()
    }

    /// Makes the reserve hold at least `size_bytes`, or fails.
    pub fn require(&self, size_bytes: u64) -> Result<()> {
        let mut held_bytes = self.held_bytes.lock();
        if *held_bytes >= size_bytes {
            return Ok(());
        }
        match self.resize(&mut held_bytes, size_bytes + size_bytes / HEADROOM_DIVISOR) {
            Err(error) if error.is_storage_full() => self.resize(&mut held_bytes, size_bytes),
            outcome => outcome,
        }
    }

    /// Makes the reserve hold `size_bytes`, or as much of that as the disk has room for.
    pub fn adjust(&self, size_bytes: u64) {
        let mut held_bytes = self.held_bytes.lock();
        let mut step_bytes = size_bytes.saturating_sub(*held_bytes);
        while *held_bytes != size_bytes {
            let next_bytes = size_bytes.min(*held_bytes + step_bytes);
            match self.resize(&mut held_bytes, next_bytes) {
                Ok(()) => {}
                Err(error) if error.is_storage_full() && step_bytes > BLOCK_BYTES => {
                    step_bytes /= 2
                }
                // The next write that adds documents reports it.
                Err(error) => return log::debug!("the reserve is short: {error}"),
            }
        }
    }

    /// Runs `work`. While that fails for lack of space, gives up more of the reserve and runs it
    /// again. `work` needs about `wanted_bytes`, and `kept_bytes` of the reserve stay in any case.
    ///
    /// Space is given up just before it is used, and in small steps, since another program may be
    /// waiting for it.
    pub fn draw_on<E: DiskError>(
        &self,
        wanted_bytes: u64,
        kept_bytes: u64,
        mut work: impl FnMut() -> Result<(), E>,
    ) -> Result<(), E> {
        let lacks_space = |outcome: &Result<(), E>| outcome.as_ref().is_err_and(E::is_storage_full);
        let mut outcome = work();
        if !lacks_space(&outcome) {
            return outcome;
        }
        let mut held_bytes = self.held_bytes.lock();
        let mut step_bytes = wanted_bytes.max(BLOCK_BYTES);
        while lacks_space(&outcome) && *held_bytes > kept_bytes {
            let next_bytes = held_bytes.saturating_sub(step_bytes).max(kept_bytes);
            if self.resize(&mut held_bytes, next_bytes).is_err() {
                break;
            }
            outcome = work();
            step_bytes *= 2;
        }
        outcome
    }

    fn resize(&self, held_bytes: &mut u64, size_bytes: u64) -> Result<()> {
        let resized = self.folder.dir.resize_reserve(size_bytes);
        resized.map_err(self.folder.failed("write", RESERVE_FILE_NAME))?;
        *held_bytes = size_bytes;
        Ok(())
    }
}
