//! Stops searches.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Stops searches from another thread. Cancelling a clone cancels the original too.
#[doc(alias("abort", "interrupt", "CancellationToken"))]
#[derive(Clone, Default)]
pub struct Canceller {
    is_cancelled: Arc<AtomicBool>,
    condition: Option<Arc<dyn Fn() -> bool + Send + Sync>>,
}

impl Canceller {
    /// A canceller that has not been cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// A canceller that also stops a search when `condition` holds, for a host that has its own way
    /// to cancel. The search calls `condition` on its own thread, up to millions of times a second.
    pub fn when(condition: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self {
            condition: Some(Arc::new(condition)),
            ..Self::default()
        }
    }

    /// Stops every search that has this canceller, now or later.
    pub fn cancel(&self) {
        // The flag publishes no other data, so it needs no ordering.
        self.is_cancelled.store(true, Relaxed);
    }

    #[inline]
    pub(super) fn is_cancelled(&self) -> bool {
        // A search that sees the flag late just stops at its next check.
        self.is_cancelled.load(Relaxed)
            || self.condition.as_ref().is_some_and(|condition| condition())
    }
}

impl fmt::Debug for Canceller {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Canceller")
            .field("is_used", &self.is_cancelled)
            .finish_non_exhaustive()
    }
}
