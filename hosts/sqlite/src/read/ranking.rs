//! The state of a scan by rank: the rows that it has returned, and the rows that come next.
//!
//! SQLite does not tell us the LIMIT. So the scan searches for a small top-k first, and for a
//! larger top-k whenever those rows run out.

use tillite::Order;

const FIRST_TOP_K: usize = 10;
/// Each later search is for this many times the rows that have been returned.
const TOP_K_GROWTH: usize = 10;

#[derive(Clone, Copy)]
pub(super) struct ScoredRow {
    pub rowid: i64,
    pub score: f64,
}

#[derive(Default)]
pub(super) struct Ranking {
    /// The rows to return, in reverse order.
    pub queue: Vec<ScoredRow>,
    pub returned_rowids: Vec<i64>,
    pub current_score: f64,
    /// Whether the queue has all the remaining rows.
    pub is_complete: bool,
    /// Whether the index has changed since the scan began.
    pub has_index_changed: bool,
}

impl Ranking {
    /// How many rows the next top-k search should find.
    pub fn next_top_k(&self) -> usize {
        FIRST_TOP_K.max(self.returned_rowids.len().saturating_mul(TOP_K_GROWTH))
    }

    /// Queues the rowids and scores that a search for the `top_k` best rows has found. The index
    /// must not have changed, so that the rows which were already returned come first.
    pub fn queue_best(&mut self, best: Vec<(i64, f64)>, top_k: usize) {
        self.is_complete = best.len() < top_k;
        self.queue = best
            .into_iter()
            .skip(self.returned_rowids.len())
            .rev()
            .map(|(rowid, score)| ScoredRow { rowid, score })
            .collect();
    }

    /// Queues all the remaining rows. `order` is the order of `rank`, which is the negated score.
    /// Rows with equal scores are returned by ascending rowid.
    pub fn queue_all(&mut self, mut rows: Vec<ScoredRow>, order: Order) {
        let sign = match order {
            Order::Ascending => 1.0,
            Order::Descending => -1.0,
        };
        rows.sort_unstable_by(|a, b| {
            let by_score = (sign * a.score).total_cmp(&(sign * b.score));
            by_score.then(b.rowid.cmp(&a.rowid))
        });
        self.queue = rows;
        self.is_complete = true;
    }
}
