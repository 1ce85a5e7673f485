//! [`FileSystem`], [`Directory`] and [`File`] on a [`SimulatedDisk`](super::SimulatedDisk).

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, ErrorKind};
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use super::contents::Contents;
use super::names::{Node, is_in};
use super::state::State;
use crate::{Access, Directory, File, FileId, FileSystem, Lock, Mapping, Metadata};

/// The disk as one process sees it.
#[derive(Clone, Debug)]
pub(super) struct Process {
    pub state: Arc<Mutex<State>>,
    /// How many crashes the disk had seen when this process started.
    pub generation: u64,
}

fn fail_if(fails: bool) -> io::Result<()> {
    if fails {
        Err(io::Error::other("simulated I/O error"))
    } else {
        Ok(())
    }
}

impl Process {
    /// Starts a call that has no effect if it fails.
    fn call(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.state.lock();
        fail_if(state.begin_call(self.generation)?)?;
        Ok(state)
    }

    /// Makes a call that may take effect even though it fails.
    fn call_in_doubt(&self, effect: impl FnOnce(&mut State) -> io::Result<()>) -> io::Result<()> {
        let mut state = self.state.lock();
        let fails = state.begin_call(self.generation)?;
        let takes_effect = !fails || state.rng.bool();
        if takes_effect {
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
        if dir.is_some_and(|dir| self.names.is_dir(dir)) {
            Ok(())
        } else {
            Err(ErrorKind::NotFound.into())
        }
    }

    fn contents(&mut self, number: usize) -> &mut Contents {
        self.files.entry(number).or_default()
    }

    fn metadata(&mut self, number: usize) -> Metadata {
        let contents = self.contents(number);
        Metadata {
            id: FileId(number as u128),
            size_bytes: contents.cached.len() as u64,
            version: contents.version,
        }
    }

    fn free_bytes(&self) -> u64 {
        self.capacity_bytes.map_or(u64::MAX, |capacity| {
            capacity.saturating_sub(self.used_bytes())
        })
    }

    /// Notes a place that syncs, and says whether its syncs count.
    fn record_sync_site(&mut self, site: &Location<'_>) -> bool {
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

    fn open_dir(&self, path: &Path) -> io::Result<Arc<dyn Directory>> {
        self.call()?.require_dir(Some(path))?;
        Ok(Arc::new(OpenDirectory {
            process: self.clone(),
            path: path.into(),
        }))
    }
}

/// Simulated directories are never renamed or removed, so a path is enough to tell them apart.
#[derive(Debug)]
struct OpenDirectory {
    process: Process,
    path: PathBuf,
}

impl Directory for OpenDirectory {
    fn path(&self) -> &Path {
        &self.path
    }

    fn id(&self) -> FileId {
        let mut hasher = DefaultHasher::new();
        self.path.hash(&mut hasher);
        FileId(hasher.finish().into())
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let state = self.process.call()?;
        let inside = state
            .names
            .current
            .keys()
            .filter(|path| is_in(path, &self.path));
        Ok(inside
            .filter_map(|path| Some(path.file_name()?.to_string_lossy().into_owned()))
            .collect())
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn File>> {
        let mut state = self.process.call()?;
        let path = self.path.join(name);
        let number = match state.file_at(&path) {
            Ok(number) if access == Access::Create => {
                state.contents(number).truncate(0);
                number
            }
            Err(error) if access == Access::Create && error.kind() == ErrorKind::NotFound => {
                let number = state.add_file(Contents::default());
                state.names.change(vec![(path, Some(Node::File(number)))]);
                number
            }
            found => found?,
        };
        Ok(Box::new(Handle {
            process: self.process.clone(),
            number,
            access,
        }))
    }

    fn metadata(&self, name: &str) -> io::Result<Option<Metadata>> {
        let mut state = self.process.call()?;
        let number = state.file_at(&self.path.join(name)).ok();
        Ok(number.map(|number| state.metadata(number)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.process.call_in_doubt(|state| {
            let from = self.path.join(from);
            let node = Node::File(state.file_at(&from)?);
            state
                .names
                .change(vec![(from, None), (self.path.join(to), Some(node))]);
            Ok(())
        })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.process.call_in_doubt(|state| {
            let path = self.path.join(name);
            state.file_at(&path)?;
            state.names.change(vec![(path, None)]);
            Ok(())
        })
    }

    #[track_caller]
    fn sync(&self) -> io::Result<()> {
        let site = Location::caller();
        self.process.call_in_doubt(|state| {
            let honoured = state.record_sync_site(site);
            if honoured {
                state.names.sync(&self.path);
            }
            Ok(())
        })
    }

    fn try_lock(&self) -> io::Result<Option<Box<dyn Lock>>> {
        let was_free = self.process.call()?.locks.insert(self.path.clone());
        if !was_free {
            return Ok(None);
        }
        Ok(Some(Box::new(HeldLock {
            process: self.process.clone(),
            path: self.path.clone(),
        })))
    }

    fn reserve_bytes(&self) -> io::Result<u64> {
        let state = self.process.call()?;
        Ok(state.reserves.get(&self.path).copied().unwrap_or(0))
    }

    fn resize_reserve(&self, size_bytes: u64) -> io::Result<()> {
        let mut state = self.process.call()?;
        let old_bytes = state.reserves.get(&self.path).copied().unwrap_or(0);
        if size_bytes.saturating_sub(old_bytes) > state.free_bytes() {
            return Err(ErrorKind::StorageFull.into());
        }
        state.reserves.insert(self.path.clone(), size_bytes);
        Ok(())
    }

    fn random(&self) -> io::Result<u128> {
        Ok(self.process.state.lock().rng.u128(..))
    }
}

struct HeldLock {
    process: Process,
    path: PathBuf,
}

impl Lock for HeldLock {
    fn is_held(&mut self) -> io::Result<bool> {
        Ok(true)
    }
}

impl Drop for HeldLock {
    fn drop(&mut self) {
        let mut state = self.process.state.lock();
        if state.generation == self.process.generation {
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
        if self.access == Access::Read {
            Err(ErrorKind::PermissionDenied.into())
        } else {
            Ok(())
        }
    }
}

impl File for Handle {
    fn metadata(&self) -> io::Result<Metadata> {
        Ok(self.process.call()?.metadata(self.number))
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut state = self.process.call()?;
        let contents = state.contents(self.number);
        let start = offset as usize;
        // A read stops at the file's end, and touches no sector beyond it.
        let end = contents.cached.len().min(start + buffer.len());
        if start < end && contents.has_bad_sector(start..end) {
            return Err(io::Error::from_raw_os_error(crate::MEDIA_ERROR));
        }
        let rest = contents.cached.get(start..).unwrap_or_default();
        let len = rest.len().min(buffer.len());
        buffer[..len].copy_from_slice(&rest[..len]);
        contents.apply_rot(&mut buffer[..len], start);
        Ok(len)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.require_writable()?;
        let mut state = self.process.state.lock();
        let fails = state.begin_call(self.process.generation)?;
        let free = state.free_bytes();
        let writable_bytes = free
            .saturating_add(state.contents(self.number).cached.len() as u64)
            .saturating_sub(offset);
        let attempted = if fails {
            state.rng.usize(..=bytes.len())
        } else {
            bytes.len()
        };
        let len = (attempted as u64).min(writable_bytes) as usize;
        if len > 0 {
            state
                .contents(self.number)
                .write(offset as usize, &bytes[..len]);
        }
        fail_if(fails)?;
        if len < bytes.len() {
            Err(ErrorKind::StorageFull.into())
        } else {
            Ok(())
        }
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
        let mut state = self.process.state.lock();
        let fails = state.begin_call(self.process.generation)?;
        let mut rng = state.rng.fork();
        let honoured = state.record_sync_site(Location::caller());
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
        let mut state = self.process.call()?;
        let contents = state.contents(self.number);
        let mut bytes = contents.cached.clone();
        contents.apply_rot(&mut bytes, 0);
        Ok(Mapping::Heap(Arc::new(bytes)))
    }
}
