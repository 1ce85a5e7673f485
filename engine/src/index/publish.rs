//! Makes the manifest durable, and then removes the files that it has no use for.

use super::shared::{Role, Shared, State};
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
        folder.write_manifest(&manifest)?;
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
        self.changed.notify_all();
        Ok(())
    }

    /// Records how far the log reaches, so that damage to its last record is not taken for a torn write. The
    /// log is synced, and the workers have stopped.
    pub fn vouch_for_log(&self) -> Result<()> {
        let mut state = self.state.lock();
        state.log.trim()?;
        if state.core.sequence() > state.vouched.max(state.published_sequence) {
            state.vouched = state.core.sequence();
            state.installed += 1;
        }
        let failure = state.failure(Role::Flush).or(state.failure(Role::Merge)).cloned();
        drop(state);
        self.publish().and(failure.map_or(Ok(()), Err))
    }
}
