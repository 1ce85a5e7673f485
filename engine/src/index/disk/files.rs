//! [`Storage`] on the files of a folder.

use std::io::{self};
use std::sync::Arc;

use parking_lot::Mutex;
use tillite_vfs::{Access, File};

use super::folder::{Folder, segment_name};
use super::reserve::Reserve;
use super::segment_file::{MappedFile, UnmappedFile};
use crate::core::Settings;
use crate::snapshot::{ObjectId, PageChecks, SharedObject, Storage};

/// A long segment is synced as it grows, so that no sync of the log has to wait behind all of it.
const UNSYNCED_BYTES: u64 = 16 << 20;

#[derive(Clone)]
pub(crate) struct Files {
    pub folder: Folder,
    maps_segments: bool,
    /// The segments that are being written, which a sweep must spare.
    pub unfinished: Arc<Mutex<Vec<ObjectId>>>,
    allowance: Option<Allowance>,
}

/// Lets new segments draw on the reserve.
#[derive(Clone)]
struct Allowance {
    reserve: Arc<Reserve>,
    kept_bytes: u64,
}

impl Files {
    /// Segments are mapped into memory, unless `settings` want every read checked.
    pub fn new(folder: Folder, settings: &Settings) -> Self {
        Self {
            maps_segments: settings.page_checks == PageChecks::AtFirstRead,
            ..Self::unmapped(folder)
        }
    }

    pub fn unmapped(folder: Folder) -> Self {
        Self {
            folder,
            maps_segments: false,
            unfinished: Arc::default(),
            allowance: None,
        }
    }

    /// The same files, where new segments may use all but `kept_bytes` of the reserve on a full
    /// disk.
    pub fn drawing_on(&self, reserve: &Arc<Reserve>, kept_bytes: u64) -> Self {
        Self {
            allowance: Some(Allowance {
                reserve: Arc::clone(reserve),
                kept_bytes,
            }),
            ..self.clone()
        }
    }

    /// Ends the protection of a segment, which has been installed or removed.
    pub fn release(&self, id: ObjectId) {
        self.unfinished.lock().retain(|&other| other != id);
    }

    pub fn writer(&self, id: ObjectId) -> io::Result<FileWriter> {
        let file = self.folder.dir.open(&segment_name(id), Access::Create)?;
        Ok(FileWriter {
            file,
            offset: 0,
            allowance: self.allowance.clone(),
        })
    }
}

pub(crate) struct FileWriter {
    file: Box<dyn File>,
    offset: u64,
    allowance: Option<Allowance>,
}

impl io::Write for FileWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let write = || self.file.write_at(bytes, self.offset);
        match &self.allowance {
            Some(Allowance {
                reserve,
                kept_bytes,
            }) => reserve.draw_on(bytes.len() as u64, *kept_bytes, write)?,
            None => write()?,
        }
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

impl Storage for Files {
    type Object = SharedObject;
    type Writer = FileWriter;

    fn create(&self) -> io::Result<(ObjectId, FileWriter)> {
        let id = ObjectId(self.folder.dir.random()?);
        self.unfinished.lock().push(id);
        Ok((id, self.writer(id).inspect_err(|_| self.release(id))?))
    }

    fn finish(&self, _: ObjectId, mut writer: FileWriter) -> io::Result<()> {
        io::Write::flush(&mut writer)?;
        self.folder.dir.sync()
    }

    fn open(&self, id: ObjectId) -> io::Result<SharedObject> {
        Ok(if self.maps_segments {
            Box::new(MappedFile::open(&self.folder, id)?)
        } else {
            Box::new(UnmappedFile::open(&self.folder, id)?)
        })
    }

    fn name(&self, id: ObjectId) -> String {
        self.folder.path_of(&segment_name(id)).display().to_string()
    }
}
