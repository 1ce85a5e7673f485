//! Stops searches.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// Stops searches from another thread. Clones are the same canceller.
#[derive(Clone, Default)]
pub struct Canceller {
    is_used: Arc<AtomicBool>,
    condition: Option<Arc<dyn Fn() -> bool + Send + Sync>>,
}

impl Canceller {
    /// One that has not been used.
    pub fn new() -> Self {
        Self::default()
    }

    /// One that also stops a search when `condition` holds, for a host that has its own way to cancel. The search
    /// asks on its own thread, up to millions of times a second.
    pub fn when(condition: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self {
            condition: Some(Arc::new(condition)),
            ..Self::default()
        }
    }

    /// Stops every search that has this canceller, now or later.
    pub fn cancel(&self) {
        self.is_used.store(true, Relaxed);
    }

    #[inline]
    pub(crate) fn is_used(&self) -> bool {
        self.is_used.load(Relaxed) || self.condition.as_ref().is_some_and(|condition| condition())
    }
}

impl fmt::Debug for Canceller {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Canceller")
            .field("is_used", &self.is_used)
            .finish_non_exhaustive()
    }
}
