//! Sets of documents as runs of consecutive numbers, on which AND, OR and NOT work without expanding them.

use std::ops::Range;

use crate::Buffer;

/// The documents from `start` up to `end`. Runs in an array are not empty, increase, and may touch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Run {
    /// The first.
    pub start: u32,
    /// One past the last.
    pub end: u32,
}

impl Run {
    /// Its documents.
    #[inline(always)]
    pub fn docs(self) -> Range<u32> {
        self.start..self.end
    }

    /// Calls `visit` with the index of each word of a bitmap that the run overlaps, and its bits in that word.
    #[inline(always)]
    pub fn for_each_word(self, mut visit: impl FnMut(usize, u64)) {
        let (mut index, last) = (self.start as usize / 64, (self.end - 1) as usize / 64);
        let mut mask = u64::MAX << (self.start % 64);
        while index < last {
            visit(index, std::mem::replace(&mut mask, u64::MAX));
            index += 1;
        }
        visit(last, mask & u64::MAX >> (63 - (self.end - 1) % 64));
    }

    /// Appends the runs of `docs`.
    pub fn gather(docs: &[u32], out: &mut Buffer<Self>) {
        let (room, mut len, mut run) = (
            out.spare(docs.len()),
            0,
            Self {
                start: 0,
                end: u32::MAX,
            },
        );
        for &doc in docs {
            let is_new = doc != run.end;
            run = Self {
                start: if is_new { doc } else { run.start },
                end: doc + 1,
            };
            len += usize::from(is_new);
            room[len - 1] = run;
        }
        out.advance(len);
    }

    /// Narrows `runs` by way of their documents, for a list that has no runs of its own.
    pub fn narrow<E>(
        runs: &mut Buffer<Self>,
        docs: &mut Buffer<u32>,
        narrow: impl FnOnce(&mut Buffer<u32>) -> Result<(), E>,
    ) -> Result<(), E> {
        docs.clear();
        runs.iter().for_each(|run| run.expand(docs));
        narrow(docs)?;
        runs.clear();
        Self::gather(docs, runs);
        Ok(())
    }

    /// Appends its documents. Writing eight at a time, past the end, spares most runs a branch on their length.
    #[inline(always)]
    pub(crate) fn expand(self, docs: &mut Buffer<u32>) {
        let len = (self.end - self.start) as usize;
        let groups = docs.spare(len + 7).as_chunks_mut::<8>().0;
        for (first, group) in (self.start..).step_by(8).zip(groups) {
            *group = std::array::from_fn(|i| first + i as u32);
        }
        docs.advance(len);
    }

    /// Appends the overlaps of `left` and `right`.
    #[inline(always)]
    pub(crate) fn intersect(left: &[Self], right: &[Self], out: &mut Buffer<Self>) {
        let (room, mut len, mut i, mut j) = (out.spare(left.len() + right.len()), 0, 0, 0);
        while let (Some(a), Some(b)) = (left.get(i), right.get(j)) {
            let overlap = Self {
                start: a.start.max(b.start),
                end: a.end.min(b.end),
            };
            (room[len], len) = (overlap, len + usize::from(overlap.start < overlap.end));
            (i, j) = (
                i + usize::from(a.end <= b.end),
                j + usize::from(b.end <= a.end),
            );
        }
        out.advance(len);
    }

    /// Appends what is left of `runs` without `taken`, each of which lies within one of them.
    pub(crate) fn subtract(runs: &[Self], taken: &[Self], out: &mut Buffer<Self>) {
        let (room, mut len, mut i, mut j, mut from) =
            (out.spare(runs.len() + taken.len()), 0, 0, 0, 0);
        while let Some(run) = runs.get(i) {
            let hole = taken.get(j).copied().unwrap_or(Self {
                start: u32::MAX,
                end: u32::MAX,
            });
            let (kept, is_hit) = (
                Self {
                    start: run.start.max(from),
                    end: run.end.min(hole.start),
                },
                hole.start < run.end,
            );
            (room[len], len) = (kept, len + usize::from(kept.start < kept.end));
            from = std::hint::select_unpredictable(is_hit, hole.end, from);
            (i, j) = (i + usize::from(!is_hit), j + usize::from(is_hit));
        }
        out.advance(len);
    }
}
