//! Sets of documents as runs of consecutive numbers, on which AND, OR and NOT work without
//! expanding them.

use std::ops::Range;

use crate::Buffer;

/// [`Run::write_docs`] writes so many documents at a time.
pub(crate) const EXPAND_LEN: usize = 16;

/// The documents from `start` up to `end`. Runs in an array are not empty, increase, and may touch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Run {
    /// The first document.
    pub start: u32,
    /// One past the last document.
    pub end: u32,
}

impl Run {
    /// Its documents.
    #[inline(always)]
    pub fn docs(self) -> Range<u32> {
        self.start..self.end
    }

    /// Calls `visit` with the index of each word of a bitmap that the run overlaps, and its bits in
    /// that word.
    #[inline(always)]
    pub fn for_each_word(self, mut visit: impl FnMut(usize, u64)) {
        let last_doc = self.end - 1;
        let last_index = last_doc as usize / 64;
        let mut index = self.start as usize / 64;
        let mut mask = u64::MAX << (self.start % 64);
        while index < last_index {
            visit(index, mask);
            mask = u64::MAX;
            index += 1;
        }
        let up_to_last_doc = u64::MAX >> (63 - last_doc % 64);
        visit(last_index, mask & up_to_last_doc);
    }

    /// Appends the runs of `docs`.
    pub fn gather(docs: &[u32], out: &mut Buffer<Self>) {
        let spare = out.spare(docs.len());
        let mut len = 0;
        // No document continues this run, so the first document starts a new run.
        let mut run = Self {
            start: 0,
            end: u32::MAX,
        };
        // The current run is written again for every document, which avoids a branch.
        for &doc in docs {
            let is_new = doc != run.end;
            run = Self {
                start: if is_new { doc } else { run.start },
                end: doc + 1,
            };
            len += usize::from(is_new);
            spare[len - 1] = run;
        }
        out.advance(len);
    }

    /// Filters `runs` with `narrow`, which works on single documents. It serves lists that store no
    /// runs. `docs` is scratch space.
    pub fn narrow<E>(
        runs: &mut Buffer<Self>,
        docs: &mut Buffer<u32>,
        narrow: impl FnOnce(&mut Buffer<u32>) -> Result<(), E>,
    ) -> Result<(), E> {
        docs.clear();
        for run in runs.iter() {
            let len = run.write_docs(docs.spare(run.docs().len() + EXPAND_LEN));
            docs.advance(len);
        }
        narrow(docs)?;
        runs.clear();
        Self::gather(docs, runs);
        Ok(())
    }

    /// Writes its documents, and says how many they are. `out` has room for 15 more. Writing
    /// 16 at a time, past the end, spares most runs a branch on their length.
    #[inline(always)]
    pub(crate) fn write_docs(self, out: &mut [u32]) -> usize {
        let len = (self.end - self.start) as usize;
        let mut written = 0;
        loop {
            let first = self.start + written as u32;
            let group: [u32; EXPAND_LEN] = std::array::from_fn(|lane| first + lane as u32);
            out[written..written + EXPAND_LEN].copy_from_slice(&group);
            written += EXPAND_LEN;
            if written >= len {
                return len;
            }
        }
    }

    /// Appends the overlaps of `left` and `right`.
    #[inline(always)]
    pub(crate) fn intersect(left: &[Self], right: &[Self], out: &mut Buffer<Self>) {
        let spare = out.spare(left.len() + right.len());
        let mut len = 0;
        let mut left_index = 0;
        let mut right_index = 0;
        // A merge without branches. Every overlap is written, and is kept only if it is not empty.
        // Then the run that ends first is replaced.
        while let Some(left_run) = left.get(left_index)
            && let Some(right_run) = right.get(right_index)
        {
            let overlap = Self {
                start: left_run.start.max(right_run.start),
                end: left_run.end.min(right_run.end),
            };
            spare[len] = overlap;
            len += usize::from(overlap.start < overlap.end);
            left_index += usize::from(left_run.end <= right_run.end);
            right_index += usize::from(right_run.end <= left_run.end);
        }
        out.advance(len);
    }

    /// Appends what is left of `runs` without `holes`. Each hole lies within one run.
    pub(crate) fn subtract(runs: &[Self], holes: &[Self], out: &mut Buffer<Self>) {
        const NO_HOLE: Run = Run {
            start: u32::MAX,
            end: u32::MAX,
        };
        let spare = out.spare(runs.len() + holes.len());
        let mut len = 0;
        let mut run_index = 0;
        let mut hole_index = 0;
        let mut previous_hole_end = 0;
        // Each step keeps what lies before the next hole, and then passes either that hole or the
        // run. No branch depends on which it is.
        while let Some(run) = runs.get(run_index) {
            let hole = holes.get(hole_index).copied().unwrap_or(NO_HOLE);
            let kept = Self {
                start: run.start.max(previous_hole_end),
                end: run.end.min(hole.start),
            };
            spare[len] = kept;
            len += usize::from(kept.start < kept.end);

            let is_hole_in_run = hole.start < run.end;
            previous_hole_end =
                std::hint::select_unpredictable(is_hole_in_run, hole.end, previous_hole_end);
            run_index += usize::from(!is_hole_in_run);
            hole_index += usize::from(is_hole_in_run);
        }
        out.advance(len);
    }
}
