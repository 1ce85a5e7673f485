//! Expands a prefix or fuzzy word: finds all terms that it stands for, and unites their posting
//! lists, so that they match and score as one word.

mod fuzzy;
mod signatures;
mod union;

use std::cell::Cell;
use std::sync::{Arc, OnceLock};

use tillite_segment_format::{Block, Decoded, DecodedCursor, Deletes, Postings};

use super::part::{Nearby, Part, TermAction, TermList};
use super::request::Search;
use crate::query::{Lookup, Word};
use crate::text::{field_mark, has_prefix, shared_start};
use crate::{Result, limits};
pub(super) use fuzzy::FuzzyMatcher;
pub(crate) use signatures::TermSignatures;
use union::Union;

/// The united postings of a word in one part. Deleted documents are among them.
pub(crate) struct Expansion {
    postings: Arc<Decoded>,
    live_doc_count: OnceLock<u32>,
}

impl Expansion {
    /// `None` if it is empty.
    pub(super) fn list<'a>(&'a self, part: &'a dyn Part) -> Option<Box<dyn TermList + 'a>> {
        let list = ExpansionList {
            expansion: self,
            deletes: part.deletes(),
        };
        (!self.postings.docs.is_empty()).then(|| Box::new(list) as _)
    }
}

struct ExpansionList<'a> {
    expansion: &'a Expansion,
    deletes: &'a Deletes,
}

impl TermList for ExpansionList<'_> {
    fn live_doc_count(&self) -> Result<u32> {
        let docs = &self.expansion.postings.docs;
        let count = || docs.len() as u32 - self.deletes.count_among(docs);
        Ok(*self.expansion.live_doc_count.get_or_init(count))
    }

    fn cursor(&self) -> Result<Box<dyn Postings + '_>> {
        Ok(Box::new(DecodedCursor::new(Arc::clone(
            &self.expansion.postings,
        ))))
    }
}

/// Expands the words of one query, within its limits.
pub(super) struct Expander<'a> {
    search: &'a Search,
    /// The terms and the postings of all expansions so far.
    term_count: usize,
    posting_count: usize,
}

impl<'a> Expander<'a> {
    pub fn new(search: &'a Search) -> Self {
        Self {
            search,
            term_count: 0,
            posting_count: 0,
        }
    }

    pub fn expand(&mut self, part: &dyn Part, word: &Word) -> Result<Expansion> {
        let shared = part.shared_expansions();
        let postings = match shared.get(word, part.doc_count()) {
            Some((postings, term_count)) => {
                self.term_count += term_count;
                postings
            }
            None => {
                let terms_before = self.term_count;
                let postings = Arc::new(self.unite(part, word)?);
                shared.offer(
                    word,
                    part.doc_count(),
                    &postings,
                    self.term_count - terms_before,
                );
                postings
            }
        };
        self.posting_count += postings.docs.len() + postings.positions.len();
        check_limits(self.term_count, self.posting_count)?;
        Ok(Expansion {
            postings,
            live_doc_count: OnceLock::new(),
        })
    }

    fn unite(&mut self, part: &dyn Part, word: &Word) -> Result<Decoded> {
        let mut fuzzy = None;
        let mut nearby = None;
        let prefix: &[u8] = match &word.lookup {
            Lookup::Term(prefix) | Lookup::Prefix(prefix) => prefix,
            Lookup::Fuzzy {
                spelling,
                edits,
                stem,
            } => {
                fuzzy = Some(FuzzyMatcher::new(spelling, *edits, stem));
                // For one edit, the automaton's seeks are about as quick as a scan of signatures.
                nearby = (word.field.is_none() && *edits > 1).then_some(Nearby {
                    word: spelling,
                    max_edits: *edits,
                    stem,
                });
                &[]
            }
        };
        let mark = word.field.map(field_mark).unwrap_or_default();
        let prefix = [&mark, prefix].concat();
        let mut union = Union::new(part, word.needs_positions);
        let held_postings = Cell::new(self.posting_count);
        // The scan's callback cannot fail, so it leaves an error here and stops the scan.
        let mut outcome = Ok(());
        let mut action_for = |term: &[u8], target: &mut Vec<u8>| {
            let action = match &mut fuzzy {
                Some(fuzzy) => {
                    target.extend_from_slice(&mark);
                    fuzzy.action_for(&term[mark.len()..], target)
                }
                None if has_prefix(term, &prefix) => TermAction::Take,
                None => TermAction::Skip,
            };
            self.term_count += usize::from(action == TermAction::Take);
            outcome = check_limits(self.term_count, held_postings.get())
                .and_then(|()| self.search.check_cancelled());
            if outcome.is_ok() {
                action
            } else {
                TermAction::Stop
            }
        };
        let mut visit = |block: &mut Block| {
            if held_postings.get() <= limits::EXPANDED_POSTINGS {
                union.add(block)?;
            }
            held_postings.set(self.posting_count + union.entry_count());
            Ok(())
        };
        let needs_positions = word.needs_positions;
        let is_scanned = match nearby {
            Some(nearby) => {
                part.scan_nearby_terms(nearby, needs_positions, &mut action_for, &mut visit)?
            }
            None => false,
        };
        if !is_scanned {
            part.scan_terms(
                shared_start(&prefix),
                needs_positions,
                &mut action_for,
                &mut visit,
            )?;
        }
        outcome?;
        check_limits(self.term_count, held_postings.get())?;
        union.finish()
    }
}

#[inline]
fn check_limits(term_count: usize, posting_count: usize) -> Result<()> {
    limits::check(
        "the number of words that a query's prefixes and typos stand for",
        term_count,
        limits::EXPANDED_WORDS,
    )?;
    limits::check(
        "the number of postings of a query's prefixes and typos",
        posting_count,
        limits::EXPANDED_POSTINGS,
    )
}
