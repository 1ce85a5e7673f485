//! An index's folder: the names of its files, its lock and its manifest.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tillite_vfs::{Access, FileSystem, Lock};
use tillite_wal::{EMPTY_FILE_BYTES, Sequence};

use crate::embed::ObjectId;
use crate::embed::manifest::Manifest;
use crate::{Error, Result};

const MANIFEST: &str = "manifest";
const NEXT_MANIFEST: &str = "manifest.next";
const LOCK: &str = "lock";

/// What a name in the folder stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    Manifest,
    NextManifest,
    NextLog,
    Lock,
    Segment(ObjectId),
    Log(Sequence),
    Foreign,
}

impl Entry {
    fn of(name: &str) -> Self {
        let id = |digits| {
            u128::from_str_radix(digits, 16).ok().map(ObjectId).filter(|id| id.to_string() == digits)
        };
        match name {
            MANIFEST => Self::Manifest,
            NEXT_MANIFEST => Self::NextManifest,
            tillite_wal::NEXT_FILE_NAME => Self::NextLog,
            LOCK => Self::Lock,
            _ => (name.strip_suffix(".segment").and_then(id).map(Self::Segment))
                .or_else(|| tillite_wal::parse_file_name(name).map(Self::Log))
                .unwrap_or(Self::Foreign),
        }
    }
}

#[derive(Clone)]
pub(super) struct Folder {
    pub fs: Arc<dyn FileSystem>,
    pub path: PathBuf,
}

impl Folder {
    /// The path is made absolute, since the host may change its working directory.
    pub fn absolute(fs: Arc<dyn FileSystem>, path: &Path) -> Result<Self> {
        Ok(Self { fs, path: std::path::absolute(path).map_err(Error::on_file("find", path))? })
    }

    pub fn manifest_path(&self) -> PathBuf {
        self.path.join(MANIFEST)
    }

    pub fn segment_path(&self, id: ObjectId) -> PathBuf {
        self.path.join(format!("{id}.segment"))
    }

    fn not_an_index(&self, cause: &'static str) -> Error {
        Error::NotAnIndex { path: self.path.clone(), cause }
    }

    pub fn list(&self) -> Result<Vec<(Entry, PathBuf)>> {
        let names = self.fs.list(&self.path).map_err(|error| match error.kind() {
            ErrorKind::NotFound => self.not_an_index("there is no such folder"),
            ErrorKind::NotADirectory => self.not_an_index("it is a file, and an index is a folder"),
            _ => Error::on_file("list", &self.path)(error),
        })?;
        Ok(names.iter().map(|name| (Entry::of(name), self.path.join(name))).collect())
    }

    /// The size of a file, which is 0 if it has just been removed.
    pub fn size_bytes(&self, path: &Path) -> Result<u64> {
        match self.fs.open(path, Access::Read).and_then(|file| file.size_bytes()) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(0),
            size => size.map_err(Error::on_file("read", path)),
        }
    }

    /// Makes the folder and any above it, unless it is there. It must not hold other people's files.
    pub fn create(&self) -> Result<()> {
        let entries = match self.list() {
            Err(Error::NotAnIndex { .. }) => {
                let is_missing = |dir: &&Path| dir.file_name().is_some() && self.fs.list(dir).is_err();
                let missing: Vec<_> = self.path.ancestors().take_while(is_missing).collect();
                missing
                    .iter()
                    .rev()
                    .try_for_each(|dir| self.fs.create_dir(dir).map_err(Error::on_file("create", dir)))?;
                self.list()?
            }
            listed => listed?,
        };
        let is_harmless = |path: &Path| {
            path.file_name()
                .is_some_and(|name| name == "lost+found" || name.as_encoded_bytes().starts_with(b"."))
        };
        let has_ours = entries.iter().any(|(entry, _)| *entry != Entry::Foreign);
        if has_ours || entries.iter().all(|(_, path)| is_harmless(path)) {
            return Ok(());
        }
        Err(self.not_an_index("the folder holds other files, so choose a new or empty one"))
    }

    pub fn lock(&self) -> Result<Lock> {
        let path = self.path.join(LOCK);
        let lock = self.fs.try_lock(&path).map_err(Error::on_file("lock", &path))?;
        lock.ok_or_else(|| Error::Locked { path: self.path.clone() })
    }

    /// Makes the names in the folder durable.
    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        self.fs.sync_dir(&self.path).map_err(Error::on_file("sync", &self.path))
    }

    /// Makes the folder's own name durable, and those above it, which an earlier attempt may have created.
    pub fn sync_ancestors(&self) -> Result<()> {
        use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
        self.path.ancestors().skip(1).try_for_each(|dir| match self.fs.sync_dir(dir) {
            Err(error)
                if matches!(
                    error.kind(),
                    InvalidInput | PermissionDenied | ReadOnlyFilesystem | Unsupported
                ) =>
            {
                Ok(())
            }
            outcome => outcome.map_err(Error::on_file("sync", dir)),
        })
    }

    /// The manifest's bytes. Without one, the folder is not an index, unless it has data: then that is damage.
    pub fn read_manifest(&self) -> Result<Vec<u8>> {
        let path = self.manifest_path();
        let read = || self.fs.open(&path, Access::Read).and_then(|file| file.read_all());
        match read() {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
            outcome => return outcome.map_err(Error::on_file("read", &path)),
        }
        let mut has_data = false;
        for (entry, file) in self.list()? {
            has_data |= match entry {
                Entry::Log(Sequence(1)) => self.size_bytes(&file)? > EMPTY_FILE_BYTES,
                Entry::Log(_) | Entry::Segment(_) => true,
                _ => false,
            };
        }
        // A writer may have created the index since the first look.
        read().map_err(|error| match error.kind() {
            ErrorKind::NotFound if has_data => Error::Damaged {
                object: path.display().to_string(),
                offset: 0,
                cause: "the manifest is missing",
            },
            ErrorKind::NotFound => self.not_an_index("the folder has no manifest"),
            _ => Error::on_file("read", &path)(error),
        })
    }

    pub fn decode_manifest(&self, bytes: &[u8]) -> Result<Manifest> {
        Manifest::decode(bytes, &self.manifest_path().display().to_string())
    }

    /// After an error, a crash may leave either this manifest or the one before.
    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        let next = self.path.join(NEXT_MANIFEST);
        let write = || {
            let file = self.fs.open(&next, Access::Create)?;
            file.write_at(&manifest.encode(), 0)?;
            file.sync()?;
            self.fs.rename(&next, &self.manifest_path())
        };
        if let Err(error) = write() {
            self.remove(&next);
            return Err(Error::on_file("write", &next)(error));
        }
        self.sync()
    }

    /// A failure only wastes space, until the next sweep.
    pub fn remove(&self, path: &Path) {
        if let Err(error) =
            self.fs.remove(path).or_else(|e| if e.kind() == ErrorKind::NotFound { Ok(()) } else { Err(e) })
        {
            log::warn!("cannot remove {}: {error}", path.display());
        }
    }

    /// Removes those of `entries` that neither `manifest`, which is durable, nor `wanted` has a use for.
    pub fn sweep(&self, entries: &[(Entry, PathBuf)], manifest: &Manifest, wanted: &[ObjectId]) {
        for (entry, path) in entries {
            let is_garbage = match *entry {
                Entry::Segment(id) => {
                    !wanted.contains(&id) && manifest.segments.iter().all(|listed| listed.id != id)
                }
                Entry::Log(first) => first.0 <= manifest.flushed,
                Entry::NextManifest => true,
                // A writer may be rotating the log just now. The next rotation uses a leftover up.
                Entry::NextLog => false,
                Entry::Manifest | Entry::Lock | Entry::Foreign => false,
            };
            if is_garbage {
                self.remove(path);
            }
        }
    }
}
