//! The [`Writer`], and how its callers wait for background work. If the index has no threads, or
//! shares them with other indexes, the callers do that work themselves.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard, RwLock};
use tillite_merge::ThisThread;
use tillite_wal::GroupCommit;

use super::shared::{Role, Shared, State, StateGuard};
use super::worker::{STEP_POSTINGS, Worker};
use crate::index::Durability;
use crate::index::disk::Folder;
use crate::index::pool::{Duty, Membership};
use crate::index::stats::Stats;
use crate::{Error, Prepared, Result, Snapshot};

/// With two workers for merges, small merges go on beside a large one.
const WORKER_ROLES: [Role; 3] = [Role::Flush, Role::Merge, Role::Merge];

/// How long a caller sleeps when another caller has the inline workers' work.
const INLINE_POLL: Duration = Duration::from_millis(1);
/// The same when a pool's thread has the work. A change wakes the caller sooner.
const HELPER_POLL: Duration = Duration::from_millis(20);
/// In a simulation, a write is followed by fewer steps than this.
const SIMULATED_STEPS: usize = 4;
/// In a simulation, a step has this many postings, doubled fewer than so many times.
const SIMULATED_STEP_POSTINGS: u64 = 16;
const SIMULATED_STEP_DOUBLINGS: u32 = 10;

/// Who runs the workers.
pub(super) enum Scheduling {
    /// The threads of a pool do. Whoever runs a worker holds its lock.
    Pooled(Box<[Mutex<Worker>; WORKER_ROLES.len()]>),
    /// The callers do, after each write and while they wait.
    Inline(Box<Mutex<InlineWorkers>>),
}

impl Scheduling {
    pub fn pooled() -> Self {
        Self::Pooled(Box::new(
            WORKER_ROLES.map(|role| Mutex::new(Worker::new(role))),
        ))
    }

    /// With a `seed`, the workers take short turns in a random order that can be replayed.
    pub fn inline(seed: Option<u64>) -> Self {
        let workers = InlineWorkers {
            workers: WORKER_ROLES.map(Worker::new),
            rng: seed.map(fastrand::Rng::with_seed),
        };
        Self::Inline(Box::new(Mutex::new(workers)))
    }
}

pub(super) struct InlineWorkers {
    workers: [Worker; WORKER_ROLES.len()],
    /// In a simulation, it decides which worker runs and for how long.
    rng: Option<fastrand::Rng>,
}

impl InlineWorkers {
    /// Lets one worker take a step, and says whether any had work.
    pub fn step(&mut self, shared: &Shared) -> bool {
        let count = self.workers.len();
        let mut first = 0;
        let mut postings = STEP_POSTINGS;
        if let Some(rng) = &mut self.rng {
            first = rng.usize(..count);
            postings = SIMULATED_STEP_POSTINGS << rng.u32(..SIMULATED_STEP_DOUBLINGS);
        }
        for turn in first..first + count {
            let has_worked = self.workers[turn % count].step(shared, postings, &ThisThread);
            if has_worked {
                return true;
            }
        }
        false
    }
}

/// Why a batch was not written. Every thread of a commit group gets a clone of its own outcome.
#[derive(Clone)]
pub(super) struct Refusal {
    pub error: Error,
    /// If only the disk has refused the batch, its caller can take it back from here.
    pub batch: Option<Arc<Mutex<Option<Prepared>>>>,
}

/// An index that is open for writing.
pub(crate) struct Writer {
    pub(super) shared: Shared,
    pub(super) scheduling: Scheduling,
    pub(super) durability: Durability,
    pub(super) commit_queue: GroupCommit<Prepared, Result<u64, Refusal>>,
    /// Held for the whole of a compaction.
    pub(super) compaction_lock: Mutex<()>,
    /// Ordinary writes share it. A delete by query holds it alone, from its search to its commit.
    pub(super) write_gate: RwLock<()>,
}

impl Writer {
    pub fn folder(&self) -> &Folder {
        &self.shared.files.folder
    }

    pub fn snapshot(&self) -> Snapshot {
        self.shared.snapshot_for_search()
    }

    pub fn stats(&self) -> Result<Stats> {
        self.shared.stats()
    }

    pub fn collate(&self) {
        let mut state = self.shared.state.lock();
        state.core.collate();
        self.shared.publish_snapshot(&state);
    }

    pub(super) fn has_threads(&self) -> bool {
        matches!(self.scheduling, Scheduling::Pooled(_))
    }

    pub(super) fn shares_pool(&self) -> bool {
        let membership = self.shared.membership.as_ref();
        membership.is_some_and(Membership::is_shared)
    }

    /// The pooled workers of `role` that nobody is running.
    pub(super) fn idle_workers(&self, role: Role) -> impl Iterator<Item = MutexGuard<'_, Worker>> {
        let workers = match &self.scheduling {
            Scheduling::Pooled(workers) => &workers[..],
            Scheduling::Inline(_) => &[],
        };
        let with_roles = workers.iter().zip(WORKER_ROLES);
        let of_role = with_roles.filter(move |(_, own_role)| *own_role == role);
        of_role.filter_map(|(worker, _)| worker.try_lock())
    }

    /// Takes a step in place of the pool's threads, and says whether there was one to take.
    fn help_pool(&self, role: Role) -> bool {
        let shared = &self.shared;
        let has_worked = self
            .idle_workers(role)
            .any(|mut worker| worker.step_catching_panics(shared));
        // A thread that has found the worker taken meanwhile has to come back to it.
        if let Some(membership) = &shared.membership {
            membership.schedule(match role {
                Role::Flush => Duty::Flush,
                Role::Merge => Duty::Merge,
            });
        }
        has_worked
    }

    /// Does the work that a write has made due, if there are no threads for it.
    pub(super) fn work_inline(&self) {
        let Scheduling::Inline(workers) = &self.scheduling else {
            return;
        };
        // If another caller has the workers, it does this work too.
        let Some(mut workers) = workers.try_lock() else {
            return;
        };
        let max_steps = workers
            .rng
            .as_mut()
            .map_or(usize::MAX, |rng| rng.usize(..SIMULATED_STEPS));
        for _ in 0..max_steps {
            let has_worked = workers.step(&self.shared);
            if !has_worked {
                break;
            }
        }
    }

    /// Waits until the work of `role` has brought about `is_done`. The state lock is released
    /// meanwhile. Work that has failed gets one more try, and its error is returned if that fails.
    pub(super) fn wait_until(
        &self,
        state: &mut StateGuard<'_>,
        role: Role,
        is_done: impl Fn(&State) -> bool,
    ) -> Result<()> {
        let shared = &self.shared;
        state.failures[role as usize] = None;
        shared.notify();
        let shares_pool = self.shares_pool();
        while !is_done(state) {
            if let Some(error) = state.failure(role) {
                return Err(error.clone());
            }
            match &self.scheduling {
                Scheduling::Pooled(_) if !shares_pool => shared.changed.wait(state),
                // The pool's threads may be busy with other indexes for long.
                Scheduling::Pooled(_) => {
                    let has_worked = MutexGuard::unlocked(state, || self.help_pool(role));
                    if !has_worked && !is_done(state) {
                        shared.changed.wait_for(state, HELPER_POLL);
                    }
                }
                Scheduling::Inline(workers) => {
                    let has_worked = MutexGuard::unlocked(state, || workers.lock().step(shared));
                    if !has_worked {
                        shared.changed.wait_for(state, INLINE_POLL);
                    }
                }
            }
        }
        Ok(())
    }
}
