//! A view of a folder in which a bad sector reads as junk. It lets a repair treat a sector that the
//! disk cannot read like any other damage, and save what lies around it.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tillite_vfs::{
    Access, Directory, File, FileId, Lock, Mapping, Metadata, SECTOR_BYTES, is_media_error,
};

use super::folder::Folder;
use crate::Error;

/// Zeros would not do: a page of a segment may really be zeros, and would then pass its check.
const JUNK: u8 = 0xa5;
/// A sector is given up only if it fails this often, since an error may pass.
const ATTEMPTS: usize = 3;

/// For each file with bad sectors, the offset of the first that has been met.
#[derive(Clone, Debug, Default)]
pub(crate) struct BadSectors(Arc<Mutex<BTreeMap<String, u64>>>);

impl BadSectors {
    /// A view of `folder` whose bad sectors are noted here.
    pub fn view(&self, folder: Folder) -> Folder {
        Folder::new(Arc::new(TolerantDirectory {
            dir: folder.dir,
            bad_sectors: self.clone(),
        }))
    }

    /// The damage of the first file that has a bad sector and whose name `is_wanted`.
    pub fn damage(&self, folder: &Folder, is_wanted: impl Fn(&str) -> bool) -> Option<Error> {
        let bad_sectors = self.0.lock();
        let (name, &offset) = bad_sectors.iter().find(|(name, _)| is_wanted(name))?;
        let object = folder.path_of(name).display().to_string();
        Some(Error::Damaged {
            object,
            offset,
            cause: "the disk cannot read the sector that starts here",
        })
    }
}

#[derive(Debug)]
struct TolerantDirectory {
    dir: Arc<dyn Directory>,
    bad_sectors: BadSectors,
}

impl Directory for TolerantDirectory {
    fn open(&self, name: &str, access: Access) -> io::Result<Box<dyn File>> {
        let file = self.dir.open(name, access)?;
        Ok(Box::new(TolerantFile {
            file,
            name: name.into(),
            bad_sectors: self.bad_sectors.clone(),
        }))
    }

    fn path(&self) -> &Path {
        self.dir.path()
    }

    fn id(&self) -> FileId {
        self.dir.id()
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.dir.list()
    }

    fn metadata(&self, name: &str) -> io::Result<Option<Metadata>> {
        self.dir.metadata(name)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.dir.rename(from, to)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.dir.remove(name)
    }

    #[track_caller]
    fn sync(&self) -> io::Result<()> {
        self.dir.sync()
    }

    fn try_lock(&self) -> io::Result<Option<Box<dyn Lock>>> {
        self.dir.try_lock()
    }

    fn reserve_bytes(&self) -> io::Result<u64> {
        self.dir.reserve_bytes()
    }

    fn resize_reserve(&self, size_bytes: u64) -> io::Result<()> {
        self.dir.resize_reserve(size_bytes)
    }

    fn random(&self) -> io::Result<u128> {
        self.dir.random()
    }
}

struct TolerantFile {
    file: Box<dyn File>,
    name: String,
    bad_sectors: BadSectors,
}

impl TolerantFile {
    /// Fills `piece`, which lies within one sector of the file.
    fn read_piece(&self, piece: &mut [u8], offset: u64) -> io::Result<()> {
        for _ in 0..ATTEMPTS {
            match self.file.read_at(piece, offset) {
                Err(error) if is_media_error(&error) => {}
                outcome => return outcome.map(drop),
            }
        }
        piece.fill(JUNK);
        self.bad_sectors
            .0
            .lock()
            .entry(self.name.clone())
            .or_insert(offset - offset % SECTOR_BYTES);
        Ok(())
    }
}

impl File for TolerantFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.file.read_at(buffer, offset) {
            Err(error) if is_media_error(&error) => {}
            outcome => return outcome,
        }
        let len = self
            .size_bytes()?
            .saturating_sub(offset)
            .min(buffer.len() as u64) as usize;
        let mut done = 0;
        while done < len {
            let start = offset + done as u64;
            let piece_len = (len - done).min((SECTOR_BYTES - start % SECTOR_BYTES) as usize);
            self.read_piece(&mut buffer[done..done + piece_len], start)?;
            done += piece_len;
        }
        Ok(len)
    }

    fn metadata(&self) -> io::Result<Metadata> {
        self.file.metadata()
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.file.write_at(bytes, offset)
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.file.truncate(size_bytes)
    }

    #[track_caller]
    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn map(&self) -> io::Result<Mapping> {
        Ok(Mapping::Heap(Arc::new(self.read_all()?)))
    }
}
