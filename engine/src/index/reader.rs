//! Follows an index without writing to it.

use std::fmt;
use std::path::Path;

use parking_lot::{Mutex, RwLock};
use tillite_wal::LogReader;

use super::capture::capture;
use super::disk::{Files, Folder, Location, ManifestHead};
use super::replay::remaining_batches;
use super::{Options, Stats};
use crate::core::{Core, Manifest, Settings};
use crate::snapshot::SharedObject;
use crate::{Result, Snapshot};

/// An index, open for searching only: beside a writer in another process, or in a read-only folder.
///
/// It sees what was in the log when it was opened or last refreshed. That can include a batch whose
/// writer is still waiting for its sync. It follows its path: after another index has been moved
/// there, a refresh gives that.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// let index = tillite::Index::open(&dir)?;
/// let reader = tillite::Reader::open(&dir)?;
/// index.put(1, tillite::Document::new().text("body", "granite"))?;
/// assert_eq!(reader.refresh()?.count("granite")?, 1);
/// # Ok::<(), tillite::Error>(())
/// ```
pub struct Reader {
    location: Location,
    settings: Settings,
    followed: Mutex<Followed>,
    snapshot: RwLock<Snapshot>,
}

/// The index as far as it has been read.
struct Followed {
    folder: Folder,
    /// `None` if the core may be out of step with the log.
    manifest_head: Option<ManifestHead>,
    core: Core<SharedObject>,
    log: LogReader,
}

impl Followed {
    /// The segments that `earlier` has open are not opened again.
    fn load(location: &Location, settings: &Settings, earlier: Option<&Self>) -> Result<Self> {
        let earlier_in =
            |folder: &Folder| earlier.filter(|earlier| earlier.folder.is_same_as(folder));
        // A mapped segment keeps its folder open, so all of them should share one descriptor of it.
        let open_folder = || {
            let folder = location.open()?;
            Ok(earlier_in(&folder).map_or(folder, |earlier| earlier.folder.clone()))
        };
        let open_core = |folder: &Folder, manifest: &Manifest| {
            let files = Files::new(folder.clone(), settings);
            let earlier_core = earlier_in(folder).map(|earlier| &earlier.core);
            Core::from_manifest(manifest.clone(), &files, settings, earlier_core)
        };
        let captured = capture(open_folder, open_core)?;
        let mut core = captured.segments;
        for batch in captured.batches {
            batch.apply_to(&mut core)?;
        }
        Ok(Self {
            folder: captured.folder,
            manifest_head: Some(captured.manifest_head),
            core,
            log: captured.log,
        })
    }

    /// Applies what is new in the log, and says whether that is all that has changed.
    fn catch_up(&mut self, location: &Location) -> Result<bool> {
        let is_same_index = location.open()?.is_same_as(&self.folder)
            && self.manifest_head == Some(self.folder.read_manifest_head()?)
            && self.log.is_current()?;
        if is_same_index {
            for batch in remaining_batches(&mut self.log)? {
                batch.apply_to(&mut self.core)?;
            }
        }
        Ok(is_same_index)
    }
}

impl Reader {
    /// Opens the index in the folder `path`. For one with its own analyzer, use
    /// [`Options::open_reader`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open_reader(path)
    }

    pub(crate) fn load(location: Location, settings: Settings) -> Result<Self> {
        let followed = Followed::load(&location, &settings, None)?;
        Ok(Self {
            location,
            settings,
            snapshot: RwLock::new(followed.core.snapshot()),
            followed: Mutex::new(followed),
        })
    }

    /// The index as it was at the last refresh.
    pub fn snapshot(&self) -> Snapshot {
        self.snapshot.read().clone()
    }

    /// Catches up with the writer, and gives a snapshot. If nothing has changed, that takes a few
    /// system calls.
    ///
    /// If the index is damaged or gone, this is an error, and [`snapshot`](Self::snapshot) stays as
    /// it was.
    pub fn refresh(&self) -> Result<Snapshot> {
        let mut followed = self.followed.lock();
        // After an error, loading afresh either gets past the cause or reports it.
        let has_caught_up = followed.catch_up(&self.location).unwrap_or(false);
        if !has_caught_up {
            followed.manifest_head = None;
            *followed = Followed::load(&self.location, &self.settings, Some(&followed))?;
        }
        let snapshot = followed.core.snapshot();
        let old = std::mem::replace(&mut *self.snapshot.write(), snapshot.clone());
        // It may be the last user of a shard, which is slow to free. The lock is released by now.
        drop(old);
        Ok(snapshot)
    }

    /// Sizes. The counters, which belong to a writer, are zero.
    pub fn stats(&self) -> Result<Stats> {
        let followed = self.followed.lock();
        Stats::of_folder(&followed.folder, followed.core.shard_bytes())
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Reader")
            .field(&self.location.path)
            .finish()
    }
}
