//! Unites the lists of all terms that a prefix or typo stands for, so that they act as one word.

use std::cell::Cell;
use std::sync::Arc;

use tillite_segment_format::{Block, Decoded, DecodedCursor, DocId, Postings};

use super::typo::Speller;
use super::{Part, Search, TermList, Verdict};
use crate::query::{Lookup, Word};
use crate::{Result, limits};

/// United postings, which hold live documents only.
pub(super) struct Expansion<'a>(pub &'a Arc<Decoded>);

impl TermList for Expansion<'_> {
    fn live_docs(&self) -> Result<u32> {
        Ok(self.0.docs.len() as u32)
    }

    fn cursor(&self) -> Result<Box<dyn Postings + '_>> {
        Ok(Box::new(DecodedCursor::new(Arc::clone(self.0))))
    }
}

/// Expands the words of one query, within its limits.
pub(super) struct Expander<'a> {
    search: &'a Search,
    terms: usize,
    postings: usize,
}

/// Postings from many lists, in no order.
#[derive(Default)]
struct Gathered {
    /// The document in the upper half, and a count or position in the lower.
    pairs: Vec<u64>,
    /// A count for every document, once that is smaller and quicker than pairs.
    counts: Vec<u32>,
}

impl Gathered {
    fn add_positions(&mut self, block: &Block) {
        let mut gaps = block.gaps.iter();
        for (&doc, &count) in block.docs.iter().zip(&*block.counts) {
            let mut next = 0;
            for gap in gaps.by_ref().take(count as usize) {
                self.pairs.push(u64::from(doc) << 32 | u64::from(next + gap));
                next += gap + 1;
            }
        }
    }

    fn add_counts(&mut self, block: &Block, docs: u32) {
        let postings = block.docs.iter().zip(&*block.counts);
        self.pairs.extend(postings.map(|(&doc, &count)| u64::from(doc) << 32 | u64::from(count)));
        if !self.counts.is_empty() || self.pairs.len() > docs as usize / 32 {
            self.counts.resize(docs as usize, 0);
            for pair in self.pairs.drain(..) {
                let count = &mut self.counts[(pair >> 32) as usize];
                *count = count.saturating_add(pair as u32);
            }
        }
    }
}

impl<'a> Expander<'a> {
    pub fn new(search: &'a Search) -> Self {
        Self { search, terms: 0, postings: 0 }
    }

    pub fn expand(&mut self, part: &dyn Part, word: &Word) -> Result<Decoded> {
        let Gathered { mut pairs, counts } = self.gather(part, word)?;
        let is_live = |doc: u32| !part.deletes().contains(DocId(doc));
        let mut united = Decoded::default();
        pairs.retain(|pair| is_live((pair >> 32) as u32));
        pairs.sort_unstable();
        if word.needs_positions {
            pairs.dedup();
            pairs.iter().for_each(|&pair| united.push_occurrence((pair >> 32) as u32, pair as u32));
        } else {
            let sum = |same: &[u64]| same.iter().fold(0u32, |sum, &pair| sum.saturating_add(pair as u32));
            let sparse =
                pairs.chunk_by(|a, b| a >> 32 == b >> 32).map(|same| ((same[0] >> 32) as u32, sum(same)));
            for (doc, count) in
                sparse.chain((0..).zip(counts).filter(|&(doc, count)| count > 0 && is_live(doc)))
            {
                united.docs.push(doc);
                united.counts.push(count.min(i32::MAX as u32));
            }
        }
        self.postings += united.docs.len() + united.positions.len();
        Ok(united)
    }

    fn gather(&mut self, part: &dyn Part, word: &Word) -> Result<Gathered> {
        let (prefix, mut speller): (&[u8], _) = match &word.lookup {
            Lookup::Term(start) | Lookup::Prefix(start) => (start, None),
            Lookup::Typo { spelling, edits, stem } => (&[], Some(Speller::new(spelling, *edits, stem))),
        };
        let (mut gathered, held, mut outcome) = (Gathered::default(), Cell::new(self.postings), Ok(()));
        let within_limits = |terms: usize| {
            limits::check(
                "the number of words that a query's prefixes and typos stand for",
                terms,
                limits::EXPANDED_WORDS,
            )?;
            limits::check(
                "the number of postings of a query's prefixes and typos",
                held.get(),
                limits::EXPANDED_POSTINGS,
            )
        };
        part.scan_terms(
            prefix,
            &mut |term| {
                let verdict = speller.as_mut().map_or(Verdict::Take, |speller| speller.judge(term));
                self.terms += usize::from(verdict == Verdict::Take);
                outcome = within_limits(self.terms).and_then(|()| self.search.may_go_on());
                if outcome.is_ok() { verdict } else { Verdict::Stop }
            },
            &mut |block| {
                match word.needs_positions {
                    _ if held.get() > limits::EXPANDED_POSTINGS => {}
                    true => gathered.add_positions(block),
                    false => gathered.add_counts(block, part.doc_count()),
                }
                held.set(self.postings + gathered.pairs.len());
                Ok(())
            },
        )?;
        outcome.and_then(|()| within_limits(self.terms)).map(|()| gathered)
    }
}
