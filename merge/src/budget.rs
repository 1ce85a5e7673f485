//! The work that is left for one step of a rewrite.

/// What a document, a key or a term costs beside its postings.
pub(crate) const ITEM_COST: u64 = 16;

/// The unit is the time that it takes to rewrite one posting.
pub(crate) struct Budget(u64);

impl Budget {
    /// Every step gets some work done, even with a budget of 0.
    pub fn new(postings: u64) -> Self {
        Self(postings.max(1))
    }

    pub fn is_spent(&self) -> bool {
        self.0 == 0
    }

    /// Work that has been started is finished, so `cost` may be more than is left.
    pub fn spend(&mut self, cost: u64) {
        self.0 = self.0.saturating_sub(cost);
    }

    /// Spends what is left, up to `most`, and says how much that was.
    pub fn spend_up_to(&mut self, most: u64) -> u64 {
        let spent = self.0.min(most);
        self.spend(spent);
        spent
    }
}
