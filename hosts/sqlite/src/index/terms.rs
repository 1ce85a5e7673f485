//! Iterates over an index's terms in order, and over the occurrences of a term.

use tillite::Key;

use super::Snapshot;
use crate::error::Result;
use crate::sqlite::Progress;

/// Terms are fetched in batches that grow, so that a short scan fetches few terms.
const BATCH_GROWTH: usize = 8;
const MAX_BATCH_LEN: usize = 1 << 16;

pub(crate) struct Terms {
    fetched: std::vec::IntoIter<Vec<u8>>,
    /// The smallest term that may come next.
    lower_bound: Vec<u8>,
    batch_len: usize,
}

impl Terms {
    pub fn starting_at(lower_bound: Vec<u8>) -> Self {
        Self {
            fetched: Vec::new().into_iter(),
            lower_bound,
            batch_len: 1,
        }
    }

    /// Discards the terms that were fetched ahead, so that the scan can go on in another snapshot.
    pub fn discard_fetched(&mut self) {
        *self = Self::starting_at(std::mem::take(&mut self.lower_bound));
    }

    pub fn next(&mut self, snapshot: &Snapshot) -> Result<Option<Vec<u8>>> {
        if self.fetched.len() == 0 {
            self.batch_len = MAX_BATCH_LEN.min(self.batch_len * BATCH_GROWTH);
            self.fetched = snapshot
                .terms(&self.lower_bound, self.batch_len)?
                .into_iter();
        }
        let Some(term) = self.fetched.next() else {
            return Ok(None);
        };
        // Appending a zero byte gives the smallest string that sorts after the term.
        self.lower_bound = [&term[..], &[0]].concat();
        Ok(Some(term))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Occurrence {
    pub rowid: i64,
    pub field: usize,
    pub position: u32,
}

/// Visits a term's occurrences. One row's occurrences are consecutive and in order, but the rows
/// are in no particular order.
pub(crate) fn for_each_occurrence(
    snapshot: &Snapshot,
    term: &[u8],
    progress: &Progress,
    mut visit: impl FnMut(Occurrence),
) -> Result<()> {
    // The engine cannot be stopped within a term, so an interruption is kept until the term ends.
    let mut outcome = progress.tick();
    snapshot.occurrences(term, |key, field, position| {
        if outcome.is_ok()
            && let &Key::Integer(rowid) = key
        {
            visit(Occurrence {
                rowid,
                field,
                position,
            });
            outcome = progress.tick();
        }
    })?;
    outcome
}
