//! Matchers that read no postings: every document, and those with a value in a range.

use std::ops::{Range, RangeBounds};
use std::sync::{Arc, OnceLock};

use tillite_segment_format::Buffer;

use super::{Matcher, Scope, keep_by_subset};
use crate::Result;
use crate::document::{Ordered, for_each_value};
use crate::query::RangeFilter;
use crate::search::zones::{ZONE_DOCS, Zone};

fn zone_end(from: u32, docs: u32) -> Option<u32> {
    (from < docs).then(|| docs.min((from / ZONE_DOCS + 1) * ZONE_DOCS))
}

/// All of this many documents.
pub(crate) struct Everything(pub u32);

impl Matcher for Everything {
    fn cost(&self) -> u64 {
        self.0.into()
    }

    fn is_dense(&self) -> bool {
        true
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        Ok(zone_end(from, self.0))
    }

    fn collect(&mut self, range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        let range = range.start..range.end.min(self.0);
        docs.reset(range.len())
            .iter_mut()
            .zip(range)
            .for_each(|(slot, doc)| *slot = doc);
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        docs.truncate(if present { docs.len() } else { 0 });
        Ok(())
    }

    fn mark(&mut self, _: u32, bits: &mut [u64]) -> Result<()> {
        bits.fill(u64::MAX);
        Ok(())
    }
}

pub(crate) struct Filter<'a> {
    scope: Scope<'a>,
    filter: &'a RangeFilter,
    zones: Option<Arc<[OnceLock<Zone>]>>,
}

impl<'a> Filter<'a> {
    pub fn new(scope: Scope<'a>, filter: &'a RangeFilter) -> Self {
        let zones = scope
            .part
            .zones()
            .map(|cache| cache.of_field(filter.field, scope.part.doc_count()));
        Self {
            scope,
            filter,
            zones,
        }
    }

    /// Whether all or none of the documents in the zone of `doc` match, if its summary shows that. The
    /// summary is made if need be when `asked` documents make that worthwhile.
    fn verdict(&self, doc: u32, asked: usize) -> Result<Option<bool>> {
        let Some(slot) = self
            .zones
            .as_ref()
            .map(|zones| &zones[(doc / ZONE_DOCS) as usize])
        else {
            return Ok(None);
        };
        if slot.get().is_none() && asked >= ZONE_DOCS as usize / 256 {
            let _ = slot.set(Zone::read(
                self.scope.part,
                self.filter.field,
                doc / ZONE_DOCS,
            )?);
        }
        Ok(slot.get().and_then(|zone| zone.verdict(self.filter.ends())))
    }

    /// Appends the matches among `docs`, by their rows.
    fn scan(&self, docs: &[u32], matching: &mut Buffer<u32>) -> Result<()> {
        let (ends, mut is_sound) = (self.filter.ends(), true);
        let mut each = docs.iter();
        self.scope.part.for_each_row(docs, &mut |row| {
            let (ends, mut is_match) = (ends, false);
            let test = |field, value| {
                is_match |= field == self.filter.field && ends.contains(&Ordered::from(value))
            };
            is_sound &= for_each_value(row, test).is_some();
            each.next()
                .filter(|_| is_match)
                .into_iter()
                .for_each(|&doc| matching.push(doc));
        })?;
        if is_sound {
            Ok(())
        } else {
            Err(self.scope.part.malformed_row())
        }
    }
}

impl Matcher for Filter<'_> {
    /// So that any word leads, however common.
    fn cost(&self) -> u64 {
        u64::from(self.scope.part.doc_count()) * 4
    }

    fn window_end(&mut self, from: u32) -> Result<Option<u32>> {
        Ok(zone_end(from, self.scope.part.doc_count()))
    }

    fn collect(&mut self, mut range: Range<u32>, docs: &mut Buffer<u32>) -> Result<()> {
        docs.clear();
        while let Some(end) = zone_end(range.start, range.end.min(self.scope.part.doc_count())) {
            match self.verdict(range.start, (range.start..end).len())? {
                Some(true) => (range.start..end).for_each(|doc| docs.push(doc)),
                Some(false) => {}
                None => self.scan(&Vec::from_iter(range.start..end), docs)?,
            }
            range.start = end;
        }
        Ok(())
    }

    fn retain(&mut self, docs: &mut Buffer<u32>, present: bool) -> Result<()> {
        let mut matching = Buffer::default();
        for zone in docs.chunk_by(|a, b| a / ZONE_DOCS == b / ZONE_DOCS) {
            match self.verdict(zone[0], zone.len())? {
                Some(true) => matching.append(zone),
                Some(false) => {}
                None => self.scan(zone, &mut matching)?,
            }
        }
        keep_by_subset(docs, &matching, present);
        Ok(())
    }
}
