//! Keeps the shards of a pool's indexes within one memory budget.
//!
//! Once the active shards together reach a *soft limit*, the largest is asked to flush. If flushes
//! fall behind, all shards together reach a *hard limit*. Each write then waits for the flush of
//! its own index. So no writer waits for another index, whose flush may be failing.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::queue::MemberId;

/// The limits, in eighths of the budget. The rest is for the shards' caches, for batches on their
/// way in, and for flushes and merges.
const SOFT_LIMIT_EIGHTHS: u64 = 2;
const HARD_LIMIT_EIGHTHS: u64 = 3;
/// Over the hard limit, idle indexes make room for frozen shards that cannot be flushed.
const SOFT_LIMIT_DIVISOR_WHEN_BEHIND: u64 = 4;

/// The memory that the shards of one index take.
#[derive(Clone, Copy, Default)]
pub(crate) struct ShardBytes {
    pub active: u64,
    /// Frozen shards included.
    pub total: u64,
}

/// Whether the pool wants an index's active shard flushed. It only steers when that happens, and
/// orders no other memory, so every access is `Relaxed`.
pub(super) type FlushRequest = Arc<AtomicBool>;

struct Account {
    /// The active shard counts as empty once it has been asked to flush.
    bytes: ShardBytes,
    request: FlushRequest,
}

#[derive(Default)]
struct Ledger {
    accounts: HashMap<MemberId, Account>,
    sum: ShardBytes,
}

impl Ledger {
    fn remove(&mut self, id: MemberId) -> Option<Account> {
        let account = self.accounts.remove(&id)?;
        self.sum.active -= account.bytes.active;
        self.sum.total -= account.bytes.total;
        Some(account)
    }
}

pub(super) struct Budget {
    pub size_bytes: u64,
    ledger: Mutex<Ledger>,
}

impl Budget {
    pub fn new(size_bytes: u64) -> Self {
        let ledger = Mutex::default();
        Self { size_bytes, ledger }
    }

    /// Records what an index takes now. Gives the index that it has asked to flush, if any.
    pub fn report(
        &self,
        id: MemberId,
        request: &FlushRequest,
        mut bytes: ShardBytes,
    ) -> Option<MemberId> {
        let ledger = &mut *self.ledger.lock();
        ledger.remove(id);
        if request.load(Relaxed) {
            bytes.active = 0;
        }
        ledger.sum.active += bytes.active;
        ledger.sum.total += bytes.total;
        let request = Arc::clone(request);
        ledger.accounts.insert(id, Account { bytes, request });

        let mut soft_limit = self.size_bytes / 8 * SOFT_LIMIT_EIGHTHS;
        if ledger.sum.total > self.hard_limit() {
            soft_limit /= SOFT_LIMIT_DIVISOR_WHEN_BEHIND;
        }
        if ledger.sum.active <= soft_limit {
            return None;
        }
        let accounts = ledger.accounts.iter_mut();
        let (&largest, account) = accounts.max_by_key(|(_, account)| account.bytes.active)?;
        account.request.store(true, Relaxed);
        ledger.sum.active -= std::mem::take(&mut account.bytes.active);
        Some(largest)
    }

    fn hard_limit(&self) -> u64 {
        self.size_bytes / 8 * HARD_LIMIT_EIGHTHS
    }

    pub fn is_exceeded(&self) -> bool {
        self.ledger.lock().sum.total > self.hard_limit()
    }

    pub fn remove(&self, id: MemberId) {
        self.ledger.lock().remove(id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_idle_index_makes_room_for_shards_that_cannot_be_flushed() {
        let budget = Budget::new(800);
        let report = |id, active, total| {
            let bytes = ShardBytes { active, total };
            budget.report(MemberId(id), &FlushRequest::default(), bytes)
        };
        assert!(report(0, 150, 150).is_none());
        assert!(report(1, 0, 100).is_none());
        assert!(report(2, 0, 100) == Some(MemberId(0)));
    }
}
