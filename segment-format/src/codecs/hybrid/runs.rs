//! The runs of one partition, and how a decoder builds them from gaps.

use crate::codecs::PARTITION_LEN;

pub(super) const MAX_RUNS: usize = PARTITION_LEN as usize;

/// How many gaps at the start of `gaps` are 1.
#[inline(always)]
pub(super) fn leading_ones(gaps: &[u32]) -> usize {
    gaps.iter().take_while(|&&gap| gap == 1).count()
}

/// The documents of one partition, as runs of consecutive numbers.
pub(crate) struct Runs {
    len: usize,
    starts: [u32; MAX_RUNS + 1],
    docs_before: [u32; MAX_RUNS + 1],
}

impl Default for Runs {
    fn default() -> Self {
        Self {
            len: 0,
            starts: [0; MAX_RUNS + 1],
            docs_before: [0; MAX_RUNS + 1],
        }
    }
}

impl Runs {
    /// The first document of each run.
    #[inline(always)]
    pub fn starts(&self) -> &[u32] {
        &self.starts[..self.len]
    }

    /// For each run, how many documents the earlier runs have. One more entry has the total, so a
    /// run's length is the difference of two neighbours.
    #[inline(always)]
    pub fn docs_before(&self) -> &[u32] {
        &self.docs_before[..=self.len]
    }
}

/// Turns gaps into [`Runs`].
///
/// The first document is not stored. So documents are counted from it at first, and
/// [`Self::finish`] moves them all to where the last document is right.
pub(super) struct RunBuilder<'r> {
    runs: &'r mut Runs,
    run_count: usize,
    docs_seen: u32,
    doc_count: u32,
    /// The distance from the first document to the latest.
    gap_sum: u64,
}

impl<'r> RunBuilder<'r> {
    /// The first document has no gap, and starts the first run.
    #[inline(always)]
    pub fn new(runs: &'r mut Runs, doc_count: u32) -> Self {
        runs.starts[0] = 0;
        Self {
            runs,
            run_count: 1,
            docs_seen: 1,
            doc_count,
            gap_sum: 0,
        }
    }

    #[inline(always)]
    pub fn gaps_left(&self) -> u32 {
        self.doc_count - self.docs_seen
    }

    /// Adds a document after `missing_docs` absent ones, which is its gap less one. There must be
    /// a gap left.
    ///
    /// A malformed gap of 0 may be passed as `u32::MAX`. [`Self::finish`] then refuses the sum.
    #[inline(always)]
    pub fn push_after(&mut self, missing_docs: u32) {
        self.gap_sum += u64::from(missing_docs) + 1;
        // A new run is always written, and is kept only by counting it. That avoids a branch. The
        // remainder avoids a bounds check.
        let index = self.run_count % MAX_RUNS;
        self.runs.starts[index] = self.gap_sum as u32;
        self.runs.docs_before[index] = self.docs_seen;
        self.run_count += usize::from(missing_docs != 0);
        self.docs_seen += 1;
    }

    /// Adds `ones` gaps of 1, or gives `None` if fewer gaps are left.
    #[inline(always)]
    pub fn extend_run(&mut self, ones: u32) -> Option<()> {
        if ones > self.gaps_left() {
            return None;
        }
        self.gap_sum += u64::from(ones);
        self.docs_seen += ones;
        Some(())
    }

    /// Makes the runs end with the document `last`. Gives `None` if they would start before `base`.
    #[inline(always)]
    pub fn finish(self, base: u32, last: u32) -> Option<()> {
        let first = u64::from(last).checked_sub(self.gap_sum)?;
        if first < base.into() {
            return None;
        }
        for start in self.runs.starts.get_mut(..self.run_count)? {
            *start += first as u32;
        }
        self.runs.len = self.run_count;
        self.runs.docs_before[self.run_count] = self.doc_count;
        Some(())
    }
}
