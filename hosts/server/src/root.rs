//! The server's root folder, which has a folder for each index.
//!
//! An index is built under a scratch name and then renamed, and it is renamed to a scratch name
//! before it is deleted. So a crash never leaves half an index, and scratch folders are deleted at
//! the next start.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use axum::http::StatusCode;

use crate::error::{Error, Result, storage_error};
use crate::index::Definition;

const MAX_NAME_BYTES: usize = 200;
/// It starts with a dot, so no index can have such a name.
const SCRATCH_PREFIX: &str = ".tillite-scratch-";
/// A disk with less room than this counts as full.
const PROBE_BYTES: usize = 256 << 10;

/// A valid name cannot lead out of the root, and cannot be mistaken for a route such as `_bulk`.
fn check_name(name: &str) -> Result<()> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    let is_valid = name.len() <= MAX_NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.bytes().all(is_allowed);
    if is_valid {
        return Ok(());
    }
    Err(Error::new(
        StatusCode::BAD_REQUEST,
        "invalid_index_name_exception",
        format!(
            "{name:?} is no name for an index, which has up to {MAX_NAME_BYTES} ASCII letters, \
             digits and . _ -, and starts with a letter or digit"
        ),
    ))
}

/// A folder with segments and no manifest is a damaged index. It must not be reported as missing.
fn is_index(folder: &Path) -> bool {
    let is_segment = |entry: fs::DirEntry| entry.path().extension() == Some("segment".as_ref());
    folder.join("manifest").exists()
        || fs::read_dir(folder).is_ok_and(|entries| entries.flatten().any(is_segment))
}

fn is_empty_folder(path: &Path) -> bool {
    fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none())
}

/// Creates the root if necessary, locks it, and deletes the scratch folders that a crash has left.
fn lock_and_clean(root: &Path) -> anyhow::Result<File> {
    fs::create_dir_all(root)?;
    anyhow::ensure!(
        !root.join("manifest").is_file(),
        "it is an index: give the folder that holds it"
    );
    let folder = File::open(root)?;
    if folder.try_lock().is_err() {
        anyhow::bail!("another server has it");
    }
    for entry in fs::read_dir(root)?.flatten() {
        let name = entry.file_name();
        if name
            .as_encoded_bytes()
            .starts_with(SCRATCH_PREFIX.as_bytes())
        {
            fs::remove_dir_all(entry.path())?;
        }
    }
    Ok(folder)
}

pub(crate) struct Root {
    path: PathBuf,
    /// Holds the lock that keeps other servers out.
    folder: File,
}

impl Root {
    pub fn open(path: PathBuf) -> anyhow::Result<Self> {
        let folder =
            lock_and_clean(&path).with_context(|| format!("cannot serve {}", path.display()))?;
        Ok(Self { path, folder })
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Whether the index exists. An invalid name is an error. A symbolic link does not count as an
    /// index, since it may lead anywhere.
    pub fn has(&self, name: &str) -> Result<bool> {
        check_name(name)?;
        let path = self.path_of(name);
        match path.symlink_metadata() {
            Ok(metadata) => Ok(metadata.is_dir() && is_index(&path)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            Err(error) => Err(storage_error("read", &path)(error)),
        }
    }

    /// The names of all indexes, sorted.
    pub fn names(&self) -> Result<Vec<String>> {
        let entries = fs::read_dir(&self.path).map_err(storage_error("list", &self.path))?;
        let mut names: Vec<_> = entries
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect();
        names.retain(|name| self.has(name).unwrap_or(false));
        names.sort();
        Ok(names)
    }

    /// The size of an index's files. Files that cannot be read are not counted.
    pub fn size_bytes(&self, name: &str) -> u64 {
        let Ok(entries) = fs::read_dir(self.path_of(name)) else {
            return 0;
        };
        entries
            .flatten()
            .filter_map(|entry| entry.metadata().ok())
            .map(|metadata| metadata.len())
            .sum()
    }

    /// A quick guess. The file system may let this user write more than it reports.
    pub fn seems_full(&self) -> bool {
        let space = rustix::fs::fstatvfs(&self.folder);
        space.is_ok_and(|space| space.f_bavail.saturating_mul(space.f_frsize) < PROBE_BYTES as u64)
    }

    /// Writes and syncs a file that has no name.
    pub fn probe(&self) -> Result<()> {
        // Random bytes take room on a file system that compresses, too.
        let bytes: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..))
            .take(PROBE_BYTES)
            .collect();
        let write = || {
            let mut file = tempfile::tempfile_in(&self.path)?;
            file.write_all(&bytes)?;
            file.sync_data()
        };
        write().map_err(storage_error("write to", &self.path))
    }

    /// Renames a folder durably.
    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        fs::rename(from, to)
            .and_then(|()| self.folder.sync_all())
            .map_err(storage_error("move an index to", to))
    }

    /// Creates an index. An empty folder of that name is replaced.
    pub fn create_index(&self, name: &str, definition: &Definition) -> Result<()> {
        let path = self.path_of(name);
        if let Ok(existing) = path.symlink_metadata()
            && !(existing.is_dir() && is_empty_folder(&path))
        {
            return Err(Error::name_taken(format!(
                "{name:?} is taken by something that is not an index"
            )));
        }
        let scratch = tempfile::Builder::new()
            .prefix(SCRATCH_PREFIX)
            .tempdir_in(&self.path)
            .map_err(storage_error("write to", &self.path))?;
        let built = scratch.path().join(name);
        definition.create(&built)?;
        self.rename(&built, &path)?;
        log::info!("created {name}");
        Ok(())
    }

    /// Renames an index's folder to a scratch name, and gives that path for the caller to delete.
    pub fn set_aside(&self, name: &str) -> Result<PathBuf> {
        let path = self.path_of(name);
        // A writer locks both the folder and the lock file, except that release 0.1.0 locks only
        // the file. We hold both locks until the folder is renamed.
        let locks = [File::open(&path), File::open(path.join("lock"))];
        let is_locked = locks.iter().flatten().any(|lock| lock.try_lock().is_err());
        if is_locked {
            let reason = format!("another process writes to {name:?}");
            return Err(Error::new(
                StatusCode::CONFLICT,
                "index_locked_exception",
                reason,
            ));
        }
        // No new folder is created, so that this works on a full disk.
        let removed = self
            .path
            .join(format!("{SCRATCH_PREFIX}{:x}", fastrand::u64(..)));
        self.rename(&path, &removed)?;
        Ok(removed)
    }
}
