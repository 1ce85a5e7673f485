//! Lends the machine's other cores to a flush or a compaction, for a moment at a time.

use std::sync::LazyLock;

use parking_lot::Mutex;
use tillite_merge::{Task, Threads};

const MAX_THREADS: usize = 8;

/// Runs tasks on the calling thread and on scoped threads.
pub(super) struct ScopedThreads {
    count: usize,
}

impl ScopedThreads {
    /// A thread for each core.
    pub fn of_machine() -> Self {
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        Self {
            count: CORES.min(MAX_THREADS),
        }
    }
}

impl Threads for ScopedThreads {
    fn count(&self) -> usize {
        self.count
    }

    fn run(&self, tasks: Vec<Task<'_>>) {
        let extra_threads = tasks.len().saturating_sub(1);
        let tasks = Mutex::new(tasks);
        let take_task = || tasks.lock().pop();
        let work = || {
            while let Some(task) = take_task() {
                task();
            }
        };
        std::thread::scope(|scope| {
            for _ in 0..extra_threads {
                // A thread that cannot start leaves its task to the others.
                let _ = std::thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
    }
}
