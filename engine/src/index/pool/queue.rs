//! Which indexes of a pool are due for which background work, and the loop of a pool's thread.
//!
//! An index takes the queue's lock while it holds its own state lock. So a thread never calls an
//! index while it holds the queue's lock.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

/// What a thread does. As a number, it indexes the arrays that have an entry for each duty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duty {
    Flush = 0,
    Merge = 1,
    /// Syncing logs at intervals.
    Sync = 2,
}

pub(super) const DUTY_COUNT: usize = 3;
/// For each duty, how many threads can do it for one index at once.
const MAX_THREADS_PER_MEMBER: [u32; DUTY_COUNT] = [1, 2, 1];

/// An index, as its pool sees it.
pub(crate) trait Member: Send + Sync {
    /// Does at most one job, and says when to call again, unless a job is scheduled sooner.
    fn run_one_job(&self, duty: Duty) -> Option<Instant>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct MemberId(pub(super) u64);

struct Entry {
    member: Arc<dyn Member>,
    due: [Option<Instant>; DUTY_COUNT],
    /// For each duty, whether it has been ended, and how many threads are at it.
    has_ended: [bool; DUTY_COUNT],
    threads: [u32; DUTY_COUNT],
}

impl Entry {
    fn make_due(&mut self, duty: Duty, time: Instant) {
        let due = &mut self.due[duty as usize];
        if !self.has_ended[duty as usize] {
            *due = Some(due.map_or(time, |due| due.min(time)));
        }
    }
}

#[derive(Default)]
struct State {
    entries: HashMap<MemberId, Entry>,
    is_closed: bool,
}

#[derive(Default)]
pub(super) struct Queue {
    state: Mutex<State>,
    /// For each duty, announces that something is due.
    is_due: [Condvar; DUTY_COUNT],
    /// Announces that a thread has let go of an index.
    job_finished: Condvar,
}

impl Queue {
    pub fn add(&self, id: MemberId, member: Arc<dyn Member>) {
        let entry = Entry {
            member,
            due: [None; DUTY_COUNT],
            has_ended: [false; DUTY_COUNT],
            threads: [0; DUTY_COUNT],
        };
        self.state.lock().entries.insert(id, entry);
    }

    /// Has a thread look at an index at `time`, or sooner.
    pub fn schedule(&self, id: MemberId, duty: Duty, time: Instant) {
        if let Some(entry) = self.state.lock().entries.get_mut(&id) {
            entry.make_due(duty, time);
            self.is_due[duty as usize].notify_one();
        }
    }

    /// Once this returns, no thread does `duty` for the index any more.
    pub fn end_duty(&self, id: MemberId, duty: Duty) {
        let mut state = self.state.lock();
        while let Some(entry) = state.entries.get_mut(&id) {
            entry.has_ended[duty as usize] = true;
            entry.due[duty as usize] = None;
            if entry.threads[duty as usize] == 0 {
                return;
            }
            self.job_finished.wait(&mut state);
        }
    }

    /// Once this returns, the pool has no reference to the index.
    pub fn remove(&self, id: MemberId) {
        for duty in [Duty::Sync, Duty::Flush, Duty::Merge] {
            self.end_duty(id, duty);
        }
        let entry = self.state.lock().entries.remove(&id);
        // It is dropped after the lock is released.
        drop(entry);
    }

    /// Makes every [`Self::serve`] return.
    pub fn close(&self) {
        self.state.lock().is_closed = true;
        for is_due in &self.is_due {
            is_due.notify_all();
        }
    }

    /// Attends to one index after another, the longest overdue first.
    pub fn serve(&self, duty: Duty) {
        let index = duty as usize;
        let mut state = self.state.lock();
        while !state.is_closed {
            let entries = state
                .entries
                .iter_mut()
                .filter(|(_, entry)| entry.threads[index] < MAX_THREADS_PER_MEMBER[index]);
            let due_entries =
                entries.filter_map(|(&id, entry)| Some((entry.due[index]?, id, entry)));
            let Some((due, id, entry)) = due_entries.min_by_key(|(due, ..)| *due) else {
                self.is_due[index].wait(&mut state);
                continue;
            };
            if due > Instant::now() {
                self.is_due[index].wait_until(&mut state, due);
                continue;
            }
            entry.due[index] = None;
            entry.threads[index] += 1;
            let member = Arc::clone(&entry.member);
            // The closure drops its reference before the thread counts as having let go.
            let job = AssertUnwindSafe(move || member.run_one_job(duty));
            // Other indexes need this thread, so it outlives a panic.
            let next_time = MutexGuard::unlocked(&mut state, || catch_unwind(job)).unwrap_or(None);
            if let Some(entry) = state.entries.get_mut(&id) {
                entry.threads[index] -= 1;
                if let Some(time) = next_time {
                    entry.make_due(duty, time);
                }
                // This thread may turn to another index first, so another waits for this deadline.
                if entry.due[index].is_some() {
                    self.is_due[index].notify_one();
                }
            }
            self.job_finished.notify_all();
        }
    }
}
