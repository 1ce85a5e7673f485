//! Matches the documents that have a value in a range, by reading columns.
//!
//! The range is translated to a range of codes for each column. A block is read only if its least
//! and greatest code leave the answer open.

use std::ops::{Range, RangeInclusive};

use tillite_segment_format::{Buffer, Column, Entries};

use super::bits::{BitWindow, WORD_BITS, clip_bits, word_start};
use super::count::count_by_visiting;
use super::matcher::{Keep, Matcher, retain_given_matches};
use crate::Result;
use crate::query::RangeFilter;
use crate::search::columns::{VALUE_KINDS, codes_between, columns_of, split_by_stripe};
use crate::search::scope::Scope;

const WINDOW_DOCS: u32 = 4096;
/// A filter that may pass one in so many documents is quicker to count as bits than as documents.
const MAX_DOCS_PER_DENSE_MATCH: u64 = 16;

/// A column, and its codes that are in the range.
struct Condition<'a> {
    column: Column<'a>,
    codes: RangeInclusive<u64>,
}

pub(crate) struct Filter<'a> {
    scope: Scope<'a>,
    filter: &'a RangeFilter,
    cost: u64,
    likely_matches: u64,
    /// The stripe that `conditions` are for.
    stripe: Option<usize>,
    conditions: Vec<Condition<'a>>,

    // Scratch space, kept between calls.
    entries: Entries,
    bits: Buffer<u64>,
    matches: Buffer<u32>,
}

impl<'a> Filter<'a> {
    /// `None` if nothing in the part can match.
    pub fn new(scope: Scope<'a>, filter: &'a RangeFilter) -> Result<Option<Self>> {
        let doc_count = u64::from(scope.part.doc_count());
        let mut matcher = Self {
            scope,
            filter,
            cost: doc_count,
            likely_matches: doc_count,
            stripe: None,
            conditions: Vec::new(),
            entries: Entries::default(),
            bits: Buffer::default(),
            matches: Buffer::default(),
        };
        // Where there are several stripes, they have to be built, and only some may be needed.
        if scope.part.stripes().stripe_count() == 1 {
            matcher.enter_stripe(0)?;
            matcher.estimate()?;
        }
        Ok((matcher.cost > 0).then_some(matcher))
    }

    /// Any document of a group that overlaps the range may match. The guess is that a group's codes
    /// are spread evenly.
    fn estimate(&mut self) -> Result<()> {
        let mut most_matches = 0;
        let mut likely_matches = 0.0;
        for Condition { column, codes } in &self.conditions {
            let mut docs = 0;
            for group in column.groups() {
                let (summary, _) = group?;
                if summary.overlaps(codes) {
                    let width = |low: u64, high: u64| high.saturating_sub(low) as f64 + 1.0;
                    let low = summary.least.max(*codes.start());
                    let high = summary.greatest.min(*codes.end());
                    let share = width(low, high) / width(summary.least, summary.greatest);
                    docs += summary.docs.len() as u64;
                    likely_matches += summary.docs.len() as f64 * share;
                }
            }
            most_matches += docs.min(column.doc_count().into());
        }
        self.cost = self.cost.min(most_matches);
        self.likely_matches = self.cost.min(likely_matches as u64);
        Ok(())
    }

    fn enter_stripe(&mut self, index: usize) -> Result<()> {
        if self.stripe == Some(index) {
            return Ok(());
        }
        self.scope.search.check_cancelled()?;
        self.stripe = None;
        self.conditions.clear();
        let stripe = self.scope.part.stripes().stripe(index)?;
        for column in columns_of(stripe, self.filter.field, &VALUE_KINDS)? {
            if let Some(codes) = codes_between(column, self.filter.ends())? {
                self.conditions.push(Condition { column, codes });
            }
        }
        self.stripe = Some(index);
        Ok(())
    }
}

impl Matcher for Filter<'_> {
    fn cost(&self) -> u64 {
        self.cost
    }

    fn likely_matches(&self) -> u64 {
        self.likely_matches
    }

    fn is_dense(&self) -> bool {
        self.cost * MAX_DOCS_PER_DENSE_MATCH >= self.scope.part.doc_count().into()
    }

    fn max_score(&mut self) -> Result<Option<f32>> {
        Ok(Some(0.0))
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        let doc_count = self.scope.part.doc_count();
        if from >= doc_count {
            return Ok(None);
        }
        let stripe_len = self.scope.part.stripes().stripe_len();
        let index = from / stripe_len;
        self.enter_stripe(index as usize)?;
        let stripe_end = doc_count.min((index + 1) * stripe_len);
        let mut end = stripe_end;
        for Condition { column, codes } in &self.conditions {
            if let Some(candidate) = column.next_candidate(from, codes)? {
                end = end.min(word_start(candidate + WINDOW_DOCS));
            }
        }
        Ok(Some(end))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        docs.clear();
        let mut buffer = std::mem::take(&mut self.bits);
        for window in BitWindow::covering(range.start..range.end.min(self.scope.part.doc_count())) {
            let base = window.base;
            let bits = buffer.reset(window.word_count());
            bits.fill(0);
            self.mark(base, bits)?;
            clip_bits(base, window.range, bits);
            self.scope.isa.list_bits(base, bits, docs);
        }
        self.bits = buffer;
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        self.matches.clear();
        let mut is_sorted = true;
        for (index, docs) in split_by_stripe(self.scope.part.stripes(), docs) {
            self.enter_stripe(index)?;
            is_sorted &= self.conditions.len() < 2;
            for Condition { column, codes } in &self.conditions {
                column.for_each_block(docs, |block, summary, docs| -> Result<()> {
                    if summary.is_covered_by(codes) {
                        self.matches.append(docs);
                    } else if summary.overlaps(codes) {
                        self.entries.clear();
                        column.gather_block(block, summary, docs, &mut self.entries)?;
                        self.entries.append_docs_with(codes, &mut self.matches);
                    }
                    Ok(())
                })?;
            }
        }
        if !is_sorted {
            // A document may match in several columns. The stable sort merges their runs.
            self.matches.sort();
            let mut previous = None;
            self.matches
                .retain(|_, doc| previous.replace(doc) != Some(doc));
        }
        match keep {
            Keep::Matches => std::mem::swap(docs, &mut self.matches),
            Keep::NonMatches => retain_given_matches(docs, &self.matches, keep),
        }
        Ok(())
    }

    fn mark(&mut self, base: u32, bits: &mut [u64]) -> Result<()> {
        let part = self.scope.part;
        let end = part.doc_count().min(base + bits.len() as u32 * WORD_BITS);
        let stripe_len = part.stripes().stripe_len();
        for index in base / stripe_len..end.div_ceil(stripe_len) {
            self.enter_stripe(index as usize)?;
            for Condition { column, codes } in &self.conditions {
                column.mark(self.scope.isa, codes, base, bits, &mut self.entries)?;
            }
        }
        Ok(())
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}
