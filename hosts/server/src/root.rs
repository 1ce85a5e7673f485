//! The folder that the server is given, in which it finds, makes and removes the folders of
//! indexes.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use axum::http::StatusCode;

use crate::error::{Error, Result};
use crate::index::Definition;

const NAME_BYTES: usize = 200;
/// Indexes are made in such a folder, and moved into one to be removed, so that a crash leaves none
/// half done.
const SCRATCH: &str = ".tillite-scratch-";
/// A disk with less room than this counts as full.
const PROBE_BYTES: usize = 256 << 10;

fn is_name(name: &str) -> bool {
    name.len() <= NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}

pub(crate) fn on_folder(action: &'static str, path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| {
        Error::of_storage(
            &cause,
            format!("cannot {action} {}: {cause}", path.display()),
        )
    }
}

pub(crate) struct Root {
    path: PathBuf,
    /// It is locked against other servers.
    folder: File,
}

impl Root {
    pub fn open(root: PathBuf) -> anyhow::Result<Self> {
        let open = || {
            fs::create_dir_all(&root)?;
            anyhow::ensure!(
                !root.join("manifest").is_file(),
                "it is an index: give the folder that holds it"
            );
            let folder = File::open(&root)?;
            anyhow::ensure!(folder.try_lock().is_ok(), "another server has it");
            for entry in fs::read_dir(&root)?.flatten() {
                if entry
                    .file_name()
                    .as_encoded_bytes()
                    .starts_with(SCRATCH.as_bytes())
                {
                    fs::remove_dir_all(entry.path())?;
                }
            }
            Ok(folder)
        };
        Ok(Self {
            folder: open().with_context(|| format!("cannot serve {}", root.display()))?,
            path: root,
        })
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Whether the index is there. A link is not one, since it may lead anywhere.
    pub fn has(&self, name: &str) -> Result<bool> {
        if !is_name(name) {
            let rule = format!(
                "up to {NAME_BYTES} ASCII letters, digits and . _ -, and starts with a letter or digit"
            );
            let reason = format!("{name:?} is no name for an index, which has {rule}");
            return Err(Error {
                kind: "invalid_index_name_exception",
                ..Error::invalid(reason)
            });
        }
        let path = self.path_of(name);
        match path.symlink_metadata() {
            Ok(found) => Ok(found.is_dir() && Self::is_index(&path)),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            Err(error) => Err(on_folder("read", &path)(error)),
        }
    }

    /// One that has lost its manifest is a damaged index, and must not pass for none.
    fn is_index(path: &Path) -> bool {
        let is_segment = |entry: fs::DirEntry| {
            entry
                .path()
                .extension()
                .is_some_and(|ending| ending == "segment")
        };
        path.join("manifest").exists()
            || fs::read_dir(path).is_ok_and(|entries| entries.flatten().any(is_segment))
    }

    pub fn names(&self) -> Result<Vec<String>> {
        let entries = fs::read_dir(&self.path).map_err(on_folder("list", &self.path))?;
        let mut names: Vec<_> = entries
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok())
            .collect();
        names.retain(|name| self.has(name).unwrap_or(false));
        names.sort();
        Ok(names)
    }

    pub fn size_bytes(&self, name: &str) -> u64 {
        let entries = fs::read_dir(self.path_of(name))
            .into_iter()
            .flatten()
            .flatten();
        entries
            .filter_map(|entry| entry.metadata().ok())
            .map(|found| found.len())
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
        write().map_err(on_folder("write to", &self.path))
    }

    fn scratch(&self) -> Result<tempfile::TempDir> {
        tempfile::Builder::new()
            .prefix(SCRATCH)
            .tempdir_in(&self.path)
            .map_err(on_folder("write to", &self.path))
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        fs::rename(from, to)
            .and_then(|()| self.folder.sync_all())
            .map_err(on_folder("move an index to", to))
    }

    pub fn make(&self, name: &str, definition: &Definition) -> Result<()> {
        let path = self.path_of(name);
        let is_empty = || fs::read_dir(&path).is_ok_and(|mut entries| entries.next().is_none());
        if path
            .symlink_metadata()
            .is_ok_and(|found| !found.is_dir() || !is_empty())
        {
            return Err(Error::taken(format!(
                "{name:?} is taken by something that is not an index"
            )));
        }
        let scratch = self.scratch()?;
        definition.create(&scratch.path().join(name))?;
        self.rename(&scratch.path().join(name), &path)
            .inspect(|()| log::info!("created {name}"))
    }

    /// Gives the index's folder a name that is no index's, for the caller to remove.
    pub fn set_aside(&self, name: &str) -> Result<PathBuf> {
        let path = self.path_of(name);
        // A writer locks the folder and the file. Release 0.1.0 locks only the file.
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
        // No folder is made for this, so that it works on a full disk.
        let removed = self.path.join(format!("{SCRATCH}{:x}", fastrand::u64(..)));
        self.rename(&path, &removed).map(|()| removed)
    }
}
