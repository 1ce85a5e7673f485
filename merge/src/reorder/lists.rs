//! The posting lists of one chunk of documents, in memory, and estimates of their size.

use std::ops::Range;

/// A sample has one list in this many.
const SAMPLE_STEP: usize = 16;
/// Euler's constant in bits. The mean logarithm of an exponential variable lies this far below the
/// logarithm of its mean.
const EULER_BITS: f64 = 0.83;

/// A list whose term the caller has asked for.
#[derive(Clone, Copy)]
pub(super) struct PreferredList {
    /// The term's place among those that were asked for.
    pub place: usize,
    pub list: usize,
}

/// Only the documents of each list are kept, and not its term.
#[derive(Clone, Default)]
pub(super) struct Lists {
    /// The documents of all lists, one list after another.
    pub docs: Vec<u32>,
    /// Where each list ends.
    pub ends: Vec<u32>,
    pub preferred: Vec<PreferredList>,
}

impl Lists {
    /// Where in `docs` a list is.
    pub fn range(&self, list: usize) -> Range<usize> {
        let start = if list == 0 { 0 } else { self.ends[list - 1] };
        start as usize..self.ends[list] as usize
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.ends.len()).map(|list| &self.docs[self.range(list)])
    }

    /// Makes a list of the documents that were pushed since the last one.
    pub fn end_list(&mut self) {
        self.ends.push(self.docs.len() as u32);
    }

    /// Drops the documents from `limit` on. Each list is sorted.
    pub fn keep_below(&mut self, limit: u32) {
        let mut old_start = 0;
        let mut kept = 0;
        for end in &mut self.ends {
            let old_end = *end as usize;
            let len = self.docs[old_start..old_end].partition_point(|&doc| doc < limit);
            self.docs.copy_within(old_start..old_start + len, kept);
            kept += len;
            *end = kept as u32;
            old_start = old_end;
        }
        self.docs.truncate(kept);
    }

    /// Replaces each document, which lies in `range`, by its index in `order`.
    pub fn renumber(&mut self, range: Range<u32>, order: &[u32]) {
        let mut indexes = vec![0; range.len()];
        for (index, doc) in (0..).zip(order) {
            indexes[(doc - range.start) as usize] = index;
        }
        for doc in &mut self.docs {
            *doc = indexes[(*doc - range.start) as usize];
        }
    }

    pub fn sample(&self) -> Self {
        let mut sample = Self::default();
        for list in self.iter().step_by(SAMPLE_STEP) {
            let start = sample.docs.len();
            sample.docs.extend_from_slice(list);
            // A list that has been renumbered is in no order.
            sample.docs[start..].sort_unstable();
            sample.end_list();
        }
        sample
    }

    /// The sum of the logarithms of all gaps, which is about the size of the compressed lists.
    pub fn gap_bits(&self) -> f64 {
        let bits_of_gap = |pair: &[u32]| f64::from(((pair[1] - pair[0]) as f32).log2());
        self.iter()
            .map(|list| list.windows(2).map(bits_of_gap).sum::<f64>())
            .sum()
    }

    /// About what [`Self::gap_bits`] would be if the chunk's `docs` documents were in random order.
    /// The gaps would then have an exponential distribution.
    pub fn random_gap_bits(&self, docs: usize) -> f64 {
        let mut bits = 0.0;
        for list in self.iter().filter(|list| list.len() > 1) {
            let mean_gap = docs as f64 / (list.len() + 1) as f64 + 1.0;
            let gap_count = (list.len() - 1) as f64;
            bits += gap_count * (mean_gap.log2() - EULER_BITS);
        }
        bits
    }

    /// How much smaller the lists get if their documents are put in `order`.
    pub fn bits_saved_per_posting(mut self, order: &[u32]) -> f64 {
        let bits_before = self.gap_bits();
        self.renumber(0..order.len() as u32, order);
        for list in 0..self.ends.len() {
            let range = self.range(list);
            self.docs[range].sort_unstable();
        }
        (bits_before - self.gap_bits()) / self.docs.len().max(1) as f64
    }
}
