//! Group commit: writers that arrive while one is syncing share the next sync.

use std::time::{Duration, Instant};

use crossbeam::channel::{Sender, bounded};
use parking_lot::{Condvar, Mutex};

/// What a waiting writer is woken with.
enum Turn<R> {
    Done(R),
    Lead,
}

struct Queue<T, R> {
    waiting: Vec<(T, Sender<Turn<R>>)>,
    has_leader: bool,
    /// How many writers were busy during the last commit, and how long it took.
    expected: usize,
    last_duration: Duration,
}

/// A queue of items of type `T`, each of which gets a result of type `R`.
pub struct GroupCommit<T, R> {
    queue: Mutex<Queue<T, R>>,
    all_arrived: Condvar,
    gathers: bool,
}

impl<T, R> GroupCommit<T, R> {
    /// With `gathers`, a leader waits a moment for the writers of the last group to come back. Without
    /// that, busy writers split into two groups that take turns, and each sync serves half of them.
    pub fn new(gathers: bool) -> Self {
        let queue =
            Queue { waiting: Vec::new(), has_leader: false, expected: 0, last_duration: Duration::ZERO };
        Self { queue: Mutex::new(queue), all_arrived: Condvar::new(), gathers }
    }

    /// Has `item` committed, by this thread's `commit` or another's, which gives one result for each item,
    /// in order. `None` means that the other thread panicked.
    pub fn submit(&self, item: T, commit: impl FnOnce(Vec<T>) -> Vec<R>) -> Option<R> {
        let (sender, receiver) = bounded(1);
        let mut queue = self.queue.lock();
        queue.waiting.push((item, sender));
        if std::mem::replace(&mut queue.has_leader, true) {
            if queue.waiting.len() == queue.expected {
                self.all_arrived.notify_one();
            }
            drop(queue);
            if let Turn::Done(result) = receiver.recv().ok()? {
                return Some(result);
            }
            queue = self.queue.lock();
        }
        if self.gathers {
            let patience = queue.last_duration.min(Duration::from_millis(2));
            self.all_arrived.wait_while_for(
                &mut queue,
                |queue| queue.waiting.len() < queue.expected,
                patience,
            );
        }
        let (items, senders): (Vec<T>, Vec<_>) = queue.waiting.drain(..).unzip();
        drop(queue);

        let leadership = Leadership { group: self, served: items.len(), start: Instant::now() };
        let mut results = commit(items).into_iter();
        drop(leadership);
        // The leader is always the first in the queue.
        let own = results.next();
        for (sender, result) in senders[1..].iter().zip(results) {
            let _ = sender.send(Turn::Done(result));
        }
        own
    }
}

/// Passes the lead on when it is dropped, so that a panic strands no writer.
struct Leadership<'a, T, R> {
    group: &'a GroupCommit<T, R>,
    served: usize,
    start: Instant,
}

impl<T, R> Drop for Leadership<'_, T, R> {
    fn drop(&mut self) {
        let mut queue = self.group.queue.lock();
        queue.expected = self.served + queue.waiting.len();
        queue.last_duration = self.start.elapsed();
        queue.has_leader = queue.waiting.first().is_some_and(|(_, next)| next.send(Turn::Lead).is_ok());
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
            let (group, sizes) = (&group, &sizes);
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
