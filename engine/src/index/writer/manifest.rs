//! Makes the manifest durable, and then removes the files that it has no use for.

use super::shared::{Published, Shared};
use crate::Result;
use crate::core::Manifest;

impl Shared {
    /// Does nothing if the durable manifest is up to date. The caller must not hold the state lock,
    /// and writes go on meanwhile.
    ///
    /// After an error no file is removed, since a crash could bring back either manifest.
    pub fn publish_manifest(&self) -> Result<()> {
        let _only_publisher = self.manifest_lock.lock();
        let state = self.state.lock();
        if state.is_published() {
            return Ok(());
        }
        let version = state.version;
        let manifest = Manifest {
            synced: state.confirmed_sequence,
            ..state.core.describe()
        };
        drop(state);

        let bytes = manifest.encode();
        let size_bytes = bytes.len() as u64;
        // Nothing frees space without a new manifest, so it may use up the whole reserve.
        let kept_bytes = 0;
        self.reserve.draw_on(size_bytes, kept_bytes, || {
            self.ownership.write_manifest(&bytes)
        })?;
        self.remove_unused_files(&manifest);

        let mut state = self.state.lock();
        state.published = Published {
            version,
            sequence: manifest.flushed,
            size_bytes,
        };
        self.adjust_reserve(&state);
        self.notify();
        Ok(())
    }

    fn remove_unused_files(&self, manifest: &Manifest) {
        let folder = &self.files.folder;
        // A new segment is first unfinished, then installed, and then no longer unfinished. The
        // three lists are read in that order, so none that is in the folder can be missed by both.
        let entries = match folder.list() {
            Ok(entries) => entries,
            Err(error) => return log::warn!("unused files stay for now: {error}"),
        };
        let mut in_use = self.files.unfinished.lock().clone();
        in_use.extend(self.state.lock().core.objects());
        folder.sweep(&entries, manifest, &in_use);
    }
}
