//! The two ways to read a segment's file: through a memory mapping, or through read calls.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use tillite_segment_format::{Bytes, Object};
use tillite_vfs::{Access, File, Mapping};

use super::folder::{Folder, segment_name};
use crate::snapshot::{ObjectId, SharedObject};

/// At most this many segments of an open folder hold a file descriptor. That covers every index
/// whose merges keep up.
const MAX_HELD_DESCRIPTORS: usize = 40;

fn slice_of(mapping: &Mapping, range: Range<u64>) -> io::Result<Bytes<'_>> {
    let bytes = mapping.get(range.start as usize..range.end as usize);
    Ok(bytes.ok_or(ErrorKind::UnexpectedEof)?.into())
}

/// A segment in a memory mapping. It holds no file descriptor. If the disk cannot read a page of
/// it, the process ends with SIGBUS.
pub(super) struct MappedFile {
    folder: Folder,
    id: ObjectId,
    mapping: Mapping,
}

impl MappedFile {
    pub fn open(folder: &Folder, id: ObjectId) -> io::Result<Self> {
        let mapping = folder.dir.open(&segment_name(id), Access::Read)?.map()?;
        Ok(Self {
            folder: folder.clone(),
            id,
            mapping,
        })
    }
}

impl Object for MappedFile {
    fn name(&self) -> String {
        self.folder
            .path_of(&segment_name(self.id))
            .display()
            .to_string()
    }

    fn size_bytes(&self) -> u64 {
        self.mapping.len() as u64
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        slice_of(&self.mapping, range)
    }

    fn reopen_unmapped(&self) -> io::Result<Option<SharedObject>> {
        match UnmappedFile::open(&self.folder, self.id) {
            Ok(unmapped) => Ok(Some(Box::new(unmapped))),
            // A merge has removed it, and it lives on only in the mappings of old snapshots.
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// A segment that is read through system calls, which report errors.
pub(super) struct UnmappedFile {
    folder: Folder,
    name: String,
    size_bytes: u64,
    handle: Handle,
}

/// What keeps a segment readable after a merge has removed its file.
enum Handle {
    Descriptor(Box<dyn File>),
    /// With too many segments for descriptors, each read opens the file. The mapping is touched
    /// only if the file is gone.
    Mapping(Mapping),
}

impl UnmappedFile {
    pub fn open(folder: &Folder, id: ObjectId) -> io::Result<Self> {
        let name = segment_name(id);
        let file = folder.dir.open(&name, Access::Read)?;
        let size_bytes = file.size_bytes()?;
        // The count only steers this choice and orders no other memory, so it is `Relaxed`.
        let handle = if folder.held_descriptors.load(Relaxed) < MAX_HELD_DESCRIPTORS {
            folder.held_descriptors.fetch_add(1, Relaxed);
            Handle::Descriptor(file)
        } else {
            Handle::Mapping(file.map()?)
        };
        Ok(Self {
            folder: folder.clone(),
            name,
            size_bytes,
            handle,
        })
    }
}

impl Drop for UnmappedFile {
    fn drop(&mut self) {
        if matches!(self.handle, Handle::Descriptor(_)) {
            self.folder.held_descriptors.fetch_sub(1, Relaxed);
        }
    }
}

impl Object for UnmappedFile {
    fn name(&self) -> String {
        self.folder.path_of(&self.name).display().to_string()
    }

    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        match &self.handle {
            Handle::Descriptor(file) => read_range(&**file, range),
            Handle::Mapping(mapping) => match self.folder.dir.open(&self.name, Access::Read) {
                Ok(file) => read_range(&*file, range),
                Err(error) if error.kind() == ErrorKind::NotFound => slice_of(mapping, range),
                Err(error) => Err(error),
            },
        }
    }
}

/// If the file has been cut short, so is the answer. The segment reports that as damage.
fn read_range(file: &dyn File, range: Range<u64>) -> io::Result<Bytes<'static>> {
    let wanted = (range.end - range.start) as usize;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(wanted)?;
    bytes.resize(wanted, 0);
    let read = file.read_at(&mut bytes, range.start);
    let len = read.map_err(|error| tillite_vfs::locate_read_error(file, range, error))?;
    bytes.truncate(len);
    Ok(bytes.into())
}
