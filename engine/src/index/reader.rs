//! Follows an index without writing to it.

use std::fmt;
use std::path::Path;

use parking_lot::{Mutex, RwLock};
use tillite_vfs::Access;
use tillite_wal::LogReader;

use super::files::Files;
use super::folder::Folder;
use super::recovery::{Logged, next_batch, open_log};
use super::{Options, Stats};
use crate::embed::manifest::Manifest;
use crate::embed::{Core, Settings, SharedObject};
use crate::{Error, Result, Snapshot};

/// A manifest's checksum, batch numbers and more lie within this many bytes.
const HEAD_BYTES: usize = 64;

/// An index, open for searching only: beside a writer in another process, or in a read-only folder.
///
/// It sees what was in the log when it was opened or last refreshed. That can include a batch whose writer is
/// still waiting for its sync.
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
    files: Files,
    settings: Settings,
    followed: Mutex<Followed>,
    snapshot: RwLock<Snapshot>,
}

struct Followed {
    /// The start of the manifest. Empty if the core may be out of step with the log.
    head: Vec<u8>,
    core: Core<SharedObject>,
    log: LogReader,
}

/// An index at one moment, held so that no writer can take it away.
pub(super) struct Captured<T> {
    head: Vec<u8>,
    pub manifest: Manifest,
    pub segments: T,
    pub batches: Vec<Logged>,
    log: LogReader,
}

/// A writer removes files once it has a new manifest. So everything is opened or read before any slow work,
/// and a failure counts only if the manifest is still the same afterwards.
pub(super) fn capture<T>(
    folder: &Folder,
    open_segments: impl Fn(&Manifest) -> Result<T>,
) -> Result<Captured<T>> {
    let mut bytes = folder.read_manifest()?;
    loop {
        let attempt = || {
            let manifest = folder.decode_manifest(&bytes)?;
            let mut log = open_log(folder, &manifest, Access::Read)?;
            let segments = open_segments(&manifest)?;
            let batches =
                std::iter::from_fn(|| next_batch(&mut log, true).transpose()).collect::<Result<_>>()?;
            Ok(Captured {
                head: bytes[..bytes.len().min(HEAD_BYTES)].into(),
                manifest,
                segments,
                batches,
                log,
            })
        };
        let outcome: Result<_> = attempt();
        if outcome.is_ok() || std::mem::replace(&mut bytes, folder.read_manifest()?) == bytes {
            return outcome;
        }
    }
}

impl Followed {
    fn load(files: &Files, settings: &Settings, earlier: Option<&Core<SharedObject>>) -> Result<Self> {
        let open = |manifest: &Manifest| Core::from_manifest(manifest.clone(), files, settings, earlier);
        let Captured { head, segments: mut core, batches, log, .. } = capture(&files.folder, open)?;
        batches.into_iter().try_for_each(|batch| batch.apply_to(&mut core))?;
        Ok(Self { head, core, log })
    }

    /// Applies what is new in the log, and says whether that is all that has changed.
    fn catch_up(&mut self, folder: &Folder) -> Result<bool> {
        let (path, mut head) = (folder.manifest_path(), [0; HEAD_BYTES]);
        let read = folder.fs.open(&path, Access::Read).and_then(|file| file.read_at(&mut head, 0));
        if head[..read.map_err(Error::on_file("read", &path))?] != self.head || !self.log.is_current()? {
            return Ok(false);
        }
        let batches = std::iter::from_fn(|| next_batch(&mut self.log, false).transpose())
            .collect::<Result<Vec<_>>>()?;
        batches.into_iter().try_for_each(|batch| batch.apply_to(&mut self.core))?;
        Ok(true)
    }
}

impl Reader {
    /// Opens the index in the folder `path`. For one with its own analyzer, use [`Options::open_reader`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open_reader(path)
    }

    pub(super) fn load(folder: Folder, settings: Settings) -> Result<Self> {
        let files = Files::new(folder);
        let followed = Followed::load(&files, &settings, None)?;
        Ok(Self {
            files,
            settings,
            snapshot: RwLock::new(followed.core.snapshot()),
            followed: Mutex::new(followed),
        })
    }

    /// The index as it was at the last refresh.
    pub fn snapshot(&self) -> Snapshot {
        self.snapshot.read().clone()
    }

    /// Catches up with the writer, and gives a snapshot. If nothing has changed, that takes three small reads.
    pub fn refresh(&self) -> Result<Snapshot> {
        let mut followed = self.followed.lock();
        // Whatever went wrong, loading afresh either gets past it or names it.
        if !followed.catch_up(&self.files.folder).unwrap_or(false) {
            followed.head.clear();
            *followed = Followed::load(&self.files, &self.settings, Some(&followed.core))?;
        }
        let snapshot = followed.core.snapshot();
        let _old = std::mem::replace(&mut *self.snapshot.write(), snapshot.clone());
        Ok(snapshot)
    }

    /// Sizes. The counters, which belong to a writer, are zero.
    pub fn stats(&self) -> Result<Stats> {
        let shard_bytes = self.followed.lock().core.shard_bytes();
        Stats::of_folder(&self.files.folder, shard_bytes)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Reader").field(&self.files.folder.path).finish()
    }
}
