//! Who drives the workers: threads of their own, or the callers, eagerly or in a seeded order.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};
use parking_lot::MutexGuard;

use super::shared::{Locked, Role, Shared, State};
use super::worker::{STEP_POSTINGS, Worker, rest_after_failure};
use crate::index::options::Durability;
use crate::{Error, Result};

/// With two for merges, small ones go on beside a large one.
const ROLES: [Role; 3] = [Role::Flush, Role::Merge, Role::Merge];

/// Workers without threads.
pub(crate) struct Inline {
    workers: [Worker; 3],
    /// In a simulation, decides who works and for how long.
    rng: Option<fastrand::Rng>,
}

impl Inline {
    pub fn new(seed: Option<u64>) -> Self {
        Self { workers: ROLES.map(Worker::new), rng: seed.map(fastrand::Rng::with_seed) }
    }

    /// Lets one worker take a step, and says whether any had work.
    fn step(&mut self, shared: &Shared) -> bool {
        let (first, postings) =
            self.rng.as_mut().map_or((0, STEP_POSTINGS), |rng| (rng.usize(..3), 16 << rng.u32(..10)));
        (first..first + 3).any(|number| self.workers[number % 3].step(shared, postings))
    }
}

impl Shared {
    /// Does the work that a write has made due, if there are no threads for it.
    pub fn work_inline(&self) {
        let Some(mut inline) = self.inline.as_ref().and_then(|inline| inline.try_lock()) else { return };
        let steps = inline.rng.as_mut().map_or(usize::MAX, |rng| rng.usize(..4));
        (0..steps).take_while(|_| inline.step(self)).count();
    }

    /// Waits for the work of `role` to bring something about. If it has failed, it gets another try.
    pub fn wait_until(
        &self,
        state: &mut Locked<'_>,
        role: Role,
        is_done: impl Fn(&State) -> bool,
    ) -> Result<()> {
        state.failures[role as usize] = None;
        self.changed.notify_all();
        while !is_done(state) {
            state.failure(role).cloned().map_or(Ok(()), Err)?;
            match &self.inline {
                None => self.changed.wait(state),
                Some(inline) => {
                    if !MutexGuard::unlocked(state, || inline.lock().step(self)) {
                        // Another caller has the work.
                        self.changed.wait_for(state, Duration::from_millis(1));
                    }
                }
            }
        }
        Ok(())
    }

    fn work(&self, role: Role) {
        let mut worker = Worker::new(role);
        loop {
            if catch_unwind(AssertUnwindSafe(|| while worker.step(self, STEP_POSTINGS) {})).is_err() {
                worker.end(self, true, Some(Error::Panicked));
            }
            let mut state = self.state.lock();
            while !worker.has_work(self, &state) {
                if self.is_closing.load(Relaxed) {
                    return;
                }
                let rest = rest_after_failure(role);
                match state.failures[role as usize]
                    .as_ref()
                    .map(|(_, since)| rest.checked_sub(since.elapsed()))
                {
                    None => self.changed.wait(&mut state),
                    Some(Some(left)) => drop(self.changed.wait_for(&mut state, left)),
                    Some(None) => state.failures[role as usize] = None,
                }
            }
        }
    }

    fn sync_every(&self, interval: Duration, stop: &Receiver<()>) {
        while stop.recv_timeout(interval.max(Duration::from_millis(1))) == Err(RecvTimeoutError::Timeout) {
            // The log remembers a failure, and the next write mends it or reports it.
            if let Err(error) = self.sync() {
                log::error!("cannot sync the log: {error}");
                self.counters.failures.fetch_add(1, Relaxed);
            }
        }
    }
}

/// The threads of one index, if it has any.
#[derive(Default)]
pub(crate) struct Background {
    workers: Vec<JoinHandle<()>>,
    /// The thread ends when the sender is dropped.
    syncer: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Background {
    pub fn start(&mut self, shared: &Arc<Shared>) -> Result<()> {
        fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
            let spawned = std::thread::Builder::new().name(format!("tillite-{name}")).spawn(work);
            spawned.map_err(|cause| Error::io("start", "a thread", cause))
        }
        if shared.inline.is_some() {
            return Ok(());
        }
        for role in ROLES {
            let shared = Arc::clone(shared);
            self.workers
                .push(spawn(if role == Role::Flush { "flush" } else { "merge" }, move || shared.work(role))?);
        }
        if let Durability::Interval(interval) = shared.durability {
            let (shared, (sender, stop)) = (Arc::clone(shared), bounded(0));
            self.syncer = Some((sender, spawn("sync", move || shared.sync_every(interval, &stop))?));
        }
        Ok(())
    }

    /// Cancels the work in progress, and waits until its files are removed.
    pub fn stop(self, shared: &Shared) {
        // The syncer may be waiting for a flush, so it goes first.
        let _ = self.syncer.map(|(sender, thread)| (drop(sender), thread.join()));
        let state = shared.state.lock();
        shared.is_closing.store(true, Relaxed);
        shared.changed.notify_all();
        drop(state);
        self.workers.into_iter().for_each(|thread| drop(thread.join()));
        while shared.inline.as_ref().is_some_and(|inline| inline.lock().step(shared)) {}
    }
}
