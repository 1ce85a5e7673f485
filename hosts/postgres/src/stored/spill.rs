//! Stores a build's intermediate segments in PostgreSQL's temporary files. Only the result of
//! merging them goes to the index and the WAL.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io::{self, Write};
use std::ops::Range;

use pgrx::pg_sys::{self, WaitEventIO};
use tillite::embed::{Bytes, Object, ObjectId, Storage};

use super::objects::StoredSegment;
use super::page::new_owner;
use crate::memory;

/// One write is no longer than this, so that its length fits in a C `int`.
const MAX_WRITE_BYTES: usize = 1 << 30;

/// Temporary files, as the engine's storage. It holds each segment from when the segment is
/// finished until it is opened.
#[derive(Default)]
pub struct Spill(RefCell<HashMap<ObjectId, SpillFile>>);

pub struct SpillFile {
    file: pg_sys::File,
    size_bytes: u64,
}

/// Converts the result of a read or write, which is negative after a failure.
fn transferred_bytes(outcome: i32) -> io::Result<usize> {
    usize::try_from(outcome).map_err(|_| io::Error::last_os_error())
}

impl Storage for Spill {
    type Object = StoredSegment;
    type Writer = SpillFile;

    fn create(&self) -> io::Result<(ObjectId, SpillFile)> {
        let outlives_transaction = false;
        // SAFETY: a transaction is running. The file is deleted when that ends, at the latest.
        let file = unsafe {
            pg_sys::PrepareTempTablespaces();
            pg_sys::OpenTemporaryFile(outlives_transaction)
        };
        let id = ObjectId(new_owner()?.into());
        Ok((
            id,
            SpillFile {
                file,
                size_bytes: 0,
            },
        ))
    }

    fn finish(&self, id: ObjectId, file: SpillFile) -> io::Result<()> {
        self.0.borrow_mut().insert(id, file);
        Ok(())
    }

    fn open(&self, id: ObjectId) -> io::Result<StoredSegment> {
        let file = self.0.borrow_mut().remove(&id);
        Ok(Box::new(file.ok_or(io::ErrorKind::NotFound)?))
    }

    fn name(&self, _: ObjectId) -> String {
        "a temporary file".into()
    }
}

impl Write for SpillFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let start = bytes.as_ptr().cast_mut().cast();
        let len = bytes.len().min(MAX_WRITE_BYTES) as i32;
        // SAFETY: the file is open, and the bytes are only read.
        let len = transferred_bytes(unsafe {
            pg_sys::FileWrite(
                self.file,
                start,
                len,
                self.size_bytes as i64,
                WaitEventIO::WAIT_EVENT_BUFFILE_WRITE,
            )
        })?;
        self.size_bytes += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Object for SpillFile {
    fn name(&self) -> String {
        "a temporary file".into()
    }

    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        let len = (range.end - range.start) as usize;
        memory::require(len)?;
        let mut bytes = vec![0; len];
        let len = bytes.len().try_into().map_err(io::Error::other)?;
        // SAFETY: the file is open, and there is room.
        let outcome = unsafe {
            pg_sys::FileRead(
                self.file,
                bytes.as_mut_ptr().cast(),
                len,
                range.start as i64,
                WaitEventIO::WAIT_EVENT_BUFFILE_READ,
            )
        };
        bytes.truncate(transferred_bytes(outcome)?);
        Ok(bytes.into())
    }
}

impl Drop for SpillFile {
    fn drop(&mut self) {
        // After an error, the transaction's abort closes the file.
        if !std::thread::panicking() {
            // SAFETY: the file is open.
            unsafe { pg_sys::FileClose(self.file) }
        }
    }
}
