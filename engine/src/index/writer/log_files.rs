//! Starts a new log file whenever a shard is frozen.
//!
//! A flush then ends exactly where a log file does, so that file can be removed once the flush is
//! published.

use std::sync::Arc;

use tillite_wal::{EMPTY_FILE_BYTES, LogWriter, Sequence};

use super::shared::{Shared, State};
use crate::{Error, Result};

impl Shared {
    /// Hands the active shard to the flush worker. No other shard is frozen.
    pub fn freeze(&self, state: &mut State) -> Result<()> {
        self.start_log_file(state, LogWriter::rotate)?;
        self.freeze_core(state);
        self.notify();
        Ok(())
    }

    /// The same for a log that has a hole. The old file does not lead to the new one, so a recovery
    /// finds the new file only once the flush is published.
    pub fn freeze_and_restart_log(&self, state: &mut State) -> Result<()> {
        let sequence = state.core.sequence();
        self.start_log_file(state, |log| {
            *log = LogWriter::create(Arc::clone(&self.files.folder.dir), Sequence(sequence))?;
            Ok(())
        })?;
        state.log_restart_sequence = sequence;
        self.freeze_core(state);
        Ok(())
    }

    fn freeze_core(&self, state: &mut State) {
        state.core.freeze();
        if let Some(membership) = &self.membership {
            membership.clear_flush_request();
        }
        self.report_memory(state);
    }

    fn start_log_file(
        &self,
        state: &mut State,
        mut start: impl FnMut(&mut LogWriter) -> tillite_wal::Result<()>,
    ) -> Result<()> {
        self.ownership.require_folder()?;
        let kept_bytes = state.reserve_needs().beyond_flush();
        let attempt = || start(&mut state.log).map_err(Error::from);
        let started = self.reserve.draw_on(EMPTY_FILE_BYTES, kept_bytes, attempt);
        if started.is_err() {
            self.adjust_reserve(state);
        }
        started
    }
}
