//! The write path.
//!
//! A batch has been analyzed on its caller's thread. It then joins the commit queue. One of the
//! waiting threads commits the whole *group* of waiting batches, under the state lock:
//!
//! 1. Wait for flushes and merges if they are behind, and grow the disk reserve.
//! 2. Stage the batches, which checks everything that could refuse one. A batch is analyzed again
//!    if the schema has changed since.
//! 3. Append them to the log, with one write and at most one sync.
//! 4. Apply them to the shard, which cannot fail.
//! 5. Publish a snapshot that has them.
//!
//! So a batch is logged only if it is sure to apply, and is searchable only once it is logged.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use parking_lot::Mutex;

use super::scheduler::{Refusal, Writer};
use super::shared::{Role, State, StateGuard};
use crate::index::Durability;
use crate::index::pool::Membership;
use crate::{Batch, Error, Prepared, Query, Result, Search};

/// The reserve allows for a batch to take this many times its size in a segment.
const SEGMENT_BYTES_PER_BATCH_BYTE: u64 = 2;

/// A batch's sequence number, or why it was not written.
type Outcome = Result<u64, Refusal>;

impl Refusal {
    fn returning(batch: Prepared, error: &Error) -> Self {
        Self {
            error: error.clone(),
            batch: Some(Arc::new(Mutex::new(Some(batch)))),
        }
    }

    /// Takes the batch back, if it only deletes and was refused for lack of room.
    fn take_delete(&self) -> Option<Prepared> {
        let mut slot = self.batch.as_ref()?.lock();
        slot.take_if(|prepared| self.error.is_storage_full() && prepared.batch().only_deletes())
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self { error, batch: None }
    }
}

impl Writer {
    /// Gives the batch's sequence number.
    pub fn write(&self, batch: Prepared) -> Result<u64> {
        let _gate = self.write_gate.read();
        self.write_past_gate(batch)
    }

    /// Gives the number of documents. No other write can replace one of them meanwhile.
    pub fn delete_matching(&self, query: Query) -> Result<u64> {
        let _gate = self.write_gate.write();
        let snapshot = self.snapshot();
        let mut batch = Batch::new();
        for key in snapshot.matches(Search::new(query).limit(usize::MAX))? {
            batch.delete(key?)?;
        }
        let deleted = batch.len() as u64;
        if deleted > 0 {
            self.write_past_gate(snapshot.prepare(batch)?)?;
        }
        Ok(deleted)
    }

    fn write_past_gate(&self, batch: Prepared) -> Result<u64> {
        let outcome = self
            .submit(batch)
            .or_else(|refusal| self.retry_after_flush(refusal));
        self.work_inline();
        outcome.inspect(|_| self.keep_to_pool_budget())
    }

    /// If the pool's flushes have fallen behind, a writer waits for that of its own index. The
    /// batch is already written, so a failure is only logged.
    fn keep_to_pool_budget(&self) {
        let membership = self.shared.membership.as_ref();
        if !membership.is_some_and(Membership::is_over_budget) {
            return;
        }
        let start = Instant::now();
        let mut state = self.shared.state.lock();
        // Waiting retries a merge that has failed, so only an index that is behind waits.
        let merged = match state.core.is_behind() {
            true => self.wait_until(&mut state, Role::Merge, |state| !state.core.is_behind()),
            false => Ok(()),
        };
        if let Err(error) = merged.and_then(|()| self.flush_locked(&mut state)) {
            log::warn!("the pool stays over its memory budget: {error}");
        }
        self.count_stall(start);
    }

    fn count_stall(&self, start: Instant) {
        let micros = start.elapsed().as_micros() as u64;
        self.shared
            .counters
            .stalled_micros
            .fetch_add(micros, Relaxed);
    }

    fn submit(&self, batch: Prepared) -> Outcome {
        let outcome = self
            .commit_queue
            .submit(batch, |group| self.write_group(group));
        // There is no outcome if the thread that was committing the group has panicked.
        outcome.unwrap_or_else(|| Err(Error::Panicked.into()))
    }

    /// On a full disk, a flush makes room: its segment is smaller than the log and the reserve that
    /// it replaces.
    fn retry_after_flush(&self, refusal: Refusal) -> Result<u64> {
        let Refusal { error, batch } = refusal;
        if !error.is_storage_full() {
            return Err(error);
        }
        let Some(batch) = batch.and_then(|slot| slot.lock().take()) else {
            return Err(error);
        };
        let mut state = self.shared.state.lock();
        let has_unflushed = state.published.sequence < state.core.sequence();
        if !has_unflushed {
            return Err(error);
        }
        self.flush_locked(&mut state).map_err(|_| error)?;
        drop(state);
        self.submit(batch).map_err(|refusal| refusal.error)
    }

    /// Writes a group of batches, and gives the outcome of each.
    fn write_group(&self, group: Vec<Prepared>) -> Vec<Outcome> {
        let has_puts = !group.iter().all(|prepared| prepared.batch().only_deletes());
        let mut outcomes = self.write_together(group);
        if has_puts {
            // Only a group without puts may use the disk reserve. So on a full disk, a delete that
            // was refused along with another thread's put gets a group of its own.
            for outcome in &mut outcomes {
                if let Some(delete) = outcome.as_ref().err().and_then(Refusal::take_delete) {
                    *outcome = self.write_together(vec![delete]).remove(0);
                }
            }
        }
        outcomes
    }

    /// Takes the five steps at the top of this file.
    fn write_together(&self, group: Vec<Prepared>) -> Vec<Outcome> {
        let shared = &self.shared;
        let only_deletes = group.iter().all(|prepared| prepared.batch().only_deletes());
        let size_bytes: u64 = group
            .iter()
            .map(|prepared| prepared.batch().as_bytes().len() as u64)
            .sum();
        let mut state = shared.state.lock();

        let has_room = self
            .retire_fields_if_needed(&mut state, &group)
            .and_then(|()| self.wait_for_room(&mut state, only_deletes));
        if let Err(error) = has_room {
            // A flush has just failed, so only the deletes are worth another try.
            let refuse = |prepared: Prepared| {
                if prepared.batch().only_deletes() {
                    Refusal::returning(prepared, &error)
                } else {
                    error.clone().into()
                }
            };
            return group.into_iter().map(refuse).map(Err).collect();
        }
        let needs = state.reserve_needs();
        if !only_deletes {
            let reserved = shared
                .reserve
                .require(needs.total() + size_bytes * SEGMENT_BYTES_PER_BATCH_BYTE);
            if let Err(error) = reserved {
                return group
                    .into_iter()
                    .map(|batch| Err(Refusal::returning(batch, &error)))
                    .collect();
            }
        }

        let must_sync = self.is_sync_due(&state);
        let State {
            core,
            log,
            last_sync,
            ..
        } = &mut *state;
        let mut staging = core.stage();
        let mut outcomes: Vec<Outcome> = Vec::with_capacity(group.len());
        for batch in group {
            outcomes.push(staging.add(batch).map_err(Refusal::from));
        }
        let payloads: Vec<&[u8]> = staging.batches().map(Batch::as_bytes).collect();
        if payloads.is_empty() {
            return outcomes;
        }

        let mut append = || log.append(&payloads, must_sync).map_err(Error::from);
        let appended = if only_deletes {
            shared
                .reserve
                .draw_on(size_bytes, needs.beyond_deletes(), append)
        } else {
            append()
        };
        if let Err(error) = appended {
            let staged_outcomes = outcomes.iter_mut().filter(|outcome| outcome.is_ok());
            for (outcome, batch) in staged_outcomes.zip(staging.abort()) {
                *outcome = Err(Refusal::returning(batch, &error));
            }
            shared.adjust_reserve(&state);
            return outcomes;
        }
        if must_sync {
            *last_sync = Instant::now();
            shared.counters.syncs.fetch_add(1, Relaxed);
        }

        staging.commit();
        shared.publish_snapshot(&state);
        if shared.may_flush_early(&state) {
            shared.notify();
        }
        outcomes
    }

    fn is_sync_due(&self, state: &State) -> bool {
        match self.durability {
            Durability::Sync => true,
            // A simulation starts no thread, so its writes stand in for the thread that syncs.
            Durability::Interval(interval) => {
                !self.has_threads() && state.last_sync.elapsed() >= interval
            }
            Durability::Os => false,
        }
    }

    /// Retires the unused fields, if a batch needs their numbers. That takes a flush.
    fn retire_fields_if_needed(
        &self,
        state: &mut StateGuard<'_>,
        group: &[Prepared],
    ) -> Result<()> {
        if group.iter().any(|prepared| prepared.needs_retired_fields) {
            self.flush_locked(state)?;
            self.retire_unused_fields(state)?;
        }
        Ok(())
    }

    /// Waits until the log and the shard can take a batch. This is where writers slow down.
    fn wait_for_room(&self, state: &mut StateGuard<'_>, only_deletes: bool) -> Result<()> {
        if !state.has_caught_up {
            // Closing finishes overdue merges. The first write does so too, because a program that
            // is killed on every run never closes, and would pile up segments.
            state.has_caught_up = true;
            self.finish_overdue_merges(state);
        }
        // A wait releases the state lock, so every condition is checked again after it.
        loop {
            self.ensure_log_is_sound(state)?;
            let is_full = state.core.is_full();
            // After a failed flush, or once fields are retired, a new manifest must be on disk
            // before the log grows.
            let must_save_manifest = state.failure(Role::Flush).is_some()
                || state.published.version < state.fields_retired_version;

            let start = Instant::now();
            let waited = if must_save_manifest {
                self.wait_until(state, Role::Flush, |state| {
                    state.is_flushed() && state.is_published()
                })
            } else if is_full && state.core.has_frozen() {
                self.wait_until(state, Role::Flush, |state| !state.core.has_frozen())
            } else if is_full && state.core.is_behind() {
                self.wait_until(state, Role::Merge, |state| !state.core.is_behind())
            } else if is_full {
                return self.shared.freeze(state);
            } else {
                return Ok(());
            };
            self.count_stall(start);

            match waited {
                Ok(()) => {}
                // Deleting may be the only way to give the flush or merge the room that it lacks.
                Err(error) if only_deletes && error.is_storage_full() => {
                    return self.ensure_log_is_sound(state);
                }
                Err(error) => return Err(error),
            }
        }
    }
}

#[cfg(all(test, feature = "testing"))]
#[allow(clippy::unwrap_used)]
mod tests {
    use crate::testing::SimulatedDisk;
    use crate::{Batch, Document, Options};

    #[test]
    fn a_delete_is_written_to_a_full_disk_even_in_a_group_with_a_put() {
        let disk = SimulatedDisk::new(1);
        let options = Options::new().simulated_disk(&disk);
        let index = options.open("/index").unwrap();
        let document = |words| Document::new().text("body", &"granite ".repeat(words));
        index.put(1, document(1)).unwrap();
        disk.set_capacity_bytes(Some(disk.used_bytes()));

        let mut put = Batch::new();
        put.put(2, document(100_000)).unwrap();
        let mut delete = Batch::new();
        delete.delete(1).unwrap();
        let group = [put, delete].map(|batch| index.snapshot().prepare(batch).unwrap());
        let outcomes = index.writer.write_group(group.into());

        let errors = Vec::from_iter(outcomes.into_iter().map(|outcome| outcome.err()));
        assert!(errors[0].as_ref().unwrap().error.is_storage_full());
        assert!(errors[1].is_none());
        disk.lose_power();
        assert_eq!(options.open("/index").unwrap().snapshot().documents(), 0);
    }
}
