//! Reads batches from the log and applies them again, for a writer, a reader or a repair.

use std::sync::Arc;

use tillite_segment_format::memory;
use tillite_wal::{LogReader, Sequence};

use super::disk::Folder;
use crate::core::{Core, Manifest};
use crate::snapshot::SharedObject;
use crate::{Batch, Error, Result};

/// Opens the log after the last batch that `manifest` holds.
pub(crate) fn open_log(folder: &Folder, manifest: &Manifest) -> Result<LogReader> {
    let flushed = Sequence(manifest.flushed);
    let confirmed = Sequence(manifest.synced);
    Ok(LogReader::open(
        Arc::clone(&folder.dir),
        flushed,
        confirmed,
    )?)
}

/// A batch from the log.
pub(crate) struct LoggedBatch {
    pub batch: Batch,
    /// What to report if the index refuses the batch. It names the batch's file and offset.
    error_if_refused: Error,
}

/// Whether a batch failed because of what it holds, and not because of the storage or the memory.
pub(crate) fn is_refusal(error: &Error) -> bool {
    matches!(error, Error::Invalid { .. } | Error::LimitExceeded { .. })
}

impl LoggedBatch {
    /// Only batches that are sure to apply are logged, so a batch that is refused is damage.
    pub fn apply_to(self, core: &mut Core<SharedObject>) -> Result<()> {
        match core.apply(self.batch) {
            Ok(_) => Ok(()),
            Err(error) if is_refusal(&error) => Err(self.error_if_refused),
            Err(error) => Err(error),
        }
    }
}

/// The next batch, or `None` at the log's present end.
pub(crate) fn next_batch(log: &mut LogReader) -> Result<Option<LoggedBatch>> {
    let Some(bytes) = log.next_batch()? else {
        return Ok(None);
    };
    memory::require(bytes.len())?;
    // A batch does not know where it is stored, so its errors get that from the log.
    match Batch::from_bytes(bytes.into()) {
        Ok(batch) => {
            let error_if_refused = log.damaged("a batch does not fit the index").into();
            Ok(Some(LoggedBatch {
                batch,
                error_if_refused,
            }))
        }
        Err(Error::Damaged { cause, .. }) => Err(log.damaged(cause).into()),
        Err(Error::NewerFormat {
            found, supported, ..
        }) => Err(Error::NewerFormat {
            object: log.path().display().to_string(),
            found,
            supported,
        }),
        Err(error) => Err(error),
    }
}

/// All batches up to the log's present end.
pub(crate) fn remaining_batches(log: &mut LogReader) -> Result<Vec<LoggedBatch>> {
    let mut batches = Vec::new();
    while let Some(batch) = next_batch(log)? {
        batches.push(batch);
    }
    Ok(batches)
}
