//! Unites the lists of all terms that a prefix or typo stands for, so that they act as one word.

mod fuzzy;

use std::cell::Cell;
use std::sync::Arc;

use tillite_segment_format::{
    self as format, Block, Buffer, Decoded, DecodedCursor, DocId, Isa, Postings, memory,
};

use super::part::{Part, TermAction, TermList};
use super::request::Search;
use crate::query::{Lookup, Word};
use crate::text::{has_prefix, shared_start};
use crate::{Result, limits};
pub(crate) use fuzzy::FuzzyMatcher;

/// A document's number, its count, and where its positions start.
const BYTES_PER_UNITED_DOC: usize = 3 * size_of::<u32>();

/// United postings, which hold live documents only.
pub(crate) struct Expansion<'a>(pub &'a Arc<Decoded>);

impl TermList for Expansion<'_> {
    fn live_doc_count(&self) -> Result<u32> {
        Ok(self.0.docs.len() as u32)
    }

    fn cursor(&self) -> Result<Box<dyn Postings + '_>> {
        Ok(Box::new(DecodedCursor::new(Arc::clone(self.0))))
    }
}

/// Expands the words of one query, within its limits.
pub(crate) struct Expander<'a> {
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
    counts: Buffer<u32>,
}

impl Gathered {
    fn add_positions(&mut self, block: &Block) -> format::Result<()> {
        memory::reserve(&mut self.pairs, block.gaps.len())?;
        let mut gaps = block.gaps.iter();
        for (&doc, &count) in block.docs.iter().zip(&*block.counts) {
            let mut next = 0;
            for gap in gaps.by_ref().take(count as usize) {
                self.pairs
                    .push(u64::from(doc) << 32 | u64::from(next + gap));
                next += gap + 1;
            }
        }
        Ok(())
    }

    fn add_counts(&mut self, block: &Block, docs: u32) -> format::Result<()> {
        let postings = block.docs.iter().copied().zip(block.counts.iter().copied());
        if self.counts.is_empty() && self.pairs.len() <= docs as usize / 32 {
            memory::reserve(&mut self.pairs, block.docs.len())?;
            self.pairs
                .extend(postings.map(|(doc, count)| u64::from(doc) << 32 | u64::from(count)));
            return Ok(());
        }
        self.counts.reserve_for(docs as usize)?;
        let counts = self.counts.reset(docs as usize);
        let mut add = |(doc, count): (u32, u32)| {
            counts[doc as usize] = (counts[doc as usize] + count).min(i32::MAX as u32)
        };
        self.pairs
            .drain(..)
            .map(|pair| ((pair >> 32) as u32, pair as u32))
            .for_each(&mut add);
        postings.for_each(add);
        Ok(())
    }
}

impl<'a> Expander<'a> {
    pub fn new(search: &'a Search) -> Self {
        Self {
            search,
            terms: 0,
            postings: 0,
        }
    }

    pub fn expand(&mut self, part: &dyn Part, word: &Word) -> Result<Decoded> {
        let Gathered {
            mut pairs,
            mut counts,
        } = self.gather(part, word)?;
        let is_live = |doc: u32| !part.deletes().contains(DocId(doc));
        let mut united = Decoded::default();
        pairs.retain(|pair| is_live((pair >> 32) as u32));
        // The sort takes as much again as the pairs, and buffers that double take up to twice their contents.
        let docs = if counts.is_empty() {
            pairs.len().min(part.doc_count() as usize)
        } else {
            counts.len()
        };
        memory::require(size_of_val(&*pairs) + 2 * docs * BYTES_PER_UNITED_DOC)?;
        // They come in sorted stretches, which this sort makes use of.
        pairs.sort();
        if word.needs_positions {
            pairs.dedup();
            pairs
                .iter()
                .for_each(|&pair| united.push_occurrence((pair >> 32) as u32, pair as u32));
        } else if counts.is_empty() {
            for same in pairs.chunk_by(|a, b| a >> 32 == b >> 32) {
                united.docs.push((same[0] >> 32) as u32);
                united.counts.push(
                    same.iter()
                        .map(|&pair| u64::from(pair as u32))
                        .sum::<u64>()
                        .min(i32::MAX as u64) as u32,
                );
            }
        } else {
            part.deletes()
                .iter()
                .for_each(|DocId(doc)| counts[doc as usize] = 0);
            let (mut docs, mut some) = (Buffer::default(), Buffer::default());
            for (first, counts) in (0..).step_by(1024).zip(counts.chunks(1024)) {
                docs.reset(counts.len())
                    .iter_mut()
                    .zip(first..)
                    .for_each(|(slot, doc)| *slot = doc);
                some.reset(counts.len()).copy_from_slice(counts);
                Isa::best().keep_at_least(&mut docs, &mut some, 1);
                united.docs.append(&docs);
                united.counts.append(&some);
            }
        }
        self.postings += united.docs.len() + united.positions.len();
        Ok(united)
    }

    fn gather(&mut self, part: &dyn Part, word: &Word) -> Result<Gathered> {
        let (prefix, mut fuzzy): (&[u8], _) = match &word.lookup {
            Lookup::Term(start) | Lookup::Prefix(start) => (start, None),
            Lookup::Typo {
                spelling,
                edits,
                stem,
            } => (&[], Some(FuzzyMatcher::new(spelling, *edits, stem))),
        };
        let (mut gathered, held, mut outcome) =
            (Gathered::default(), Cell::new(self.postings), Ok(()));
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
            shared_start(prefix),
            word.needs_positions,
            &mut |term| {
                let action = match &mut fuzzy {
                    Some(fuzzy) => fuzzy.action_for(term),
                    None if has_prefix(term, prefix) => TermAction::Take,
                    None => TermAction::Skip,
                };
                self.terms += usize::from(action == TermAction::Take);
                outcome = within_limits(self.terms).and_then(|()| self.search.check_cancelled());
                if outcome.is_ok() {
                    action
                } else {
                    TermAction::Stop
                }
            },
            &mut |block| {
                match word.needs_positions {
                    _ if held.get() > limits::EXPANDED_POSTINGS => {}
                    true => gathered.add_positions(block)?,
                    false => gathered.add_counts(block, part.doc_count())?,
                }
                held.set(self.postings + gathered.pairs.len());
                Ok(())
            },
        )?;
        outcome
            .and_then(|()| within_limits(self.terms))
            .map(|()| gathered)
    }
}
