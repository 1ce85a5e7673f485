//! [`Pool`]: the background threads of one or many indexes, and their shared memory budget.
//!
//! An index that is given no pool has one to itself, without a budget.

mod budget;
mod queue;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Instant;

use parking_lot::Mutex;

use crate::{Error, Result};
pub(super) use budget::ShardBytes;
use budget::{Budget, FlushRequest};
use queue::{DUTY_COUNT, MemberId, Queue};
pub(super) use queue::{Duty, Member};

/// With two threads for merges, small merges go on beside a large one.
const MERGE_THREADS: usize = 2;
/// Many small flushes mostly wait for the disk, so indexes that share a pool get several threads.
const SHARED_FLUSH_THREADS: usize = 3;

/// Background threads and a memory budget, for many indexes to share.
///
/// Without a pool, each index has three threads and a budget of its own. A pool has five threads
/// however many indexes use it, and one more if any of them syncs at intervals. When the indexes'
/// shards together grow too large, the largest is flushed.
///
/// A clone is the same pool. Its threads start with its first index, and end when the pool and all
/// its indexes have been dropped.
///
/// ```
/// use tillite::{Document, Options, Pool};
///
/// # let dir = tempfile::tempdir().unwrap();
/// let options = Options::new().pool(&Pool::new(64 << 20));
/// let mut indexes = Vec::new();
/// for tenant in ["ada", "grace", "edsger"] {
///     indexes.push(options.open(dir.path().join(tenant))?);
/// }
/// indexes[1].put(1, Document::new().text("body", "granite"))?;
/// # Ok::<(), tillite::Error>(())
/// ```
#[derive(Clone)]
#[doc(alias("thread_pool", "write_buffer_manager", "multi_tenant"))]
pub struct Pool(Arc<Inner>);

struct Inner {
    queue: Arc<Queue>,
    /// `None` in the pool of a single index.
    budget: Option<Budget>,
    /// For each duty, the threads that have been started.
    threads: Mutex<[Vec<JoinHandle<()>>; DUTY_COUNT]>,
    /// It only makes ids distinct, so every access is `Relaxed`.
    next_id: AtomicU64,
}

impl Pool {
    /// A pool whose indexes together keep to `memory_budget_bytes`, as
    /// [one index](crate::Options::memory_budget_bytes) would.
    pub fn new(memory_budget_bytes: u64) -> Self {
        Self::with(Some(Budget::new(memory_budget_bytes)))
    }

    pub(super) fn for_one_index() -> Self {
        Self::with(None)
    }

    fn with(budget: Option<Budget>) -> Self {
        Self(Arc::new(Inner {
            queue: Arc::default(),
            budget,
            threads: Mutex::default(),
            next_id: 0.into(),
        }))
    }

    pub(super) fn budget_bytes(&self) -> Option<u64> {
        self.0.budget.as_ref().map(|budget| budget.size_bytes)
    }

    pub(super) fn new_membership(&self) -> Membership {
        Membership {
            pool: self.clone(),
            id: MemberId(self.0.next_id.fetch_add(1, Relaxed)),
            flush_request: FlushRequest::default(),
        }
    }

    /// Starts those threads for `duty` that are not running yet.
    fn start_threads(&self, duty: Duty) -> Result<()> {
        let (name, count) = match duty {
            Duty::Flush if self.0.budget.is_some() => ("tillite-flush", SHARED_FLUSH_THREADS),
            Duty::Flush => ("tillite-flush", 1),
            Duty::Merge => ("tillite-merge", MERGE_THREADS),
            Duty::Sync => ("tillite-sync", 1),
        };
        let threads = &mut self.0.threads.lock()[duty as usize];
        while threads.len() < count {
            let queue = Arc::clone(&self.0.queue);
            let builder = std::thread::Builder::new().name(name.into());
            let spawned = builder.spawn(move || queue.serve(duty));
            threads.push(spawned.map_err(|cause| Error::io("start", "a thread", cause))?);
        }
        Ok(())
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.queue.close();
        for thread in std::mem::take(self.threads.get_mut()).into_iter().flatten() {
            let _ = thread.join();
        }
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Pool")
            .field("memory_budget_bytes", &self.budget_bytes().unwrap_or(0))
            .finish_non_exhaustive()
    }
}

/// An index's place in its pool.
pub(super) struct Membership {
    pool: Pool,
    id: MemberId,
    flush_request: FlushRequest,
}

impl Membership {
    /// Whether this is a shared pool, and not the index's private one.
    pub fn is_shared(&self) -> bool {
        self.pool.0.budget.is_some()
    }

    /// Has the pool do `duties` for `member`, until [`Self::unregister`].
    pub fn register(&self, member: Arc<dyn Member>, duties: &[Duty]) -> Result<()> {
        for &duty in duties {
            self.pool.start_threads(duty)?;
        }
        self.pool.0.queue.add(self.id, member);
        Ok(())
    }

    /// Says that there may be work of this kind.
    pub fn schedule(&self, duty: Duty) {
        self.schedule_at(duty, Instant::now());
    }

    /// The same for a later time.
    pub fn schedule_at(&self, duty: Duty, time: Instant) {
        self.pool.0.queue.schedule(self.id, duty, time);
    }

    /// Waits for the threads that are doing `duty`. None does it again.
    pub fn end_duty(&self, duty: Duty) {
        self.pool.0.queue.end_duty(self.id, duty);
    }

    /// Ends all duties. Afterwards the pool has no reference to the index.
    pub fn unregister(&self) {
        self.pool.0.queue.remove(self.id);
    }

    /// Tells the budget what the index's shards take now.
    pub fn report(&self, bytes: ShardBytes) {
        if let Some(budget) = &self.pool.0.budget
            && let Some(asked) = budget.report(self.id, &self.flush_request, bytes)
        {
            self.pool
                .0
                .queue
                .schedule(asked, Duty::Flush, Instant::now());
        }
    }

    /// Whether the budget wants the active shard flushed.
    pub fn is_asked_to_flush(&self) -> bool {
        self.flush_request.load(Relaxed)
    }

    /// Takes note that the active shard has been frozen.
    pub fn clear_flush_request(&self) {
        self.flush_request.store(false, Relaxed);
    }

    /// Whether flushes have fallen so far behind that writers must wait for them.
    pub fn is_over_budget(&self) -> bool {
        self.pool.0.budget.as_ref().is_some_and(Budget::is_exceeded)
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        if let Some(budget) = &self.pool.0.budget {
            budget.remove(self.id);
        }
    }
}
