//! Follows an index without writing to it.

use std::fmt;
use std::path::Path;

use parking_lot::{Mutex, RwLock};
use tillite_wal::LogReader;

use super::disk::{Files, Folder, Location, ManifestHead};
use super::options::Options;
use super::recovery::{Logged, next_batch, open_log};
use super::stats::Stats;
use crate::core::{Core, Manifest, Settings};
use crate::snapshot::SharedObject;
use crate::{Result, Snapshot};

/// An index, open for searching only: beside a writer in another process, or in a read-only folder.
///
/// It sees what was in the log when it was opened or last refreshed. That can include a batch whose writer is
/// still waiting for its sync. It follows its path: after another index has been moved there, a refresh gives that.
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

struct Followed {
    folder: Folder,
    /// `None` if the core may be out of step with the log.
    manifest: Option<ManifestHead>,
    core: Core<SharedObject>,
    log: LogReader,
}

/// An index at one moment, held so that no writer can take it away.
pub(crate) struct Captured<T> {
    folder: Folder,
    head: ManifestHead,
    pub manifest: Manifest,
    pub segments: T,
    pub batches: Vec<Logged>,
    log: LogReader,
}

/// A writer removes files once it has a new manifest, and an operator removes a folder once another has its path.
/// So everything is opened or read before any slow work. A failure counts only if the folder and its manifest are
/// still the same afterwards.
pub(crate) fn capture<T>(
    open_folder: impl Fn() -> Result<Folder>,
    open_segments: impl Fn(&Folder, &Manifest) -> Result<T>,
) -> Result<Captured<T>> {
    let read = |folder: &Folder, bytes: &[u8]| {
        let manifest = folder.decode_manifest(bytes)?;
        let mut log = open_log(folder, &manifest)?;
        let segments = open_segments(folder, &manifest)?;
        let batches = read_batches(&mut log)?;
        Ok(Captured {
            folder: folder.clone(),
            head: ManifestHead::of(bytes),
            manifest,
            segments,
            batches,
            log,
        })
    };
    let mut folder = open_folder()?;
    loop {
        let bytes = folder.read_manifest();
        let outcome = bytes.clone().and_then(|bytes| read(&folder, &bytes));
        if outcome.is_ok() {
            return outcome;
        }
        let present = open_folder()?;
        if present.dir.id() == folder.dir.id() && present.read_manifest()? == bytes? {
            return outcome;
        }
        folder = present;
    }
}

fn read_batches(log: &mut LogReader) -> Result<Vec<Logged>> {
    std::iter::from_fn(|| next_batch(log).transpose()).collect()
}

impl Followed {
    fn load(location: &Location, settings: &Settings, earlier: Option<&Self>) -> Result<Self> {
        let same_folder =
            |folder: &Folder| earlier.filter(|earlier| earlier.folder.dir.id() == folder.dir.id());
        // Mapped segments keep their folder open, so they had better all share one descriptor of it.
        let open_folder = || {
            let folder = location.open()?;
            Ok(same_folder(&folder).map_or(folder, |earlier| earlier.folder.clone()))
        };
        let open_segments = |folder: &Folder, manifest: &Manifest| {
            let earlier_core = same_folder(folder).map(|earlier| &earlier.core);
            Core::from_manifest(
                manifest.clone(),
                &Files::new(folder.clone(), settings),
                settings,
                earlier_core,
            )
        };
        let Captured { folder, head, segments: mut core, batches, log, .. } =
            capture(open_folder, open_segments)?;
        batches.into_iter().try_for_each(|batch| batch.apply_to(&mut core))?;
        Ok(Self { folder, manifest: Some(head), core, log })
    }

    /// Applies what is new in the log, and says whether that is all that has changed.
    fn catch_up(&mut self, location: &Location) -> Result<bool> {
        let is_same_index = location.open()?.dir.id() == self.folder.dir.id()
            && self.manifest == Some(self.folder.read_manifest_head()?)
            && self.log.is_current()?;
        if is_same_index {
            read_batches(&mut self.log)?.into_iter().try_for_each(|batch| batch.apply_to(&mut self.core))?;
        }
        Ok(is_same_index)
    }
}

impl Reader {
    /// Opens the index in the folder `path`. For one with its own analyzer, use [`Options::open_reader`].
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

    /// Catches up with the writer, and gives a snapshot. If nothing has changed, that takes a few system calls.
    ///
    /// If the index is damaged or gone, this is an error, and [`snapshot`](Self::snapshot) stays as it was.
    pub fn refresh(&self) -> Result<Snapshot> {
        let mut followed = self.followed.lock();
        // Whatever went wrong, loading afresh either gets past it or names it.
        if !followed.catch_up(&self.location).unwrap_or(false) {
            followed.manifest = None;
            *followed = Followed::load(&self.location, &self.settings, Some(&followed))?;
        }
        let snapshot = followed.core.snapshot();
        let _old = std::mem::replace(&mut *self.snapshot.write(), snapshot.clone());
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
        out.debug_tuple("Reader").field(&self.location.path).finish()
    }
}
