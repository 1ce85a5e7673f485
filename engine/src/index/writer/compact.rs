//! Merges everything into one segment, on the caller's thread. A reordering also gets the machine's other cores.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::shared::{Role, Shared, State};
use super::worker::{STEP_POSTINGS, Worker};
use crate::{Error, Layout, Result};
use tillite_merge::{Task, Threads};

const MAX_THREADS: usize = 8;

struct Cores(usize);

impl Threads for Cores {
    fn count(&self) -> usize {
        self.0
    }

    fn run(&self, tasks: Vec<Task<'_>>) {
        let (helpers, tasks) = (tasks.len().saturating_sub(1), Mutex::new(tasks));
        let work = || std::iter::from_fn(|| tasks.lock().pop()).for_each(|task| task());
        std::thread::scope(|scope| {
            // A thread that cannot start leaves its task to the others.
            (0..helpers).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, work)));
            work();
        });
    }
}

impl Shared {
    /// Background merges give way until the job is planned. After that they have only newer segments.
    pub fn compact(&self, layout: Option<&Layout>) -> Result<()> {
        let _only_compaction = self.compactor.lock();
        // The first search for unused fields may read every row, so it is made before writers are locked out.
        let snapshot = self.snapshot.read().clone();
        snapshot.unused_fields()?;
        drop(snapshot);

        let mut state = self.state.lock();
        // A merge holds a file descriptor for each input, so it must not get hundreds of them.
        if state.core.is_behind() {
            self.wait_until(&mut state, Role::Merge, |state| !state.core.is_behind())?;
        }
        self.merges_give_way.store(true, Relaxed);
        let is_quiet = |state: &State| state.running_merges == 0;
        let ready = self.flush(&mut state).and_then(|()| self.wait_until(&mut state, Role::Merge, is_quiet));
        self.merges_give_way.store(false, Relaxed);
        self.changed.notify_all();
        ready?;
        self.retire_unused_fields(&mut state)?;
        let plan = || match layout {
            Some(layout) => state.core.plan_compaction_with(layout),
            None => state.core.plan_compaction(),
        };
        let jobs: Vec<_> = std::iter::from_fn(plan).collect();
        let mut workers: Vec<_> = jobs.iter().map(|_| Worker::new(Role::Merge)).collect();
        workers.iter_mut().for_each(|worker| worker.claim(self, &mut state));
        drop(state);

        let cores = std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
        let (cores, mut outcome) = (Cores(if self.inline.is_some() { 1 } else { cores }), Ok(()));
        for (job, mut worker) in jobs.into_iter().zip(workers) {
            let work = || {
                worker.start(self, job)?;
                while !worker.advance(self, 4 * STEP_POSTINGS, &cores)? {}
                Ok(())
            };
            outcome =
                outcome.and_then(|()| catch_unwind(AssertUnwindSafe(work)).unwrap_or(Err(Error::Panicked)));
            // After a panic the output may have been installed, so it is left to a sweep.
            worker.end(self, matches!(outcome, Err(Error::Panicked)), None);
        }
        self.publish().and(outcome)
    }
}
