//! The write path: make room, check, log, apply, show. And the calls that wait for it to settle.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use parking_lot::Mutex;
use tillite_wal::{EMPTY_FILE_BYTES, LogWriter, Sequence};

use super::shared::{Locked, Role, Shared, State};
use crate::index::options::Durability;
use crate::{Batch, Error, Prepared, Result};

/// The reserve allows for a batch to take this many times its size in a segment.
const SEGMENT_BYTES_PER_BATCH_BYTE: u64 = 2;

/// Why a batch was not written.
#[derive(Clone)]
pub(crate) struct Refusal {
    error: Error,
    /// The batch, for its writer to take back, if only the disk has refused it.
    batch: Option<Arc<Mutex<Option<Prepared>>>>,
}

impl Refusal {
    fn returning(batch: Prepared, error: &Error) -> Self {
        Self { error: error.clone(), batch: Some(Arc::new(Mutex::new(Some(batch)))) }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, batch: None }
    }
}

impl Shared {
    pub fn write(&self, batch: Prepared) -> Result<u64> {
        let outcome = self.submit(batch).or_else(|refusal| self.retry_after_flush(refusal));
        self.work_inline();
        outcome
    }

    fn submit(&self, batch: Prepared) -> Result<u64, Refusal> {
        let outcome = self.group.submit(batch, |batches| self.commit(batches));
        outcome.unwrap_or_else(|| Err(Error::Panicked.into()))
    }

    /// A flush makes room on a full disk: its segment is smaller than the log and the reserve that it replaces.
    fn retry_after_flush(&self, Refusal { error, batch }: Refusal) -> Result<u64> {
        let batch = batch.filter(|_| error.is_storage_full()).and_then(|batch| batch.lock().take());
        let Some(batch) = batch else { return Err(error) };
        let mut state = self.state.lock();
        if state.published_sequence == state.core.sequence() || self.flush(&mut state).is_err() {
            return Err(error);
        }
        drop(state);
        self.submit(batch).map_err(|refusal| refusal.error)
    }

    /// Logs and applies a group of batches, and gives the outcome of each.
    fn commit(&self, batches: Vec<Prepared>) -> Vec<Result<u64, Refusal>> {
        let mut state = self.state.lock();
        let only_deletes = batches.iter().all(|prepared| prepared.batch().only_deletes());
        let size_bytes: u64 = batches.iter().map(|prepared| prepared.batch().as_bytes().len() as u64).sum();
        let needs_fields = batches.iter().any(|prepared| prepared.needs_retired_fields);
        let has_fields = if needs_fields { self.make_room_for_fields(&mut state) } else { Ok(()) };
        if let Err(error) = has_fields.and_then(|()| self.make_room(&mut state, only_deletes)) {
            return vec![Err(error.into()); batches.len()];
        }
        let needs = state.reserve_needs();
        if !only_deletes
            && let Err(error) =
                self.reserve.require(needs.total() + size_bytes * SEGMENT_BYTES_PER_BATCH_BYTE)
        {
            return batches.into_iter().map(|batch| Err(Refusal::returning(batch, &error))).collect();
        }

        let syncs = self.is_sync_due(&state);
        let State { core, log, last_sync, .. } = &mut *state;
        let mut staging = core.stage();
        let mut outcomes: Vec<_> = batches.into_iter().map(|batch| Ok(staging.add(batch)?)).collect();
        let payloads: Vec<_> = staging.batches().map(Batch::as_bytes).collect();
        if payloads.is_empty() {
            return outcomes;
        }
        let mut append = || log.append(&payloads, syncs).map_err(Error::from);
        let appended = if only_deletes {
            self.reserve.draw_on(size_bytes, needs.beyond_deletes(), append)
        } else {
            append()
        };
        if let Err(error) = appended {
            let accepted = outcomes.iter_mut().filter(|outcome| outcome.is_ok());
            for (outcome, batch) in accepted.zip(staging.abort()) {
                *outcome = Err(Refusal::returning(batch, &error));
            }
            self.adjust_reserve(&state);
            return outcomes;
        }
        if syncs {
            *last_sync = Instant::now();
            self.counters.syncs.fetch_add(1, Relaxed);
        }
        staging.commit();
        self.show(&state);
        if state.may_flush_early() {
            self.changed.notify_all();
        }
        outcomes
    }

    fn is_sync_due(&self, state: &State) -> bool {
        match self.durability {
            Durability::Sync => true,
            // A simulation starts no thread, so its writes stand in for the thread that syncs.
            Durability::Interval(interval) => self.inline.is_some() && state.last_sync.elapsed() >= interval,
            Durability::Os => false,
        }
    }

    /// Waits until the log and the shard can take a batch. This is where writers slow down.
    fn make_room(&self, state: &mut Locked<'_>, only_deletes: bool) -> Result<()> {
        if !state.has_caught_up {
            // A program that is always killed never gets to do this in a close.
            state.has_caught_up = true;
            self.finish_overdue_merges(state);
        }
        loop {
            self.mend_log(state)?;
            let is_full = state.core.is_full();
            let start = Instant::now();
            let must_settle =
                state.failure(Role::Flush).is_some() || state.published < state.fields_retired_at;
            let waited = if must_settle {
                self.wait_until(state, Role::Flush, |state| state.is_flushed() && state.is_published())
            } else if is_full && state.core.has_frozen() {
                self.wait_until(state, Role::Flush, |state| !state.core.has_frozen())
            } else if is_full && state.core.is_behind() {
                self.wait_until(state, Role::Merge, |state| !state.core.is_behind())
            } else if is_full {
                return self.freeze(state);
            } else {
                return Ok(());
            };
            self.counters.stalled_micros.fetch_add(start.elapsed().as_micros() as u64, Relaxed);
            match waited {
                // Deleting may be the only way to give the flush or merge the room that it lacks.
                Err(error) if only_deletes && error.is_storage_full() => return self.mend_log(state),
                waited => waited?,
            }
        }
    }

    fn make_room_for_fields(&self, state: &mut Locked<'_>) -> Result<()> {
        self.flush(state)?;
        self.retire_unused_fields(state)
    }

    /// Does nothing while a batch is unflushed.
    pub fn retire_unused_fields(&self, state: &mut State) -> Result<()> {
        if state.core.retire_unused_fields()? {
            self.manifest_changed(state);
            state.fields_retired_at = state.installed;
        }
        Ok(())
    }

    /// A flush ends where a log file does, so that the file can go once it is published.
    pub fn freeze(&self, state: &mut State) -> Result<()> {
        self.start_log_file(state, |log| log.rotate())?;
        state.core.freeze();
        self.changed.notify_all();
        Ok(())
    }

    fn start_log_file(
        &self,
        state: &mut State,
        mut start: impl FnMut(&mut LogWriter) -> tillite_wal::Result<()>,
    ) -> Result<()> {
        self.ownership.require_folder()?;
        let kept_bytes = state.reserve_needs().beyond_flush();
        let started =
            self.reserve.draw_on(EMPTY_FILE_BYTES, kept_bytes, || start(&mut state.log).map_err(Error::from));
        started.inspect_err(|_| self.adjust_reserve(state))
    }

    /// The log has a hole if its file was removed, or if a failed sync may have lost batches that were acknowledged
    /// without one. Those batches are still in memory, so they are flushed, and the log starts anew after them.
    /// Nothing is written until that is durable.
    fn mend_log(&self, state: &mut Locked<'_>) -> Result<()> {
        state.log.check_file()?;
        while state.log.has_hole() || state.published_sequence < state.log_joins_at {
            if state.log.has_hole() && !state.core.has_frozen() {
                let sequence = state.core.sequence();
                let dir = &self.files.folder.dir;
                self.start_log_file(state, |log| {
                    *log = LogWriter::create(Arc::clone(dir), Sequence(sequence))?;
                    Ok(())
                })?;
                state.log_joins_at = sequence;
                state.core.freeze();
            }
            self.wait_until(state, Role::Flush, State::is_flushed)?;
        }
        self.ownership.require_lock()
    }

    pub fn sync(&self) -> Result<()> {
        let mut state = self.state.lock();
        self.mend_log(&mut state)?;
        self.counters.syncs.fetch_add((state.log.synced() < state.log.last()).into(), Relaxed);
        Ok(state.log.sync()?)
    }

    pub fn flush(&self, state: &mut Locked<'_>) -> Result<()> {
        let sequence = state.core.sequence();
        while state.published_sequence < sequence {
            self.mend_log(state)?;
            if state.is_flushed() && state.published_sequence < sequence {
                self.freeze(state)?;
            }
            self.wait_until(state, Role::Flush, |state| {
                state.is_flushed() || state.published_sequence >= sequence
            })?;
        }
        Ok(())
    }

    pub fn wait_for_merges(&self) -> Result<()> {
        let mut state = self.state.lock();
        self.wait_until(&mut state, Role::Flush, State::is_flushed)?;
        self.wait_until(&mut state, Role::Merge, |state| {
            state.running_merges == 0 && !state.core.wants_merge()
        })?;
        self.wait_until(&mut state, Role::Flush, State::is_published)
    }
}
