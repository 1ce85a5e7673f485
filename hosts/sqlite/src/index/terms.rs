//! Walks an index's terms in order, and the places where each occurs.

use tillite::Key;

use super::Snapshot;
use crate::error::Result;
use crate::sqlite::Progress;

const LARGEST_BATCH: usize = 1 << 16;

pub(crate) struct Terms {
    ready: std::vec::IntoIter<Vec<u8>>,
    /// The least term that may come next.
    next: Vec<u8>,
    batch: usize,
}

impl Terms {
    pub fn from(first: Vec<u8>) -> Self {
        Self {
            ready: Vec::new().into_iter(),
            next: first,
            batch: 1,
        }
    }

    /// Makes ready for another snapshot.
    pub fn forget(&mut self) {
        *self = Self::from(std::mem::take(&mut self.next));
    }

    pub fn next(&mut self, snapshot: &Snapshot) -> Result<Option<Vec<u8>>> {
        if self.ready.len() == 0 {
            self.batch = LARGEST_BATCH.min(self.batch * 8);
            self.ready = snapshot.terms(&self.next, self.batch)?.into_iter();
        }
        Ok(self
            .ready
            .next()
            .inspect(|term| self.next = [&term[..], &[0]].concat()))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Occurrence {
    pub rowid: i64,
    pub field: usize,
    pub position: u32,
}

/// The occurrences in one row come together and in order. The rows are in no order.
pub(crate) fn for_each_occurrence(
    snapshot: &Snapshot,
    term: &[u8],
    progress: &Progress,
    mut visit: impl FnMut(Occurrence),
) -> Result<()> {
    // The engine cannot be stopped within a term, so an interruption is kept until the term ends.
    let mut outcome = progress.tick();
    snapshot.occurrences(term, |key, field, position| {
        if let (Ok(()), &Key::Integer(rowid)) = (&outcome, key) {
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
