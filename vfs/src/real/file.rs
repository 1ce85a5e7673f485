//! An open file of the operating system.

use std::os::unix::fs::FileExt;
use std::{fs, io};

use rustix::fs::Stat;

use crate::{File, FileId, Mapping, Metadata};

const NANOS_PER_SECOND: i128 = 1_000_000_000;

pub(super) struct RealFile(pub fs::File);

/// The widths of the fields of `stat` differ between platforms.
#[allow(clippy::unnecessary_cast)]
pub(super) fn metadata_of(stat: &Stat) -> Metadata {
    let device = stat.st_dev as u64;
    let inode = stat.st_ino as u64;
    Metadata {
        id: FileId(u128::from(device) << u64::BITS | u128::from(inode)),
        size_bytes: stat.st_size as u64,
        version: stat.st_ctime as i128 * NANOS_PER_SECOND + stat.st_ctime_nsec as i128,
    }
}

impl File for RealFile {
    fn metadata(&self) -> io::Result<Metadata> {
        Ok(metadata_of(&rustix::fs::fstat(&self.0)?))
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut len = 0;
        while len < buffer.len() {
            match self.0.read_at(&mut buffer[len..], offset + len as u64) {
                Ok(0) => break,
                Ok(read) => len += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(len)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.0.write_all_at(bytes, offset)
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.0.set_len(size_bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    #[allow(unsafe_code)]
    fn map(&self) -> io::Result<Mapping> {
        // SAFETY: only segments are mapped, and Tillite never changes or shortens one. The docs
        // tell users that no other program may.
        unsafe { memmap2::Mmap::map(&self.0) }.map(Mapping::Mapped)
    }
}
