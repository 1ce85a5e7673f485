//! A build's first segments, in PostgreSQL's temporary files. So the index and the WAL get only
//! what is merged of them.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io::{self, Write};
use std::ops::Range;

use pgrx::pg_sys::{self, WaitEventIO};
use tillite::embed::{Bytes, Object, ObjectId, Storage};

use super::objects::Stored;
use super::page::new_owner;
use crate::memory;

/// Has the segments that are finished and not yet opened.
#[derive(Default)]
pub struct Spill(RefCell<HashMap<ObjectId, Spilled>>);

pub struct Spilled {
    file: pg_sys::File,
    size_bytes: u64,
}

fn transferred(outcome: i32) -> io::Result<usize> {
    usize::try_from(outcome).map_err(|_| io::Error::last_os_error())
}

impl Storage for Spill {
    type Object = Stored;
    type Writer = Spilled;

    fn create(&self) -> io::Result<(ObjectId, Spilled)> {
        // SAFETY: a transaction is running, at whose end the file goes at the latest.
        let file = unsafe {
            pg_sys::PrepareTempTablespaces();
            pg_sys::OpenTemporaryFile(false)
        };
        Ok((
            ObjectId(new_owner()?.into()),
            Spilled {
                file,
                size_bytes: 0,
            },
        ))
    }

    fn finish(&self, id: ObjectId, spilled: Spilled) -> io::Result<()> {
        self.0.borrow_mut().insert(id, spilled);
        Ok(())
    }

    fn open(&self, id: ObjectId) -> io::Result<Stored> {
        Ok(Box::new(
            self.0
                .borrow_mut()
                .remove(&id)
                .ok_or(io::ErrorKind::NotFound)?,
        ))
    }

    fn name(&self, _: ObjectId) -> String {
        "a temporary file".into()
    }
}

impl Write for Spilled {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (start, len) = (
            bytes.as_ptr().cast_mut().cast(),
            bytes.len().min(1 << 30) as i32,
        );
        // SAFETY: the file is open, and the bytes are only read.
        let len = transferred(unsafe {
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

impl Object for Spilled {
    fn name(&self) -> String {
        "a temporary file".into()
    }

    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        memory::require((range.end - range.start) as usize)?;
        let mut bytes = vec![0; (range.end - range.start) as usize];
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
        bytes.truncate(transferred(outcome)?);
        Ok(bytes.into())
    }
}

impl Drop for Spilled {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: it is open.
            unsafe { pg_sys::FileClose(self.file) }
        }
    }
}
