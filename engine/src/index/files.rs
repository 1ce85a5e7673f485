//! [`Storage`] on the files of a folder.

use std::io;
use std::ops::Range;

use parking_lot::Mutex;
use tillite_vfs::{Access, File, Mapping};

use super::folder::Folder;
use crate::embed::{Bytes, Object, ObjectId, SharedObject, Storage};

/// A long segment is synced as it grows, so that no sync of the log has to wait behind all of it.
const UNSYNCED_BYTES: u64 = 16 << 20;

pub(super) struct Files {
    pub folder: Folder,
    /// The segments that are being written, which a sweep must spare.
    pub unfinished: Mutex<Vec<ObjectId>>,
}

impl Files {
    pub fn new(folder: Folder) -> Self {
        Self { folder, unfinished: Mutex::default() }
    }

    /// Ends the protection of a segment, which has been installed or removed.
    pub fn release(&self, id: ObjectId) {
        self.unfinished.lock().retain(|&other| other != id);
    }

    pub fn writer(&self, id: ObjectId) -> io::Result<FileWriter> {
        Ok(FileWriter {
            file: self.folder.fs.open(&self.folder.segment_path(id), Access::Create)?,
            offset: 0,
        })
    }
}

pub(super) struct FileWriter {
    file: Box<dyn File>,
    offset: u64,
}

impl io::Write for FileWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_at(bytes, self.offset)?;
        let before = self.offset / UNSYNCED_BYTES;
        self.offset += bytes.len() as u64;
        if self.offset / UNSYNCED_BYTES > before {
            self.flush()?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.sync()
    }
}

struct MappedFile {
    name: String,
    bytes: Mapping,
}

impl Object for MappedFile {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn size_bytes(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        let bytes = self.bytes.get(range.start as usize..range.end as usize);
        bytes.map(Bytes::from).ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
    }
}

impl Storage for Files {
    type Object = SharedObject;
    type Writer = FileWriter;

    fn create(&self) -> io::Result<(ObjectId, FileWriter)> {
        let id = ObjectId(self.folder.fs.random()?);
        self.unfinished.lock().push(id);
        Ok((id, self.writer(id).inspect_err(|_| self.release(id))?))
    }

    fn finish(&self, _: ObjectId, mut writer: FileWriter) -> io::Result<()> {
        io::Write::flush(&mut writer)?;
        self.folder.fs.sync_dir(&self.folder.path)
    }

    fn open(&self, id: ObjectId) -> io::Result<SharedObject> {
        let bytes = self.folder.fs.open(&self.folder.segment_path(id), Access::Read)?.map()?;
        Ok(Box::new(MappedFile { name: self.name(id), bytes }))
    }

    fn name(&self, id: ObjectId) -> String {
        self.folder.segment_path(id).display().to_string()
    }
}
