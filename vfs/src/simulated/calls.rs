//! [`FileSystem`] and [`File`] on a [`SimulatedDisk`].

use std::io::{self, ErrorKind};
use std::panic::Location;
use std::path::{Path, PathBuf};

use parking_lot::MutexGuard;

use super::contents::Contents;
use super::names::{Node, is_in};
use super::{SimulatedDisk, State};
use crate::{Access, File, FileSystem, Lock, Mapping};

#[derive(Clone, Debug)]
pub(super) struct Process {
    pub disk: SimulatedDisk,
    pub life: u64,
}

fn fail_if(fails: bool) -> io::Result<()> {
    if fails { Err(io::Error::other("simulated I/O error")) } else { Ok(()) }
}

impl Process {
    /// Starts a call that has no effect if it fails.
    fn call(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.disk.0.lock();
        fail_if(state.begin_call(self.life)?)?;
        Ok(state)
    }

    /// Makes a call that may take effect even though it fails.
    fn call_in_doubt(&self, effect: impl FnOnce(&mut State) -> io::Result<()>) -> io::Result<()> {
        let mut state = self.disk.0.lock();
        let fails = state.begin_call(self.life)?;
        if !fails || state.rng.bool() {
            effect(&mut state)?;
        }
        fail_if(fails)
    }
}

impl State {
    fn file_at(&self, path: &Path) -> io::Result<usize> {
        match self.names.current.get(path) {
            Some(Node::File(number)) => Ok(*number),
            Some(Node::Dir) => Err(ErrorKind::IsADirectory.into()),
            None => Err(ErrorKind::NotFound.into()),
        }
    }

    fn require_dir(&self, dir: Option<&Path>) -> io::Result<()> {
        if dir.is_some_and(|dir| self.names.is_dir(dir)) { Ok(()) } else { Err(ErrorKind::NotFound.into()) }
    }

    fn contents(&mut self, number: usize) -> &mut Contents {
        self.files.entry(number).or_default()
    }

    /// Notes a place that syncs, and says whether its syncs count.
    fn honours(&mut self, site: &Location<'_>) -> bool {
        let site = format!("{}:{}", site.file(), site.line());
        let honoured = self.ignored_sync_site.as_ref() != Some(&site);
        self.sync_sites.insert(site);
        honoured
    }
}

impl FileSystem for Process {
    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.call_in_doubt(|state| {
            if !state.names.is_dir(path) {
                state.require_dir(path.parent())?;
                state.names.change(vec![(path.into(), Some(Node::Dir))]);
            }
            Ok(())
        })
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let state = self.call()?;
        state.require_dir(Some(dir))?;
        let inside = state.names.current.keys().filter(|path| is_in(path, dir));
        Ok(inside.filter_map(|path| Some(path.file_name()?.to_string_lossy().into_owned())).collect())
    }

    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        let mut state = self.call()?;
        state.require_dir(path.parent())?;
        let number = match state.file_at(path) {
            Ok(number) if access == Access::Create => {
                state.contents(number).truncate(0);
                number
            }
            Err(error) if access == Access::Create && error.kind() == ErrorKind::NotFound => {
                let number = state.add_file(Contents::default());
                state.names.change(vec![(path.into(), Some(Node::File(number)))]);
                number
            }
            found => found?,
        };
        Ok(Box::new(Handle { process: self.clone(), number, access }))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.call_in_doubt(|state| {
            let node = Node::File(state.file_at(from)?);
            state.names.change(vec![(from.into(), None), (to.into(), Some(node))]);
            Ok(())
        })
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.call_in_doubt(|state| {
            state.file_at(path)?;
            state.names.change(vec![(path.into(), None)]);
            Ok(())
        })
    }

    #[track_caller]
    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        let site = Location::caller();
        self.call_in_doubt(|state| {
            state.require_dir(Some(dir))?;
            if state.honours(site) {
                state.names.sync(dir);
            }
            Ok(())
        })
    }

    fn try_lock(&self, path: &Path) -> io::Result<Option<Lock>> {
        let is_free = self.call()?.locks.insert(path.into());
        Ok(is_free.then(|| Box::new(HeldLock { process: self.clone(), path: path.into() }) as Lock))
    }

    fn random(&self) -> io::Result<u128> {
        Ok(self.disk.0.lock().rng.u128(..))
    }
}

struct HeldLock {
    process: Process,
    path: PathBuf,
}

impl Drop for HeldLock {
    fn drop(&mut self) {
        let mut state = self.process.disk.0.lock();
        if state.life == self.process.life {
            state.locks.remove(&self.path);
        }
    }
}

struct Handle {
    process: Process,
    number: usize,
    access: Access,
}

impl Handle {
    fn require_writable(&self) -> io::Result<()> {
        if self.access == Access::Read { Err(ErrorKind::PermissionDenied.into()) } else { Ok(()) }
    }
}

impl File for Handle {
    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.process.call()?.contents(self.number).cached.len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut state = self.process.call()?;
        let rest = state.contents(self.number).cached.get(offset as usize..).unwrap_or_default();
        let len = rest.len().min(buffer.len());
        buffer[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.require_writable()?;
        let mut state = self.process.disk.0.lock();
        let fails = state.begin_call(self.process.life)?;
        let free =
            state.capacity_bytes.map_or(u64::MAX, |capacity| capacity.saturating_sub(state.used_bytes()));
        let room =
            free.saturating_add(state.contents(self.number).cached.len() as u64).saturating_sub(offset);
        let attempted = if fails { state.rng.usize(..=bytes.len()) } else { bytes.len() };
        let len = (attempted as u64).min(room) as usize;
        if len > 0 {
            state.contents(self.number).write(offset as usize, &bytes[..len]);
        }
        fail_if(fails)?;
        if len < bytes.len() { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.require_writable()?;
        self.process.call_in_doubt(|state| {
            state.contents(self.number).truncate(size_bytes as usize);
            Ok(())
        })
    }

    #[track_caller]
    fn sync(&self) -> io::Result<()> {
        let mut state = self.process.disk.0.lock();
        let fails = state.begin_call(self.process.life)?;
        let mut rng = state.rng.fork();
        let honoured = state.honours(Location::caller());
        let contents = state.contents(self.number);
        if fails {
            contents.lose_unsynced(&mut rng);
            if rng.bool() {
                contents.evict();
            }
        } else if honoured {
            contents.sync();
        }
        fail_if(fails)
    }

    fn map(&self) -> io::Result<Mapping> {
        Ok(Mapping::Copied(self.process.call()?.contents(self.number).cached.clone()))
    }
}
