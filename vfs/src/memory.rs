//! One directory in memory, for an index that need not outlast its process.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::{Access, Directory, File, FileId, FileSystem, Lock, Mapping, Metadata};

/// A file system in which every path leads to the same directory. It serves a single writer, so its
/// lock excludes nobody. Nothing in it is durable, and it keeps no reserve.
#[derive(Debug, Default)]
pub struct MemoryFileSystem {
    files: Arc<Mutex<BTreeMap<String, MemoryFile>>>,
}

impl FileSystem for MemoryFileSystem {
    fn create_dir(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn open_dir(&self, path: &Path) -> io::Result<Arc<dyn Directory>> {
        Ok(Arc::new(MemoryDirectory {
            files: Arc::clone(&self.files),
            path: path.into(),
        }))
    }
}

#[derive(Debug)]
struct MemoryDirectory {
    files: Arc<Mutex<BTreeMap<String, MemoryFile>>>,
    path: Box<Path>,
}

/// What is shared through an `Arc` keeps its address for as long as it lives.
fn id_of<T>(shared: &Arc<T>) -> FileId {
    FileId(Arc::as_ptr(shared).addr() as u128)
}

impl Directory for MemoryDirectory {
    fn path(&self) -> &Path {
        &self.path
    }

    fn id(&self) -> FileId {
        id_of(&self.files)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.files.lock().keys().cloned().collect())
    }

    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn File>> {
        let mut files = self.files.lock();
        if access == Access::Create {
            files.insert(name.into(), MemoryFile::default());
        }
        Ok(Box::new(
            files.get(name).ok_or(ErrorKind::NotFound)?.clone(),
        ))
    }

    fn metadata(&self, name: &str) -> io::Result<Option<Metadata>> {
        self.files.lock().get(name).map(File::metadata).transpose()
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut files = self.files.lock();
        let file = files.remove(from).ok_or(ErrorKind::NotFound)?;
        files.insert(to.into(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.files.lock().remove(name).ok_or(ErrorKind::NotFound)?;
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn try_lock(&self) -> io::Result<Option<Box<dyn Lock>>> {
        Ok(Some(Box::new(NoLock)))
    }

    fn reserve_bytes(&self) -> io::Result<u64> {
        Ok(0)
    }

    fn resize_reserve(&self, _: u64) -> io::Result<()> {
        Ok(())
    }

    fn random(&self) -> io::Result<u128> {
        crate::random_bits()
    }
}

struct NoLock;

impl Lock for NoLock {
    fn is_held(&mut self) -> io::Result<bool> {
        Ok(true)
    }
}

/// Clones are handles of the same file.
#[derive(Clone, Debug, Default)]
struct MemoryFile(Arc<Mutex<Contents>>);

#[derive(Debug, Default)]
struct Contents {
    /// Mappings share these. A mapped file never changes, so they are never copied.
    bytes: Arc<Vec<u8>>,
    version: i128,
}

impl Contents {
    fn resize(&mut self, size_bytes: usize) -> io::Result<&mut Vec<u8>> {
        self.version += 1;
        let bytes = Arc::make_mut(&mut self.bytes);
        bytes.try_reserve(size_bytes.saturating_sub(bytes.len()))?;
        bytes.resize(size_bytes, 0);
        Ok(bytes)
    }
}

impl File for MemoryFile {
    fn metadata(&self) -> io::Result<Metadata> {
        let contents = self.0.lock();
        Ok(Metadata {
            id: id_of(&self.0),
            size_bytes: contents.bytes.len() as u64,
            version: contents.version,
        })
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let contents = self.0.lock();
        let rest = contents.bytes.get(offset as usize..).unwrap_or_default();
        let len = rest.len().min(buffer.len());
        buffer[..len].copy_from_slice(&rest[..len]);
        Ok(len)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut contents = self.0.lock();
        let range = offset as usize..offset as usize + bytes.len();
        let size_bytes = contents.bytes.len().max(range.end);
        contents.resize(size_bytes)?[range].copy_from_slice(bytes);
        Ok(())
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.0.lock().resize(size_bytes as usize)?;
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn map(&self) -> io::Result<Mapping> {
        let mut contents = self.0.lock();
        // The file is complete, so the room that it had for growing is given back.
        if let Some(bytes) = Arc::get_mut(&mut contents.bytes) {
            bytes.shrink_to_fit();
        }
        Ok(Mapping::Heap(Arc::clone(&contents.bytes)))
    }
}
