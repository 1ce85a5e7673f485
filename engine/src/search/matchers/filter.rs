//! Matchers that read no postings: every document, and documents with a value in a range.

use std::ops::{Range, RangeBounds};
use std::sync::{Arc, OnceLock};

use tillite_segment_format::Buffer;

use super::count::count_by_visiting;
use super::matcher::{Keep, Matcher, retain_given_matches};
use crate::Result;
use crate::document::{Ordered, for_each_value};
use crate::query::RangeFilter;
use crate::search::scope::Scope;
use crate::search::zones::{ZONE_DOCS, Zone, ZoneMatch};

/// A filter counts as costlier than any word, however common, so that a word leads an AND.
const FILTER_COST_PER_DOC: u64 = 4;
/// A zone is summarized only when this many of its documents are asked about at once.
const MIN_DOCS_TO_SUMMARIZE: usize = ZONE_DOCS as usize / 256;

/// The end of the zone that has `from`, but at most `end`. `None` if `from` is not below `end`.
fn zone_end(from: u32, end: u32) -> Option<u32> {
    if from >= end {
        return None;
    }
    Some(end.min((from / ZONE_DOCS + 1) * ZONE_DOCS))
}

pub(crate) struct Everything {
    pub doc_count: u32,
}

impl Matcher for Everything {
    fn cost(&self) -> u64 {
        self.doc_count.into()
    }

    fn is_dense(&self) -> bool {
        true
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        Ok(zone_end(from, self.doc_count))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        let range = range.start..range.end.min(self.doc_count);
        for (slot, doc) in docs.reset(range.len()).iter_mut().zip(range) {
            *slot = doc;
        }
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        if keep == Keep::NonMatches {
            docs.clear();
        }
        Ok(())
    }

    fn mark(&mut self, _: u32, bits: &mut [u64]) -> Result<()> {
        bits.fill(u64::MAX);
        Ok(())
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}

/// Checks a field's values in the documents' rows, except where a zone's summary has the answer.
pub(crate) struct Filter<'a> {
    scope: Scope<'a>,
    filter: &'a RangeFilter,
    /// `None` for a part whose rows can still change.
    zones: Option<Arc<[OnceLock<Zone>]>>,
}

impl<'a> Filter<'a> {
    pub fn new(scope: Scope<'a>, filter: &'a RangeFilter) -> Self {
        let cache = scope.part.zones();
        let zones = cache.map(|cache| cache.of_field(filter.field, scope.part.doc_count()));
        Self {
            scope,
            filter,
            zones,
        }
    }

    /// What the summary says about the zone of `doc`. The caller is about to check `docs_asked` of
    /// that zone's documents.
    fn match_zone(&self, doc: u32, docs_asked: usize) -> Result<ZoneMatch> {
        let Some(zones) = &self.zones else {
            return Ok(ZoneMatch::Unknown);
        };
        let zone_index = doc / ZONE_DOCS;
        let slot = &zones[zone_index as usize];
        if slot.get().is_none() && docs_asked >= MIN_DOCS_TO_SUMMARIZE {
            // If another search has filled the slot meanwhile, it stored the same summary.
            let _ = slot.set(self.summarize(zone_index)?);
        }
        Ok(match slot.get() {
            Some(zone) => zone.matches(self.filter.ends()),
            None => ZoneMatch::Unknown,
        })
    }

    /// Reads all rows of a zone.
    fn summarize(&self, zone_index: u32) -> Result<Zone> {
        let part = self.scope.part;
        let first_doc = zone_index * ZONE_DOCS;
        let docs = Vec::from_iter(first_doc..part.doc_count().min(first_doc + ZONE_DOCS));
        let mut zone = Zone::new();
        let mut is_well_formed = true;
        part.for_each_row(&docs, &mut |row| {
            is_well_formed &= zone.add_row(row, self.filter.field).is_some();
        })?;
        if !is_well_formed {
            return Err(part.malformed_row());
        }
        Ok(zone)
    }

    /// Reads the rows of `docs`, and appends the documents that match.
    fn scan_rows(&self, docs: &[u32], matches: &mut Buffer<u32>) -> Result<()> {
        let ends = self.filter.ends();
        let mut is_well_formed = true;
        let mut remaining_docs = docs.iter();
        self.scope.part.for_each_row(docs, &mut |row| {
            // A local copy can stay in registers while the row is read.
            let range = ends;
            let mut is_match = false;
            let outcome = for_each_value(row, |field, value| {
                is_match |= field == self.filter.field && range.contains(&Ordered::from(value));
            });
            is_well_formed &= outcome.is_some();
            let doc = remaining_docs.next();
            if is_match && let Some(&doc) = doc {
                matches.push(doc);
            }
        })?;
        if !is_well_formed {
            return Err(self.scope.part.malformed_row());
        }
        Ok(())
    }
}

impl Matcher for Filter<'_> {
    fn cost(&self) -> u64 {
        u64::from(self.scope.part.doc_count()) * FILTER_COST_PER_DOC
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        Ok(zone_end(from, self.scope.part.doc_count()))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        docs.clear();
        let range_end = range.end.min(self.scope.part.doc_count());
        let mut from = range.start;
        while let Some(end) = zone_end(from, range_end) {
            match self.match_zone(from, (from..end).len())? {
                ZoneMatch::All => {
                    for doc in from..end {
                        docs.push(doc);
                    }
                }
                ZoneMatch::None => {}
                ZoneMatch::Unknown => self.scan_rows(&Vec::from_iter(from..end), docs)?,
            }
            from = end;
        }
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, keep: Keep) -> Result<()> {
        let mut matches = Buffer::default();
        for zone_docs in docs.chunk_by(|left, right| left / ZONE_DOCS == right / ZONE_DOCS) {
            match self.match_zone(zone_docs[0], zone_docs.len())? {
                ZoneMatch::All => matches.append(zone_docs),
                ZoneMatch::None => {}
                ZoneMatch::Unknown => self.scan_rows(zone_docs, &mut matches)?,
            }
        }
        retain_given_matches(docs, &matches, keep);
        Ok(())
    }

    fn count(&mut self, scope: Scope<'_>) -> Result<u32> {
        count_by_visiting(self, scope)
    }
}
