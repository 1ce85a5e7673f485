//! What the threads of an index's pool do for it, and how that starts and ends.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::scheduler::{Scheduling, Writer};
use super::shared::Role;
use crate::Result;
use crate::index::Durability;
use crate::index::pool::{Duty, Member};

const MIN_SYNC_INTERVAL: Duration = Duration::from_millis(1);

/// How long failed work rests, unless a caller waits for it.
fn rest_after_failure(role: Role) -> Duration {
    match role {
        Role::Flush => Duration::from_secs(1),
        // A merge can run for long, and then fail again.
        Role::Merge => Duration::from_secs(30),
    }
}

impl Writer {
    /// Hands the index to its pool, if it has one. [`Self::stop_background_work`] has to follow.
    pub(super) fn start_background_work(self: &Arc<Self>) -> Result<()> {
        let Some(membership) = &self.shared.membership else {
            return Ok(());
        };
        let duties: &[Duty] = match self.durability {
            Durability::Interval(_) => &[Duty::Flush, Duty::Merge, Duty::Sync],
            _ => &[Duty::Flush, Duty::Merge],
        };
        membership.register(Arc::clone(self) as Arc<dyn Member>, duties)?;
        if let Some(time) = self.next_sync_time() {
            membership.schedule_at(Duty::Sync, time);
        }
        self.shared.notify();
        self.shared.report_memory(&self.shared.state.lock());
        Ok(())
    }

    /// Cancels the work in progress, and waits until its files are removed.
    pub(super) fn stop_background_work(&self) {
        let shared = &self.shared;
        // A sync may be waiting for a flush, so syncs have to end before flushes do.
        if let Some(membership) = &shared.membership {
            membership.end_duty(Duty::Sync);
        }
        let state = shared.state.lock();
        shared.is_closing.store(true, Relaxed);
        drop(state);
        if let Some(membership) = &shared.membership {
            membership.unregister();
        }

        // A worker's next step cancels any job that it still has.
        match &self.scheduling {
            Scheduling::Pooled(workers) => {
                for worker in workers.iter() {
                    let mut worker = worker.lock();
                    while worker.step_catching_panics(shared) {}
                }
            }
            Scheduling::Inline(workers) => {
                let mut workers = workers.lock();
                while workers.step(shared) {}
            }
        }
    }

    /// Takes one job of `role` to its end, and says when to look for the next.
    fn run_job(&self, role: Role) -> Option<Instant> {
        let shared = &self.shared;
        let mut state = shared.state.lock();
        if let Some(failure) = &state.failures[role as usize] {
            let rest_end = failure.time + rest_after_failure(role);
            if rest_end <= Instant::now() {
                state.failures[role as usize] = None;
            }
        }
        drop(state);

        for mut worker in self.idle_workers(role) {
            let has_worked = worker.step_catching_panics(shared);
            if !has_worked {
                continue;
            }
            // Another thread may find a second merge to run beside this one.
            if role == Role::Merge {
                shared.notify();
            }
            while worker.has_job() {
                worker.step_catching_panics(shared);
            }
            return Some(Instant::now());
        }
        let state = shared.state.lock();
        let failure = state.failures[role as usize].as_ref()?;
        Some(failure.time + rest_after_failure(role))
    }

    fn next_sync_time(&self) -> Option<Instant> {
        let Durability::Interval(interval) = self.durability else {
            return None;
        };
        Instant::now().checked_add(interval.max(MIN_SYNC_INTERVAL))
    }

    fn sync_at_interval(&self) -> Option<Instant> {
        let synced = match self.shares_pool() {
            true => self.sync_or_start_flush(),
            false => self.sync(),
        };
        // The log remembers a failure, and the next write repairs the log or reports it.
        if let Err(error) = synced {
            log::error!("cannot sync the log: {error}");
            self.shared.counters.failures.fetch_add(1, Relaxed);
        }
        self.next_sync_time()
    }
}

impl Member for Writer {
    fn run_one_job(&self, duty: Duty) -> Option<Instant> {
        match duty {
            Duty::Flush => self.run_job(Role::Flush),
            Duty::Merge => self.run_job(Role::Merge),
            Duty::Sync => self.sync_at_interval(),
        }
    }
}
