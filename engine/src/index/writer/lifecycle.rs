//! Opens and closes a writer.
//!
//! Closing cancels background work, and the next run starts that work from its beginning. A program
//! that runs only briefly would never get any of it done. So opening and closing finish the work
//! that cannot be put off for ever.

use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use tillite_wal::GroupCommit;

use super::scheduler::{Scheduling, Writer};
use super::shared::{Role, Shared};
use crate::index::Durability;
use crate::index::disk::{Files, Folder, Location};
use crate::index::options::Options;
use crate::index::pool::Pool;
use crate::index::recovery::create_or_recover;
use crate::{Error, Result};

impl Writer {
    /// Locks the index, recovers or creates it, and starts its threads.
    pub fn open(location: &Location, options: &Options) -> Result<Arc<Self>> {
        options.settings.check_limits()?;
        let folder = if options.may_create {
            location.create()?
        } else {
            // The lock is a file, which must not be left in a folder that is no index.
            let folder = location.open()?;
            folder.read_manifest()?;
            folder
        };
        let lock = folder.lock()?;
        let files = Files::new(folder, &options.settings);
        let recovered = create_or_recover(location, &files, options)?;
        let has_unfinished_flush = recovered.has_unfinished_flush;

        let durability = match options.durability {
            // No thread would sync the last writes before a pause.
            Durability::Interval(_) if !options.has_threads => Durability::Sync,
            durability => durability,
        };
        let scheduling = choose_scheduling(&files.folder, options)?;
        let pool = matches!(scheduling, Scheduling::Pooled(_))
            .then(|| options.pool.clone().unwrap_or_else(Pool::for_one_index));
        let membership = pool.as_ref().map(Pool::new_membership);
        let writer = Arc::new(Self {
            scheduling,
            shared: Shared::new(files, lock, recovered, membership)?,
            durability,
            commit_queue: GroupCommit::new(durability == Durability::Sync),
            compaction_lock: Mutex::new(()),
            write_gate: RwLock::new(()),
        });
        writer.start_background_work()?;
        writer.shorten_log(has_unfinished_flush);
        Ok(writer)
    }

    /// Makes sure that the next opening has less to replay. The index works without that, so a
    /// failure is only logged.
    fn shorten_log(&self, has_unfinished_flush: bool) {
        let mut state = self.shared.state.lock();
        self.shared.adjust_reserve(&state);
        let outcome = if has_unfinished_flush || state.core.is_full() {
            // This run may be as short as the last one, so the flush is not left to the background.
            self.flush_locked(&mut state)
        } else if state.core.is_slow_to_replay() && !state.core.has_frozen() {
            self.shared.freeze(&mut state)
        } else {
            Ok(())
        };
        if let Err(error) = outcome {
            log::warn!(
                "the log of {} stays long for now: {error}",
                self.folder().path().display()
            );
        }
    }

    /// The lock is released when the writer is dropped.
    pub fn close(&self) -> Result<()> {
        let synced = self.sync();
        let earlier_failure = self.shared.state.lock().any_failure();
        if synced.is_ok() {
            self.finish_urgent_work();
        }
        self.stop_background_work();
        synced?;
        self.record_log_end()?;
        earlier_failure.map_or(Ok(()), Err)
    }

    /// Finishes the flush that is due, and any merges that are overdue. The log holds every write,
    /// so a failure loses nothing, and is only logged.
    fn finish_urgent_work(&self) {
        let mut state = self.shared.state.lock();
        if state.failure(Role::Flush).is_some() {
            return;
        }
        let flushed = if state.core.is_full() || state.core.flush_would_free_space() {
            self.flush_locked(&mut state)
        } else {
            self.wait_until(&mut state, Role::Flush, |state| !state.core.has_frozen())
        };
        match flushed {
            Ok(()) => self.finish_overdue_merges(&mut state),
            Err(error) => log::warn!("the next opening has to flush: {error}"),
        }
    }

    /// Records in the manifest how far the log reaches, so that damage to its last record is not
    /// taken for a torn write. The log is synced, and the workers have stopped.
    fn record_log_end(&self) -> Result<()> {
        let mut state = self.shared.state.lock();
        state.log.trim()?;
        let sequence = state.core.sequence();
        if sequence > state.confirmed_sequence.max(state.published.sequence) {
            state.confirmed_sequence = sequence;
            state.version += 1;
        }
        drop(state);
        self.shared.publish_manifest()
    }
}

fn choose_scheduling(folder: &Folder, options: &Options) -> Result<Scheduling> {
    if options.simulation().is_some() {
        let seed = folder
            .dir
            .random()
            .map_err(Error::on_file("seed", folder.path()))?;
        return Ok(Scheduling::inline(Some(seed as u64)));
    }
    Ok(if options.has_threads {
        Scheduling::pooled()
    } else {
        Scheduling::inline(None)
    })
}
