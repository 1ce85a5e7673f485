//! The operating system's files. Every call on a file goes through its directory's descriptor,
//! never through a path.

mod file;
mod lock;
mod reserve;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::{Errno, retry_on_intr};

use crate::{Access, Directory, File, FileId, FileSystem, Lock, Metadata, RESERVE_FILE_NAME};
use file::{RealFile, metadata_of};

/// Anyone may read and write a new file, less what the umask takes away.
const NEW_FILE_MODE: Mode = Mode::from_raw_mode(0o666);

/// The operating system's files.
#[derive(Clone, Copy, Debug)]
pub struct RealFileSystem;

impl FileSystem for RealFileSystem {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path).or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })
    }

    fn open_dir(&self, path: &Path) -> io::Result<Arc<dyn Directory>> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let descriptor = retry_on_intr(|| rustix::fs::open(path, flags, Mode::empty()))?;
        let id = metadata_of(&rustix::fs::fstat(&descriptor)?).id;
        let handle = Handle(Arc::new(descriptor.into()));
        Ok(Arc::new(RealDirectory {
            handle,
            id,
            path: path.into(),
        }))
    }
}

/// A directory's descriptor, which its lock shares.
#[derive(Clone, Debug)]
struct Handle(Arc<fs::File>);

impl Handle {
    fn open(&self, name: &str, flags: OFlags) -> io::Result<fs::File> {
        let open = || rustix::fs::openat(&*self.0, name, flags | OFlags::CLOEXEC, NEW_FILE_MODE);
        Ok(retry_on_intr(open)?.into())
    }

    fn metadata(&self, name: &str) -> io::Result<Option<Metadata>> {
        match rustix::fs::statat(&*self.0, name, AtFlags::empty()) {
            Ok(stat) => Ok(Some(metadata_of(&stat))),
            Err(Errno::NOENT) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        Ok(rustix::fs::unlinkat(&*self.0, name, AtFlags::empty())?)
    }
}

#[derive(Debug)]
struct RealDirectory {
    handle: Handle,
    id: FileId,
    path: PathBuf,
}

impl Directory for RealDirectory {
    fn path(&self) -> &Path {
        &self.path
    }

    fn id(&self) -> FileId {
        self.id
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in rustix::fs::Dir::read_from(&*self.handle.0)? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            if name != "." && name != ".." {
                names.push(name);
            }
        }
        names.sort_unstable();
        Ok(names)
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn File>> {
        let flags = match access {
            Access::Read => OFlags::RDONLY,
            Access::Write => OFlags::RDWR,
            Access::Create => OFlags::RDWR | OFlags::CREATE | OFlags::TRUNC,
        };
        Ok(Box::new(RealFile(self.handle.open(name, flags)?)))
    }

    fn metadata(&self, name: &str) -> io::Result<Option<Metadata>> {
        self.handle.metadata(name)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let directory = &*self.handle.0;
        Ok(rustix::fs::renameat(directory, from, directory, to)?)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.handle.remove(name)
    }

    fn sync(&self) -> io::Result<()> {
        self.handle.0.sync_all()
    }

    fn try_lock(&self) -> io::Result<Option<Box<dyn Lock>>> {
        let lock = lock::HeldLock::try_take(&self.handle)?;
        Ok(lock.map(|lock| Box::new(lock) as _))
    }

    fn reserve_bytes(&self) -> io::Result<u64> {
        Ok(self
            .metadata(RESERVE_FILE_NAME)?
            .map_or(0, |file| file.size_bytes))
    }

    fn resize_reserve(&self, size_bytes: u64) -> io::Result<()> {
        reserve::resize(&self.handle, size_bytes)
    }

    fn random(&self) -> io::Result<u128> {
        crate::random_bits()
    }
}
