//! One open index, either read-only or with a [`Writer`].
//!
//! A JSON object becomes a document in [`typing`]. A request's documents and deletes are written in
//! [`changes`], while [`key_locks`] keeps other requests away from their keys.

mod changes;
mod definition;
mod draft;
mod key_locks;
mod typing;
mod update;
mod writer;

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use tillite::{Key, KeyKind, Options, Reader, Snapshot, Stats};

use crate::error::{Error, Result, storage_error};
pub(crate) use changes::{Applied, NewDocument};
pub(crate) use definition::Definition;
pub(crate) use draft::{Action, Change, Effect};
pub(crate) use typing::{Typing, stored_fields};
pub(crate) use update::Update;
pub(crate) use writer::{DocumentCounts, Writer, settings_of};

pub(crate) struct OpenIndex {
    access: Access,
    folder: Folder,
}

enum Access {
    Reader(Box<Reader>),
    Writer(Box<Writer>),
}

/// The identity of an index's folder.
struct Folder {
    inode: u64,
    /// While the folder is held open, no other folder can get its inode.
    _handle: File,
}

impl Folder {
    fn open(path: &Path) -> Result<Self> {
        let handle = File::open(path).map_err(storage_error("open", path))?;
        let metadata = handle.metadata().map_err(storage_error("open", path))?;
        Ok(Self {
            inode: metadata.ino(),
            _handle: handle,
        })
    }
}

pub(crate) struct Status {
    pub snapshot: Snapshot,
    pub stats: Stats,
    pub counts: DocumentCounts,
}

/// The key that `text` stands for in an index with keys of `kind`.
pub(crate) fn parse_key(kind: Option<KeyKind>, text: &str) -> Key {
    // Only an integer's usual spelling counts, so that `007` and `7` are never the same document.
    if kind == Some(KeyKind::Integer)
        && let Ok(number) = text.parse::<i64>()
        && number.to_string() == text
    {
        return Key::Integer(number);
    }
    text.into()
}

impl OpenIndex {
    pub fn for_reading(options: &Options, path: &Path) -> Result<Self> {
        let folder = Folder::open(path)?;
        let access = Access::Reader(Box::new(options.open_reader(path)?));
        Ok(Self { access, folder })
    }

    pub fn for_writing(options: &Options, path: &Path) -> Result<Self> {
        let folder = Folder::open(path)?;
        let access = Access::Writer(Box::new(Writer::new(options.open(path)?)?));
        Ok(Self { access, folder })
    }

    /// Whether `path` is still this index's folder. An operator may have removed or replaced it.
    pub fn is_at(&self, path: &Path) -> bool {
        path.symlink_metadata()
            .is_ok_and(|metadata| metadata.ino() == self.folder.inode)
    }

    pub fn writer(&self) -> Result<&Writer> {
        match &self.access {
            Access::Writer(writer) => Ok(writer),
            Access::Reader(_) => Err(Error::internal("the index is not open for writing")),
        }
    }

    /// The latest snapshot. A reader first catches up with what other processes have written.
    pub fn snapshot(&self) -> Result<Snapshot> {
        match &self.access {
            Access::Reader(reader) => Ok(reader.refresh()?),
            Access::Writer(writer) => Ok(writer.snapshot()),
        }
    }

    pub fn status(&self) -> Result<Status> {
        let snapshot = self.snapshot()?;
        Ok(match &self.access {
            Access::Reader(reader) => Status {
                snapshot,
                stats: reader.stats()?,
                counts: DocumentCounts::default(),
            },
            Access::Writer(writer) => Status {
                snapshot,
                stats: writer.stats()?,
                counts: writer.counts(),
            },
        })
    }

    pub fn close(self) -> tillite::Result<()> {
        match self.access {
            Access::Reader(_) => Ok(()),
            Access::Writer(writer) => writer.close(),
        }
    }
}
