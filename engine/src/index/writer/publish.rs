//! Makes the manifest durable, and then removes the files that it has no use for.

use super::shared::{Shared, State};
use crate::Result;

impl State {
    pub fn is_published(&self) -> bool {
        self.published == self.installed
    }
}

impl Shared {
    /// After an error nothing is removed, since a crash could bring back either manifest.
    pub fn publish(&self) -> Result<()> {
        let _only_publisher = self.publisher.lock();
        let state = self.state.lock();
        let (mut manifest, installed) = (state.core.describe(), state.installed);
        manifest.synced = state.vouched;
        if state.is_published() {
            return Ok(());
        }
        drop(state);

        let folder = &self.files.folder;
        let bytes = manifest.encode();
        self.reserve.draw_on(bytes.len() as u64, 0, || self.ownership.write_manifest(&bytes))?;
        // In this order: a segment is created, then installed, then released.
        match folder.list() {
            Ok(entries) => {
                let mut wanted = self.files.unfinished.lock().clone();
                wanted.extend(self.state.lock().core.objects());
                folder.sweep(&entries, &manifest, &wanted);
            }
            Err(error) => log::warn!("unused files stay for now: {error}"),
        }
        let mut state = self.state.lock();
        (state.published, state.published_sequence) = (installed, manifest.flushed);
        state.manifest_bytes = bytes.len() as u64;
        self.adjust_reserve(&state);
        self.changed.notify_all();
        Ok(())
    }
}
