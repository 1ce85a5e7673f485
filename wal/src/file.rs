//! Creates and opens one file of the log, which is a chain of such files.
//!
//! A file is named after its first batch. A file that has such a name always has a durable header.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use tillite_vfs::{Access, Directory, File, FileId, Metadata};

use crate::error::failed;
use crate::record::{FILE_HEADER_BYTES, Salt, decode_file_header, encode_file_header};
use crate::{Error, NEXT_FILE_NAME, Result, Sequence, file_name};

pub(crate) struct LogFile {
    pub file: Box<dyn File>,
    /// Tells this file from another file that takes its name.
    id: FileId,
    name: String,
    /// For messages.
    pub path: PathBuf,
    /// The sequence number of the file's first batch.
    pub first: Sequence,
    /// A random number that each record's checksum covers, so that a record from another file is
    /// never valid here.
    pub salt: Salt,
    /// Where the next record is read or written.
    pub end: u64,
}

impl LogFile {
    /// The file gets its name only once its header is durable. A failed rotation may have left a
    /// record that leads to this name, and a reader that follows it must find a header.
    pub fn create(dir: &dyn Directory, first: Sequence) -> Result<Self> {
        let name = file_name(first);
        let path = dir.path().join(&name);
        let create = || {
            let salt = Salt(dir.random()? as u64);
            let file = dir.open(NEXT_FILE_NAME, Access::Create)?;
            let id = file.metadata()?.id;
            file.write_at(&encode_file_header(first, salt), 0)?;
            file.sync()?;
            dir.rename(NEXT_FILE_NAME, &name)?;
            dir.sync()?;
            Ok((file, id, salt))
        };
        let (file, id, salt) = create().map_err(failed("create", &path))?;
        Ok(Self {
            file,
            id,
            name,
            path,
            first,
            salt,
            end: FILE_HEADER_BYTES as u64,
        })
    }

    /// Opens the file that starts with batch `first`, and checks its header.
    pub fn open(dir: &dyn Directory, first: Sequence, access: Access) -> Result<Self> {
        let name = file_name(first);
        let path = dir.path().join(&name);
        let file = dir
            .open(&name, access)
            .map_err(|error| match error.kind() {
                ErrorKind::NotFound => Error::Damaged {
                    path: path.clone(),
                    offset: 0,
                    cause: "this log file is missing",
                },
                _ => failed("open", &path)(error),
            })?;
        let id = file.metadata().map_err(failed("open", &path))?.id;
        let salt = read_salt(&*file, first, &path)?;
        Ok(Self {
            file,
            id,
            name,
            path,
            first,
            salt,
            end: FILE_HEADER_BYTES as u64,
        })
    }

    /// The file's metadata, unless it has been removed from `dir` or another file has taken its
    /// name.
    pub fn metadata_in(&self, dir: &dyn Directory) -> Result<Option<Metadata>> {
        let named = dir
            .metadata(&self.name)
            .map_err(failed("find", &self.path))?;
        Ok(named.filter(|named| named.id == self.id))
    }

    /// Whether the header is unchanged since the file was opened. Copying another log over it
    /// changes the salt.
    pub fn has_same_header(&self) -> Result<bool> {
        let salt = read_salt(&*self.file, self.first, &self.path)?;
        Ok(salt == self.salt)
    }
}

fn read_salt(file: &dyn File, first: Sequence, path: &Path) -> Result<Salt> {
    let mut header = [0; FILE_HEADER_BYTES];
    let len = read_at(file, path, &mut header, 0)?;
    decode_file_header(&header[..len], first, path)
}

/// Reads as [`File::read_at`] does. An error names the file and the offset.
pub(crate) fn read_at(
    file: &dyn File,
    path: &Path,
    buffer: &mut [u8],
    offset: u64,
) -> Result<usize> {
    let range = offset..offset + buffer.len() as u64;
    file.read_at(buffer, offset).map_err(|error| {
        let located = tillite_vfs::locate_read_error(file, range, error);
        failed("read", path)(located)
    })
}
