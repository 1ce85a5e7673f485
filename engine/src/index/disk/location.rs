//! The path of an index. It is followed once, to open a [`Folder`], because it may later lead
//! elsewhere.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tillite_vfs::FileSystem;

use super::folder::{Entry, Folder};
use crate::{Error, Result};

#[derive(Clone)]
pub(crate) struct Location {
    pub fs: Arc<dyn FileSystem>,
    pub path: PathBuf,
}

impl Location {
    /// The path is made absolute, since the host may change its working directory.
    pub fn absolute(fs: Arc<dyn FileSystem>, path: &Path) -> Result<Self> {
        Ok(Self {
            fs,
            path: std::path::absolute(path).map_err(Error::on_file("find", path))?,
        })
    }

    /// Opens the folder that the path leads to now.
    pub fn open(&self) -> Result<Folder> {
        let not_an_index = |cause| Error::NotAnIndex {
            path: self.path.clone(),
            cause,
        };
        let dir = self
            .fs
            .open_dir(&self.path)
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound => not_an_index("there is no such folder"),
                ErrorKind::NotADirectory => not_an_index("it is a file, and an index is a folder"),
                _ => Error::on_file("open", &self.path)(error),
            })?;
        Ok(Folder::new(dir))
    }

    /// Makes the folder and any above it, unless it is there. It must not hold other people's
    /// files.
    pub fn create(&self) -> Result<Folder> {
        let folder = match self.open() {
            Err(Error::NotAnIndex { .. }) => {
                let is_missing =
                    |dir: &&Path| dir.file_name().is_some() && self.fs.open_dir(dir).is_err();
                let missing: Vec<_> = self.path.ancestors().take_while(is_missing).collect();
                for dir in missing.into_iter().rev() {
                    self.fs
                        .create_dir(dir)
                        .map_err(Error::on_file("create", dir))?;
                }
                self.open()?
            }
            opened => opened?,
        };
        let entries = folder.list()?;
        let has_ours = entries.iter().any(|(entry, _)| *entry != Entry::Foreign);
        let is_harmless = |name: &str| name == "lost+found" || name.starts_with('.');
        if has_ours || entries.iter().all(|(_, name)| is_harmless(name)) {
            return Ok(folder);
        }
        Err(folder.not_an_index("the folder holds other files, so choose a new or empty one"))
    }

    /// Makes the folder's own name durable, and those above it, which an earlier attempt may have
    /// created.
    pub fn sync_ancestors(&self) -> Result<()> {
        use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
        for path in self.path.ancestors().skip(1) {
            match self.fs.open_dir(path).and_then(|dir| dir.sync()) {
                // We cannot have created a name in such a folder.
                Err(error)
                    if matches!(
                        error.kind(),
                        InvalidInput | PermissionDenied | ReadOnlyFilesystem | Unsupported
                    ) => {}
                outcome => outcome.map_err(Error::on_file("sync", path))?,
            }
        }
        Ok(())
    }
}
