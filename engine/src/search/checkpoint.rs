//! Deadlines and cancellation inside loops whose steps are too short to check at each.

use super::request::Search;
use crate::Result;

/// About a tenth of a millisecond.
const STEPS_BETWEEN_CHECKS: usize = 1 << 16;

/// Counts work, and now and then checks whether the search must stop.
pub(crate) struct Checkpoint<'a> {
    /// `None` never stops.
    search: Option<&'a Search>,
    unchecked_steps: usize,
}

impl<'a> Checkpoint<'a> {
    pub fn new(search: &'a Search) -> Self {
        Self {
            search: Some(search),
            unchecked_steps: 0,
        }
    }

    pub fn never() -> Self {
        Self {
            search: None,
            unchecked_steps: 0,
        }
    }

    /// A step is about the work of comparing two positions.
    #[inline]
    pub fn advance(&mut self, steps: usize) -> Result<()> {
        self.unchecked_steps += steps;
        if self.unchecked_steps < STEPS_BETWEEN_CHECKS {
            return Ok(());
        }
        self.unchecked_steps = 0;
        self.search.map_or(Ok(()), Search::check_cancelled)
    }
}
