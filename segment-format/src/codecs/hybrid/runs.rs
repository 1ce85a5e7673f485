//! The runs of one block, and how a decoder builds them from gaps.

use std::ops::Range;

use crate::Run;
use crate::codecs::PARTITION_LEN;

/// The most runs that a block has.
pub(crate) const MAX_RUNS: usize = PARTITION_LEN as usize;

/// So many runs are searched at once.
pub(crate) const GROUP_LEN: usize = 16;
/// The arrays have a group of padding after their last run.
const ARRAY_LEN: usize = MAX_RUNS + 1 + GROUP_LEN;
/// Greater than any document, also in a signed comparison.
const PADDING: u32 = i32::MAX as u32;

/// How many of the [`GROUP_LEN`] values from `first` on are at most `limit`.
#[inline(always)]
fn count_up_to(values: &[u32; ARRAY_LEN], first: usize, limit: u32) -> usize {
    let mut count = 0u32;
    for &value in &values[first..first + GROUP_LEN] {
        count += u32::from(value as i32 <= limit as i32);
    }
    count as usize
}

/// How many gaps at the start of `gaps` are 1.
#[inline(always)]
pub(super) fn leading_ones(gaps: &[u32]) -> usize {
    gaps.iter().take_while(|&&gap| gap == 1).count()
}

/// The documents of one block, as runs of consecutive numbers.
pub(crate) struct Runs {
    len: usize,
    starts: [u32; ARRAY_LEN],
    docs_before: [u32; ARRAY_LEN],
}

impl Default for Runs {
    fn default() -> Self {
        Self {
            len: 0,
            starts: [0; ARRAY_LEN],
            docs_before: [0; ARRAY_LEN],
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

    /// The run with the document at `index`, and that document.
    #[inline(always)]
    pub fn at(&self, index: u32) -> (usize, u32) {
        let run = self.last_up_to(&self.docs_before, index);
        (run, self.starts[run] + (index - self.docs_before[run]))
    }

    /// The last run that starts at or before `doc`, or else the first run.
    #[inline(always)]
    pub fn run_near(&self, doc: u32) -> usize {
        self.last_up_to(&self.starts, doc)
    }

    /// The same, where that is one of the [`GROUP_LEN`] runs from `first` on.
    #[inline(always)]
    pub fn run_in_group(&self, first: usize, doc: u32) -> usize {
        first + count_up_to(&self.starts, first + 1, doc)
    }

    /// A search with two levels. The first finds a group of runs, and the second compares that
    /// whole group with vectors.
    #[inline(always)]
    fn last_up_to(&self, values: &[u32; ARRAY_LEN], limit: u32) -> usize {
        let mut first = 0;
        for group_start in (GROUP_LEN..MAX_RUNS).step_by(GROUP_LEN) {
            let is_passed = (group_start < self.len) & (values[group_start] <= limit);
            first += GROUP_LEN * usize::from(is_passed);
        }
        first + count_up_to(values, first + 1, limit)
    }

    /// How many documents come before `doc`, for which [`Self::run_near`] gave `run`.
    #[inline(always)]
    pub fn count_before(&self, run: usize, doc: u32) -> u32 {
        let in_run = doc.saturating_sub(self.starts[run]);
        self.docs_before[run + 1].min(self.docs_before[run] + in_run)
    }

    /// Calls `visit` with what the `runs` have of `docs`.
    #[inline(always)]
    pub fn for_each(&self, runs: Range<usize>, docs: &Range<u32>, mut visit: impl FnMut(Run)) {
        let docs_before = self.docs_before[runs.start..].windows(2);
        for (&start, before) in self.starts[runs].iter().zip(docs_before) {
            if start >= docs.end {
                break;
            }
            let run = Run {
                start: start.max(docs.start),
                end: docs.end.min(start + before[1] - before[0]),
            };
            if run.start < run.end {
                visit(run);
            }
        }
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
        // minimum avoids a bounds check.
        let index = self.run_count.min(MAX_RUNS);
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

    /// Makes the runs end with the document `last`. Gives `None` if they would start before `base`,
    /// or are too many.
    #[inline(always)]
    pub fn finish(self, base: u32, last: u32) -> Option<()> {
        let first = u64::from(last).checked_sub(self.gap_sum)?;
        if first < base.into() || self.run_count > MAX_RUNS {
            return None;
        }
        for start in self.runs.starts.get_mut(..self.run_count)? {
            *start += first as u32;
        }
        self.runs.len = self.run_count;
        self.runs.starts[self.run_count..][..GROUP_LEN].fill(PADDING);
        self.runs.docs_before[self.run_count..][..GROUP_LEN].fill(PADDING);
        self.runs.docs_before[self.run_count] = self.doc_count;
        Some(())
    }
}
