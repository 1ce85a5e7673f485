//! Group commit: writers that arrive while another writer is syncing share the next sync.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

/// A group waits for more writers for so many times the duration of the last commit, up to a limit.
const WAIT_FACTOR: u32 = 2;
const MAX_WAIT: Duration = Duration::from_millis(2);

/// The results of one group. Setting them wakes all its writers with one system call.
type Results<R> = Arc<OnceLock<Vec<R>>>;

struct Queue<T, R> {
    /// The next group.
    waiting: Vec<T>,
    results: Results<R>,
    is_committing: bool,
    /// How many writers were busy during the last commit, and until when to wait for them.
    expected: usize,
    deadline: Instant,
}

impl<T, R> Queue<T, R> {
    fn is_due(&self) -> bool {
        !self.is_committing
            && (self.waiting.len() >= self.expected || Instant::now() >= self.deadline)
    }
}

/// A queue of items of type `T`, each of which gets a result of type `R`.
pub struct GroupCommit<T, R> {
    queue: Mutex<Queue<T, R>>,
    committed: Condvar,
    gathers: bool,
}

impl<T, R: Clone> GroupCommit<T, R> {
    /// With `gathers`, a group waits a moment for the writers of the last group to come back.
    /// Without that, busy writers split into two groups that take turns, and each sync serves half
    /// of them.
    pub fn new(gathers: bool) -> Self {
        let queue = Queue {
            waiting: Vec::new(),
            results: Arc::default(),
            is_committing: false,
            expected: 0,
            deadline: Instant::now(),
        };
        Self {
            queue: Mutex::new(queue),
            committed: Condvar::new(),
            gathers,
        }
    }

    /// Commits `item` with the next group, and gives its result. One thread of the group leads: it
    /// calls its own `commit`, which gives a result for each item, in order. `None` means that the
    /// leader was another thread, and panicked.
    pub fn submit(&self, item: T, commit: impl FnOnce(Vec<T>) -> Vec<R>) -> Option<R> {
        let mut queue = self.queue.lock();
        let place = queue.waiting.len();
        let results = Arc::clone(&queue.results);
        queue.waiting.push(item);
        // The loop ends when a leader has taken this group. Any writer that finds the group due
        // leads it. Only the first writer keeps checking, and the others just wait for their
        // results.
        while Arc::ptr_eq(&queue.results, &results) {
            if queue.is_due() {
                self.lead(queue, commit);
                return results.wait().get(place).cloned();
            }
            if place > 0 {
                break;
            }
            if queue.is_committing {
                self.committed.wait(&mut queue);
            } else {
                let deadline = queue.deadline;
                self.committed.wait_until(&mut queue, deadline);
            }
        }
        drop(queue);
        results.wait().get(place).cloned()
    }

    fn lead(&self, mut queue: MutexGuard<'_, Queue<T, R>>, commit: impl FnOnce(Vec<T>) -> Vec<R>) {
        let items = std::mem::take(&mut queue.waiting);
        let results = std::mem::take(&mut queue.results);
        queue.is_committing = true;
        drop(queue);
        let start = Instant::now();
        let mut lead = Lead {
            group: self,
            results,
            outcomes: Vec::new(),
            served: items.len(),
            start,
        };
        lead.outcomes = commit(items);
    }
}

/// Ends a commit when it is dropped, so that a panic strands no writer.
struct Lead<'a, T, R> {
    group: &'a GroupCommit<T, R>,
    results: Results<R>,
    outcomes: Vec<R>,
    served: usize,
    start: Instant,
}

impl<T, R> Drop for Lead<'_, T, R> {
    fn drop(&mut self) {
        let mut queue = self.group.queue.lock();
        let now = Instant::now();
        queue.is_committing = false;
        queue.expected = if self.group.gathers {
            self.served + queue.waiting.len()
        } else {
            0
        };
        queue.deadline = now + (WAIT_FACTOR * (now - self.start)).min(MAX_WAIT);
        drop(queue);
        self.results
            .get_or_init(|| std::mem::take(&mut self.outcomes));
        self.group.committed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writers_that_wait_share_one_commit_and_get_their_own_results() {
        let group = GroupCommit::new(false);
        let sizes = Mutex::new(Vec::new());
        std::thread::scope(|scope| {
            let group = &group;
            let sizes = &sizes;
            let first = group.submit(0, |_| {
                for item in 1..=8 {
                    scope.spawn(move || {
                        let double = |items: Vec<i32>| {
                            sizes.lock().push(items.len());
                            items.iter().map(|item| item * 2).collect()
                        };
                        assert_eq!(group.submit(item, double), Some(item * 2));
                    });
                }
                while group.queue.lock().waiting.len() < 8 {
                    std::thread::yield_now();
                }
                vec![-1]
            });
            assert_eq!(first, Some(-1));
        });
        assert_eq!(*sizes.lock(), [8]);
    }

    #[test]
    fn a_panicking_leader_passes_the_lead_on() {
        let group = GroupCommit::new(true);
        let panicking = std::panic::AssertUnwindSafe(|| group.submit(1, |_| panic!("on purpose")));
        assert!(std::panic::catch_unwind(panicking).is_err());
        assert_eq!(group.submit(2, |items| items), Some(2));
    }
}
