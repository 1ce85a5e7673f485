//! Reads an index as it is at one moment, without a lock, while a writer may be changing it.
//!
//! A writer removes files once it has a new manifest, and an operator removes a folder once another
//! has its path. So every file is opened or read before any slow work is done. A failure counts
//! only if the folder and its manifest are still the same afterwards. Otherwise the capture starts
//! again.

use tillite_wal::LogReader;

use super::disk::{Folder, ManifestHead};
use super::replay::{LoggedBatch, open_log, remaining_batches};
use crate::Result;
use crate::core::Manifest;

/// An index at one moment, held so that no writer can take it away. `T` holds the open segments.
pub(crate) struct Captured<T> {
    pub folder: Folder,
    pub manifest_head: ManifestHead,
    pub manifest: Manifest,
    pub segments: T,
    pub batches: Vec<LoggedBatch>,
    /// It stands after the last of the batches.
    pub log: LogReader,
}

pub(crate) fn capture<T>(
    open_folder: impl Fn() -> Result<Folder>,
    open_segments: impl Fn(&Folder, &Manifest) -> Result<T>,
) -> Result<Captured<T>> {
    let read = |folder: &Folder, manifest_bytes: &[u8]| {
        let manifest = folder.decode_manifest(manifest_bytes)?;
        let mut log = open_log(folder, &manifest)?;
        let segments = open_segments(folder, &manifest)?;
        let batches = remaining_batches(&mut log)?;
        let manifest_head = ManifestHead::of(manifest_bytes);
        Ok(Captured {
            folder: folder.clone(),
            manifest_head,
            manifest,
            segments,
            batches,
            log,
        })
    };
    let mut folder = open_folder()?;
    loop {
        let manifest_bytes = folder.read_manifest();
        let outcome = manifest_bytes
            .clone()
            .and_then(|bytes| read(&folder, &bytes));
        if outcome.is_ok() {
            return outcome;
        }
        let folder_now = open_folder()?;
        let is_unchanged =
            folder_now.is_same_as(&folder) && folder_now.read_manifest()? == manifest_bytes?;
        if is_unchanged {
            return outcome;
        }
        folder = folder_now;
    }
}
