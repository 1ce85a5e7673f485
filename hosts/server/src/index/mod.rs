//! One open index.

mod changes;
mod claims;
mod definition;
mod documents;
mod update;

use std::collections::HashSet;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;
use tillite::{Batch, FieldType, Index, Key, KeyKind, Options, Reader, Snapshot, Stats};
use tillite_common::input::types::known_type;
use tillite_common::settings::retention::{Retainer, Retention};
use tillite_common::settings::stored::Settings;

use crate::error::{Error, Result};
pub(crate) use changes::{Action, Change, Done};
use claims::Claims;
pub(crate) use definition::Definition;
pub(crate) use documents::{Typing, stored_fields};
pub(crate) use update::Update;

pub(crate) struct Served {
    access: Access,
    /// Its inode, which no other folder can get while this one is held open.
    folder: (u64, File),
}

enum Access {
    Reader(Box<Reader>),
    Writer(Box<Writer>),
}

pub(crate) struct Writer {
    index: Index,
    claims: Claims,
    /// The fields that another program has made keywords.
    keywords: HashSet<String>,
    /// Also held while the settings change.
    retainer: Mutex<Retainer>,
    has_panicked: AtomicBool,
    written: AtomicU64,
    deleted: AtomicU64,
    expired: AtomicU64,
}

/// The counts are of documents, since the index was opened.
pub(crate) struct Status {
    pub snapshot: Snapshot,
    pub stats: Stats,
    pub written: u64,
    pub deleted: u64,
    pub expired: u64,
}

pub(crate) fn settings_of(snapshot: &Snapshot) -> Result<Settings> {
    Settings::of(snapshot).map_err(Error::internal)
}

/// The key that `text` stands for in an index with keys of `kind`.
pub(crate) fn parse_key(kind: Option<KeyKind>, text: &str) -> Key {
    let number = (kind == Some(KeyKind::Integer))
        .then(|| text.parse().ok())
        .flatten();
    number
        .filter(|number: &i64| number.to_string() == text)
        .map_or_else(|| text.into(), Key::Integer)
}

impl Access {
    fn open(options: &Options, path: &Path, is_for_writing: bool) -> Result<Self> {
        if !is_for_writing {
            return Ok(Self::Reader(Box::new(options.open_reader(path)?)));
        }
        let index = options.open(path)?;
        let (snapshot, mut keywords) = (index.snapshot(), HashSet::new());
        for field in snapshot.fields() {
            if known_type(&snapshot, field)? == Some(FieldType::Keyword) {
                keywords.insert(field.name().into());
            }
        }
        Ok(Self::Writer(Box::new(Writer {
            claims: Claims::new(&snapshot)?,
            index,
            keywords,
            retainer: Mutex::default(),
            has_panicked: AtomicBool::default(),
            written: AtomicU64::default(),
            deleted: AtomicU64::default(),
            expired: AtomicU64::default(),
        })))
    }
}

impl Served {
    pub fn open(options: &Options, path: &Path, is_for_writing: bool) -> Result<Self> {
        let folder = File::open(path).and_then(|folder| Ok((folder.metadata()?.ino(), folder)));
        let folder = folder.map_err(|cause| {
            Error::of_storage(&cause, format!("cannot open {}: {cause}", path.display()))
        })?;
        Ok(Self {
            access: Access::open(options, path, is_for_writing)?,
            folder,
        })
    }

    /// An operator may have removed or replaced its folder.
    pub fn is_at(&self, path: &Path) -> bool {
        path.symlink_metadata()
            .is_ok_and(|found| found.ino() == self.folder.0)
    }

    pub fn writer(&self) -> Result<&Writer> {
        match &self.access {
            Access::Writer(writer) => Ok(writer),
            Access::Reader(_) => Err(Error::internal("the index is not open for writing")),
        }
    }

    pub fn snapshot(&self) -> Result<Snapshot> {
        match &self.access {
            Access::Reader(reader) => Ok(reader.refresh()?),
            Access::Writer(writer) => Ok(writer.snapshot()),
        }
    }

    pub fn status(&self) -> Result<Status> {
        let snapshot = self.snapshot()?;
        let (stats, [written, deleted, expired]) = match &self.access {
            Access::Reader(reader) => (reader.stats()?, [0; 3]),
            Access::Writer(writer) => (
                writer.index.stats()?,
                [&writer.written, &writer.deleted, &writer.expired].map(|n| n.load(Relaxed)),
            ),
        };
        Ok(Status {
            snapshot,
            stats,
            written,
            deleted,
            expired,
        })
    }

    pub fn close(self) -> tillite::Result<()> {
        match self.access {
            Access::Reader(_) => Ok(()),
            Access::Writer(writer) => writer.index.close(),
        }
    }
}

impl Writer {
    pub fn snapshot(&self) -> Snapshot {
        self.index.snapshot()
    }

    /// One that is not has to be opened again.
    pub fn is_sound(&self) -> bool {
        !self.has_panicked.load(Relaxed)
    }

    fn write(&self, batch: Batch) -> Result<u64> {
        let outcome = self.index.write(batch);
        self.has_panicked
            .fetch_or(matches!(outcome, Err(tillite::Error::Panicked)), Relaxed);
        Ok(outcome?)
    }

    /// Writes an empty batch, which needs the log and the reserve as a batch of documents does.
    pub fn probe(&self) -> Result<()> {
        self.write(Batch::new()).map(drop)
    }

    pub fn flush(&self) -> Result<()> {
        Ok(self.index.flush()?)
    }

    pub fn retain(&self, retention: &Retention) -> Result<()> {
        self.expired
            .fetch_add(self.retainer.lock().apply(retention, &self.index)?, Relaxed);
        Ok(())
    }

    pub fn set_retention(&self, retention: Option<Retention>) -> Result<()> {
        let mut retainer = self.retainer.lock();
        *retainer = Retainer::default();
        let mut settings = settings_of(&self.snapshot())?;
        settings.retention = retention;
        self.write(settings.to_batch()?).map(drop)
    }
}
