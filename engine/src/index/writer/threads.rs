//! The background threads of one index: one for each worker, and one that syncs at intervals.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};
use tillite_merge::{ThisThread, Threads};

use super::scheduler::{Scheduling, WORKER_ROLES, Writer};
use super::scoped_threads::ScopedThreads;
use super::shared::{Role, Shared};
use super::worker::{Output, STEP_POSTINGS, Worker};
use crate::index::Durability;
use crate::{Error, Result};

const MIN_SYNC_INTERVAL: Duration = Duration::from_millis(1);

/// How long failed work rests, unless a caller waits for it.
fn rest_after_failure(role: Role) -> Duration {
    match role {
        Role::Flush => Duration::from_secs(1),
        // A merge can run for long, and then fail again.
        Role::Merge => Duration::from_secs(30),
    }
}

struct SyncThread {
    /// Dropping this ends the thread.
    stop: Sender<()>,
    handle: JoinHandle<()>,
}

/// It is empty if the index has no threads.
#[derive(Default)]
pub(crate) struct BackgroundThreads {
    workers: Vec<JoinHandle<()>>,
    sync: Option<SyncThread>,
}

impl BackgroundThreads {
    pub(super) fn start(writer: &Arc<Writer>) -> Result<Self> {
        let mut threads = Self::default();
        if writer.has_threads()
            && let Err(error) = threads.spawn_all(writer)
        {
            threads.stop(writer);
            return Err(error);
        }
        Ok(threads)
    }

    fn spawn_all(&mut self, writer: &Arc<Writer>) -> Result<()> {
        for role in WORKER_ROLES {
            let name = if role == Role::Flush {
                "flush"
            } else {
                "merge"
            };
            let writer = Arc::clone(writer);
            self.workers
                .push(spawn(name, move || run_worker(&writer.shared, role))?);
        }
        if let Durability::Interval(interval) = writer.durability {
            let writer = Arc::clone(writer);
            let (stop, stopped) = bounded(0);
            let handle = spawn("sync", move || {
                sync_at_intervals(&writer, interval, &stopped)
            })?;
            self.sync = Some(SyncThread { stop, handle });
        }
        Ok(())
    }

    /// Cancels the work in progress, and waits until its files are removed.
    pub(super) fn stop(self, writer: &Writer) {
        // The sync thread may be waiting for a flush, so it has to end before the workers do.
        if let Some(SyncThread { stop, handle }) = self.sync {
            drop(stop);
            let _ = handle.join();
        }

        let shared = &writer.shared;
        let state = shared.state.lock();
        shared.is_closing.store(true, Relaxed);
        shared.changed.notify_all();
        drop(state);

        for handle in self.workers {
            let _ = handle.join();
        }
        if let Scheduling::Inline(workers) = &writer.scheduling {
            // A worker's next step cancels its job.
            let mut workers = workers.lock();
            while workers.step(shared) {}
        }
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let spawned = std::thread::Builder::new()
        .name(format!("tillite-{name}"))
        .spawn(work);
    spawned.map_err(|cause| Error::io("start", "a thread", cause))
}

/// Runs until the index closes.
fn run_worker(shared: &Shared, role: Role) {
    let mut worker = Worker::new(role);
    // Writers may be waiting for a flush. A merge leaves the other cores to them and to searches.
    let threads: &dyn Threads = match role {
        Role::Flush => &ScopedThreads::of_machine(),
        Role::Merge => &ThisThread,
    };
    loop {
        let work_until_idle = || while worker.step(shared, STEP_POSTINGS, threads) {};
        let outcome = catch_unwind(AssertUnwindSafe(work_until_idle));
        if outcome.is_err() {
            worker.end_job(shared, Output::Keep, Some(Error::Panicked));
        }

        let mut state = shared.state.lock();
        while !worker.has_work(shared, &state) {
            if shared.is_closing.load(Relaxed) {
                return;
            }
            let Some(failure) = &state.failures[role as usize] else {
                shared.changed.wait(&mut state);
                continue;
            };
            match rest_after_failure(role).checked_sub(failure.time.elapsed()) {
                Some(rest_left) => _ = shared.changed.wait_for(&mut state, rest_left),
                None => state.failures[role as usize] = None,
            }
        }
    }
}

fn sync_at_intervals(writer: &Writer, interval: Duration, stopped: &Receiver<()>) {
    let interval = interval.max(MIN_SYNC_INTERVAL);
    while stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
        // The log remembers a failure, and the next write repairs the log or reports it.
        if let Err(error) = writer.sync() {
            log::error!("cannot sync the log: {error}");
            writer.shared.counters.failures.fetch_add(1, Relaxed);
        }
    }
}
