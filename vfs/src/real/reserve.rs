//! Holds disk space in a file whose contents mean nothing.

use std::fs;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rustix::fs::{FallocateFlags, OFlags};
use rustix::io::{Errno, retry_on_intr};

use super::Handle;
use crate::RESERVE_FILE_NAME;

const WRITE_BYTES: u64 = 256 << 10;

pub(super) fn resize(directory: &Handle, size_bytes: u64) -> io::Result<()> {
    if size_bytes == 0 {
        // This gives its inode back too, in case that is what the disk lacks.
        return match directory.remove(RESERVE_FILE_NAME) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        };
    }
    let file = directory.open(RESERVE_FILE_NAME, OFlags::WRONLY | OFlags::CREATE)?;
    let old_bytes = file.metadata()?.len();
    if size_bytes <= old_bytes {
        return file.set_len(size_bytes);
    }
    allocate(&file, old_bytes..size_bytes).inspect_err(|_| {
        // Part of it may have been allocated.
        let _ = file.set_len(old_bytes);
    })
}

/// Only lengthening the file would leave a hole, which takes no space.
fn allocate(file: &fs::File, range: Range<u64>) -> io::Result<()> {
    let len = range.end - range.start;
    match retry_on_intr(|| rustix::fs::fallocate(file, FallocateFlags::empty(), range.start, len)) {
        Err(Errno::OPNOTSUPP | Errno::NOSYS | Errno::INVAL) => write_zeros(file, range),
        outcome => Ok(outcome?),
    }
}

fn write_zeros(file: &fs::File, range: Range<u64>) -> io::Result<()> {
    let zeros = vec![0; WRITE_BYTES as usize];
    for offset in range.clone().step_by(zeros.len()) {
        let len = WRITE_BYTES.min(range.end - offset);
        file.write_all_at(&zeros[..len as usize], offset)?;
    }
    file.sync_data()
}
