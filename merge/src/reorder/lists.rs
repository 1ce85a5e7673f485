//! The lists of one chunk of documents, in memory.

use std::collections::HashMap;
use std::ops::Range;

use tillite_segment_format::{Buffer, DocId, Result};

use crate::terms::TermMerge;
use crate::{ITEM_WORK, Input};

/// What a list takes beside its documents, in postings.
const LIST_POSTINGS: usize = 4;

#[derive(Clone, Default)]
pub(super) struct Lists {
    /// The documents of all lists, and where each list ends.
    pub docs: Vec<u32>,
    pub ends: Vec<u32>,
    /// For each term that was asked for by name and has a list: its place among the names, and that list.
    pub named: Vec<(usize, usize)>,
}

impl Lists {
    pub fn range(&self, list: usize) -> Range<usize> {
        list.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[list] as usize
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.ends.len()).map(|list| &self.docs[self.range(list)])
    }

    fn keep_below(&mut self, limit: u32) {
        let (mut start, mut kept) = (0, 0);
        for end in &mut self.ends {
            let len = self.docs[start..*end as usize].partition_point(|&doc| doc < limit);
            self.docs.copy_within(start..start + len, kept);
            (start, kept) = (*end as usize, kept + len);
            *end = kept as u32;
        }
        self.docs.truncate(kept);
    }

    /// Replaces each document, which lies in `range`, by its index in `chunk`.
    pub fn renumber(&mut self, range: Range<u32>, chunk: &[u32]) {
        let mut indexes = vec![0; range.len()];
        (0..).zip(chunk).for_each(|(index, doc)| indexes[(doc - range.start) as usize] = index);
        self.docs.iter_mut().for_each(|doc| *doc = indexes[(*doc - range.start) as usize]);
    }

    /// The sum of the gaps' logarithms, and about what it would be if `docs` documents were in random order.
    pub fn log_gaps(&self, docs: usize) -> (f64, f64) {
        let (mut bits, mut by_chance) = (0.0, 0.0);
        for list in self.iter().filter(|list| list.len() > 1) {
            bits += list.windows(2).map(|pair| f64::from(((pair[1] - pair[0]) as f32).log2())).sum::<f64>();
            // An exponential variable's mean logarithm is Euler's constant below that of its mean.
            by_chance +=
                (list.len() - 1) as f64 * ((docs as f64 / (list.len() + 1) as f64 + 1.0).log2() - 0.83);
        }
        (bits, by_chance)
    }
}

/// Reads the live postings in a range of documents, and cuts the range short when they are too many.
pub(super) struct Loader {
    range: Range<u32>,
    /// Only lists that have so many documents in all inputs are read.
    lengths: Range<u32>,
    names: HashMap<Vec<u8>, usize>,
    max_postings: usize,
    /// At most the first term that is not yet read.
    next: Vec<u8>,
    lists: Lists,
}

impl Loader {
    pub fn new(range: Range<u32>, lengths: Range<u32>, names: &[Vec<u8>], max_postings: usize) -> Self {
        let names = names.iter().cloned().zip(0..).collect();
        Self { range, lengths, names, max_postings, next: Vec::new(), lists: Lists::default() }
    }

    /// Says whether all is read.
    pub fn step(&mut self, inputs: &[&dyn Input], bases: &[u32], budget: &mut u64) -> Result<bool> {
        let (mut terms, mut docs) = (TermMerge::new(inputs, &self.next)?, Buffer::default());
        while let Some(term) = terms.term() {
            if *budget == 0 {
                term.clone_into(&mut self.next);
                return Ok(false);
            }
            let (before, lists) = (self.lists.docs.len(), &mut self.lists);
            if self.lengths.contains(&terms.holders().map(|(_, walk)| walk.doc_count()).sum()) {
                for (input, walk) in terms.holders() {
                    let (base, deletes) = (bases[input], inputs[input].deletes());
                    docs.clear();
                    walk.docs(
                        self.range.start.saturating_sub(base)..self.range.end.saturating_sub(base),
                        &mut docs,
                    )?;
                    lists.docs.extend(
                        docs.iter().filter(|&&doc| !deletes.contains(DocId(doc))).map(|doc| base + doc),
                    );
                }
            }
            *budget = budget.saturating_sub(ITEM_WORK + (lists.docs.len() - before) as u64 / 4);
            if lists.docs.len() - before < 2 {
                lists.docs.truncate(before);
            } else {
                lists.named.extend(self.names.get(term).map(|&place| (place, lists.ends.len())));
                lists.ends.push(lists.docs.len() as u32);
            }
            while lists.docs.len() + (lists.ends.len() * LIST_POSTINGS).min(self.max_postings / 2)
                > self.max_postings
                && self.range.len() > 1
            {
                self.range.end -= (self.range.len() as u32).div_ceil(4);
                lists.keep_below(self.range.end);
            }
            terms.advance()?;
        }
        Ok(true)
    }

    pub fn finish(mut self) -> (Range<u32>, Lists) {
        self.lists.docs.shrink_to_fit();
        (self.range, self.lists)
    }
}
