//! An index's open folder: the names of its files, its lock and its manifest.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use tillite_vfs::{Access, Directory, Lock};
use tillite_wal::{EMPTY_FILE_BYTES, Sequence};

use crate::core::Manifest;
use crate::snapshot::ObjectId;
use crate::{Error, Result};

pub(crate) const MANIFEST: &str = "manifest";
const NEXT_MANIFEST: &str = "manifest.next";

/// A manifest's checksum lies within this many bytes, so they tell it from any other manifest.
const MANIFEST_HEAD_BYTES: usize = 64;

/// The first bytes of a manifest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ManifestHead(Vec<u8>);

impl ManifestHead {
    pub fn of(manifest: &[u8]) -> Self {
        Self(manifest[..manifest.len().min(MANIFEST_HEAD_BYTES)].into())
    }
}

pub(crate) fn segment_name(id: ObjectId) -> String {
    format!("{id}.segment")
}

/// Only the very name that [`segment_name`] gives counts, so that no other file is ever swept.
fn parse_segment_name(name: &str) -> Option<ObjectId> {
    let digits = name.strip_suffix(".segment")?;
    let id = ObjectId(u128::from_str_radix(digits, 16).ok()?);
    (segment_name(id) == name).then_some(id)
}

/// What a name in the folder stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    Manifest,
    NextManifest,
    NextLog,
    Lock,
    Reserve,
    Segment(ObjectId),
    Log(Sequence),
    Foreign,
}

impl Entry {
    fn of(name: &str) -> Self {
        match name {
            MANIFEST => Self::Manifest,
            NEXT_MANIFEST => Self::NextManifest,
            tillite_wal::NEXT_FILE_NAME => Self::NextLog,
            tillite_vfs::LOCK_FILE_NAME => Self::Lock,
            tillite_vfs::RESERVE_FILE_NAME => Self::Reserve,
            _ => match (parse_segment_name(name), tillite_wal::parse_file_name(name)) {
                (Some(id), _) => Self::Segment(id),
                (None, Some(first)) => Self::Log(first),
                (None, None) => Self::Foreign,
            },
        }
    }

    /// Whether it has some of the index's contents, or is on its way to that.
    pub fn holds_data(self) -> bool {
        !matches!(self, Self::Lock | Self::Reserve | Self::Foreign)
    }
}

/// It stays the same folder when it is moved, or when another takes its path.
#[derive(Clone)]
pub(crate) struct Folder {
    pub dir: Arc<dyn Directory>,
    /// How many of its segments hold a file descriptor.
    pub held_descriptors: Arc<AtomicUsize>,
}

impl Folder {
    pub fn new(dir: Arc<dyn Directory>) -> Self {
        Self {
            dir,
            held_descriptors: Arc::default(),
        }
    }

    /// The path that it was opened by, for messages.
    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.dir.id() == other.dir.id()
    }

    /// The path of a file, for messages.
    pub fn path_of(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    /// Says what was being done to which file.
    pub fn failed<'a>(
        &'a self,
        action: &'static str,
        name: &'a str,
    ) -> impl FnOnce(io::Error) -> Error + 'a {
        move |cause| Error::io(action, self.path_of(name).display(), cause)
    }

    pub fn not_an_index(&self, cause: &'static str) -> Error {
        Error::NotAnIndex {
            path: self.path().into(),
            cause,
        }
    }

    pub fn locked(&self) -> Error {
        Error::Locked {
            path: self.path().into(),
        }
    }

    /// What each name in it stands for.
    pub fn list(&self) -> Result<Vec<(Entry, String)>> {
        let names = self
            .dir
            .list()
            .map_err(Error::on_file("list", self.path()))?;
        Ok(names
            .into_iter()
            .map(|name| (Entry::of(&name), name))
            .collect())
    }

    /// The size of a file, which is 0 if it has just been removed.
    pub fn size_bytes(&self, name: &str) -> Result<u64> {
        let metadata = self.dir.metadata(name).map_err(self.failed("read", name))?;
        Ok(metadata.map_or(0, |file| file.size_bytes))
    }

    pub fn lock(&self) -> Result<Box<dyn Lock>> {
        let lock = self
            .dir
            .try_lock()
            .map_err(self.failed("lock", tillite_vfs::LOCK_FILE_NAME))?;
        lock.ok_or_else(|| self.locked())
    }

    /// Makes the names in the folder durable.
    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        self.dir.sync().map_err(Error::on_file("sync", self.path()))
    }

    /// The manifest's bytes. Without one, the folder is not an index, unless it has data: then that
    /// is damage.
    pub fn read_manifest(&self) -> Result<Vec<u8>> {
        let read = || {
            let file = self.dir.open(MANIFEST, Access::Read)?;
            file.read_all()
                .map_err(|error| tillite_vfs::locate_read_error(&*file, 0..u64::MAX, error))
        };
        match read() {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            outcome => return outcome.map_err(self.failed("read", MANIFEST)),
        }
        let mut has_data = false;
        for (entry, name) in self.list()? {
            has_data |= match entry {
                Entry::Log(Sequence(1)) => self.size_bytes(&name)? > EMPTY_FILE_BYTES,
                Entry::Log(_) | Entry::Segment(_) => true,
                _ => false,
            };
        }
        // A writer may have created the index since the first look.
        read().map_err(|error| match error.kind() {
            ErrorKind::NotFound if has_data => Error::Damaged {
                object: self.path_of(MANIFEST).display().to_string(),
                offset: 0,
                cause: "the manifest is missing",
            },
            ErrorKind::NotFound => self.not_an_index("the folder has no manifest"),
            _ => self.failed("read", MANIFEST)(error),
        })
    }

    pub fn read_manifest_head(&self) -> Result<ManifestHead> {
        let mut head = [0; MANIFEST_HEAD_BYTES];
        let read = self
            .dir
            .open(MANIFEST, Access::Read)
            .and_then(|file| file.read_at(&mut head, 0));
        let len = read.map_err(self.failed("read", MANIFEST))?;
        Ok(ManifestHead::of(&head[..len]))
    }

    pub fn decode_manifest(&self, bytes: &[u8]) -> Result<Manifest> {
        Manifest::decode(bytes, &self.path_of(MANIFEST).display().to_string())
    }

    /// After an error, a crash may leave either this manifest or the one before.
    pub fn write_manifest(&self, manifest: &[u8]) -> Result<()> {
        let write = || {
            let file = self.dir.open(NEXT_MANIFEST, Access::Create)?;
            file.write_at(manifest, 0)?;
            file.sync()?;
            self.dir.rename(NEXT_MANIFEST, MANIFEST)
        };
        if let Err(error) = write() {
            self.remove(NEXT_MANIFEST);
            return Err(self.failed("write", NEXT_MANIFEST)(error));
        }
        self.sync()
    }

    /// A failure only wastes space, until the next sweep.
    pub fn remove(&self, name: &str) {
        match self.dir.remove(name) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                log::warn!("cannot remove {}: {error}", self.path_of(name).display());
            }
            _ => {}
        }
    }

    /// Removes those of `entries` that neither `manifest`, which is durable, nor `wanted` has a use
    /// for.
    pub fn sweep(&self, entries: &[(Entry, String)], manifest: &Manifest, wanted: &[ObjectId]) {
        for (entry, name) in entries {
            let is_garbage = match *entry {
                Entry::Segment(id) => {
                    !wanted.contains(&id) && manifest.segments.iter().all(|listed| listed.id != id)
                }
                Entry::Log(first) => first.0 <= manifest.flushed,
                Entry::NextManifest => true,
                // A writer may be rotating the log just now. The next rotation uses a leftover up.
                Entry::NextLog => false,
                Entry::Manifest | Entry::Lock | Entry::Reserve | Entry::Foreign => false,
            };
            if is_garbage {
                self.remove(name);
            }
        }
    }
}
