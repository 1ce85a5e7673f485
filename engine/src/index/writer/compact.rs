//! Merges everything into one segment, on the caller's thread. Reordering and compression also get
//! the machine's other cores.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;

use tillite_merge::{ThisThread, Threads};

use super::scheduler::Writer;
use super::scoped_threads::ScopedThreads;
use super::shared::{Role, StateGuard};
use super::worker::{Output, STEP_POSTINGS, Worker};
use crate::core::Job;
use crate::snapshot::SharedObject;
use crate::{Error, Layout, Result};

/// A compaction cannot be cancelled, and each step of a reordering starts threads. So its steps are
/// longer than a background merge's.
const COMPACTION_STEP_POSTINGS: u64 = 4 * STEP_POSTINGS;

impl Writer {
    /// Without a `layout`, it uses that of the index's options.
    pub fn compact(&self, layout: Option<&Layout>) -> Result<()> {
        let shared = &self.shared;
        let _only_compaction = self.compaction_lock.lock();
        // The first search for unused fields may read every row. Its result is cached, so it is
        // made here, before writers are locked out.
        shared.snapshot().unused_fields()?;

        let mut state = shared.state.lock();
        self.flush_and_stop_merges(&mut state)?;
        self.retire_unused_fields(&mut state)?;
        // There are several jobs only if the documents are too many for one segment. Once they are
        // planned, background merges get only newer segments.
        let mut jobs = Vec::new();
        loop {
            let planned = match layout {
                Some(layout) => state.core.plan_compaction_with(layout),
                None => state.core.plan_compaction(),
            };
            let Some(job) = planned else { break };
            let mut worker = Worker::new(Role::Merge);
            worker.register_job(shared, &mut state);
            jobs.push((worker, job));
        }
        drop(state);

        let mut outcome = Ok(());
        for (mut worker, job) in jobs {
            if outcome.is_ok() {
                let run = AssertUnwindSafe(|| self.run_to_end(&mut worker, job));
                outcome = catch_unwind(run).unwrap_or(Err(Error::Panicked));
            } else {
                drop(job);
            }
            // After a panic the output may have been installed.
            let output = if matches!(outcome, Err(Error::Panicked)) {
                Output::Keep
            } else {
                Output::Remove
            };
            worker.end_job(shared, output, None);
        }
        shared.publish_manifest()?;
        outcome
    }

    /// Afterwards no merge is running, and none starts while the caller keeps the state lock.
    fn flush_and_stop_merges(&self, state: &mut StateGuard<'_>) -> Result<()> {
        let shared = &self.shared;
        shared.is_compaction_waiting.store(true, Relaxed);
        let outcome = self
            .flush_locked(state)
            .and_then(|()| self.wait_until(state, Role::Merge, |state| state.running_merges == 0));
        shared.is_compaction_waiting.store(false, Relaxed);
        shared.notify();
        outcome
    }

    fn run_to_end(&self, worker: &mut Worker, job: Job<SharedObject>) -> Result<()> {
        let threads: &dyn Threads = if self.has_threads() {
            &ScopedThreads::of_machine()
        } else {
            &ThisThread
        };
        worker.start(&self.shared, job)?;
        let mut is_installed = false;
        while !is_installed {
            is_installed = worker.advance(&self.shared, COMPACTION_STEP_POSTINGS, threads)?;
        }
        Ok(())
    }
}
