//! The writer's lock, which is two `flock`s.
//!
//! One is on the directory itself, so nobody can remove it. The other is on the lock file. Release
//! 0.1.0 takes only that one, and some network file systems can lock only files.

use std::fs::{self, TryLockError};
use std::io::{self, ErrorKind};

use rustix::fs::OFlags;

use super::Handle;
use super::file::metadata_of;
use crate::{FileId, LOCK_FILE_NAME, Lock};

pub(super) struct HeldLock {
    directory: Handle,
    /// `None` once another process has put a lock file of its own in this one's place.
    file: Option<LockedFile>,
}

impl HeldLock {
    pub fn try_take(directory: &Handle) -> io::Result<Option<Self>> {
        // Any other error means that this file system cannot lock directories. The lock file has to
        // do.
        if let Err(TryLockError::WouldBlock) = directory.0.try_lock() {
            return Ok(None);
        }
        // From here on, dropping it unlocks the directory.
        let mut lock = Self {
            directory: directory.clone(),
            file: None,
        };
        lock.file = LockedFile::try_take(directory, OFlags::CREATE)?;
        Ok(lock.file.is_some().then_some(lock))
    }
}

impl Lock for HeldLock {
    fn is_held(&mut self) -> io::Result<bool> {
        let Some(locked) = &self.file else {
            return Ok(false);
        };
        match self.directory.metadata(LOCK_FILE_NAME)? {
            Some(named) if named.id == locked.id => {}
            // A writer that locks only the file may have come in, and may have gone again.
            Some(_) => self.file = None,
            // The file was removed. If it can be created anew, no such writer has come in yet.
            None => match LockedFile::try_take(&self.directory, OFlags::CREATE | OFlags::EXCL) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => self.file = None,
                taken => self.file = taken?,
            },
        }
        Ok(self.file.is_some())
    }
}

impl Drop for HeldLock {
    fn drop(&mut self) {
        // Whoever gets the directory next must find the file free too.
        self.file = None;
        let _ = self.directory.0.unlock();
    }
}

struct LockedFile {
    file: fs::File,
    id: FileId,
}

impl LockedFile {
    fn try_take(directory: &Handle, creation: OFlags) -> io::Result<Option<Self>> {
        let file = directory.open(LOCK_FILE_NAME, OFlags::WRONLY | creation)?;
        let id = metadata_of(&rustix::fs::fstat(&file)?).id;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { file, id })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // Closing is not enough: a child that the host is just starting has a copy of the
        // descriptor.
        let _ = self.file.unlock();
    }
}
