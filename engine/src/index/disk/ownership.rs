//! Keeps a writer from changing an index that is no longer its own.
//!
//! The lock keeps other writers out, and the open folder is immune to renames. But an operator can
//! still empty the folder and copy another index into it. The writer then has to stop, or its next
//! manifest would replace that index's, and its sweep would remove that index's segments.

use parking_lot::Mutex;
use tillite_vfs::{LOCK_FILE_NAME, Lock};

use super::folder::{Folder, MANIFEST, ManifestHead};
use crate::Result;

pub(crate) struct Ownership {
    folder: Folder,
    lock: Mutex<Box<dyn Lock>>,
    /// The manifests that the folder may have: the last that was published, and all that were tried
    /// since.
    manifests: Mutex<Vec<ManifestHead>>,
}

impl Ownership {
    pub fn new(folder: Folder, lock: Box<dyn Lock>, manifest: &[u8]) -> Self {
        Self {
            folder,
            lock: Mutex::new(lock),
            manifests: Mutex::new(vec![ManifestHead::of(manifest)]),
        }
    }

    /// This is quick enough for every write.
    pub fn require_lock(&self) -> Result<()> {
        let is_held = self
            .lock
            .lock()
            .is_held()
            .map_err(self.folder.failed("lock", LOCK_FILE_NAME))?;
        if is_held {
            Ok(())
        } else {
            Err(self.folder.locked())
        }
    }

    /// Call this before creating, replacing or removing a file whose name another index could have
    /// too.
    pub fn require_folder(&self) -> Result<()> {
        self.require_own_manifest(&self.manifests.lock())
    }

    /// Writes a manifest, unless the folder has come to hold another index.
    pub fn write_manifest(&self, manifest: &[u8]) -> Result<()> {
        let head = ManifestHead::of(manifest);
        let mut known = self.manifests.lock();
        self.require_own_manifest(&known)?;
        if !known.contains(&head) {
            known.push(head.clone());
        }
        // Writers look at the list before they rotate the log, and must not wait for these syncs.
        drop(known);
        self.folder.write_manifest(manifest)?;
        *self.manifests.lock() = vec![head];
        Ok(())
    }

    fn require_own_manifest(&self, known: &[ManifestHead]) -> Result<()> {
        let folder = &self.folder;
        let is_own = match folder.read_manifest_head() {
            Ok(head) if known.contains(&head) => true,
            _ if folder
                .dir
                .metadata(MANIFEST)
                .map_err(folder.failed("read", MANIFEST))?
                .is_none() =>
            {
                false
            }
            // A manifest that is damaged or unreadable is no other index's, and the next one mends
            // it.
            _ => match folder.read_manifest() {
                Ok(bytes) => {
                    known.contains(&ManifestHead::of(&bytes)) || is_damaged(folder, &bytes)
                }
                Err(_) => true,
            },
        };
        if !is_own {
            return Err(folder
                .not_an_index("its files were removed or replaced while it was open for writing"));
        }
        self.require_lock()
    }
}

fn is_damaged(folder: &Folder, manifest: &[u8]) -> bool {
    matches!(
        folder.decode_manifest(manifest),
        Err(crate::Error::Damaged { .. })
    )
}
