//! How many matches have each value of a field.
//!
//! A stripe's keywords are counted by code, in an array. Only those that occur are then read.

use std::cmp::Reverse;
use std::collections::HashMap;

use foldhash::fast::RandomState;
use tillite_segment_format::{Column, ColumnId, Entries, Stripe, ValueKind, memory};

use super::aggregator::{Aggregator, for_each_bucket};
use crate::document::{FieldId, Ordered};
use crate::search::columns::columns_of;
use crate::{Result, Value, limits};

/// An increment waits for the last increment of the same counter. So where there are few keywords,
/// each has this many counters, which take turns.
const LANES: usize = 4;
const MAX_KEYWORDS_FOR_LANES: usize = 256;

/// How many matching documents have each value of a field. A document with several values counts
/// once for each.
#[derive(Clone, Debug, PartialEq)]
pub struct Facet {
    field: String,
    counts: HashMap<Ordered<String>, u64, RandomState>,
}

impl Facet {
    /// The field's name, as the search gave it.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// How many distinct values the matches have.
    pub fn distinct_values(&self) -> usize {
        self.counts.len()
    }

    /// The `limit` commonest values with their counts, by count and then by value. A whole number
    /// is given as an integer, however it was written.
    pub fn top(&self, limit: usize) -> Vec<(Value<'_>, u64)> {
        let counts = self.counts.iter();
        let mut top = Vec::from_iter(counts.map(|(value, &count)| (Reverse(count), value)));
        if limit < top.len() {
            top.select_nth_unstable(limit);
            top.truncate(limit);
        }
        top.sort_unstable();
        let top = top.into_iter();
        top.map(|(Reverse(count), value)| (value.value(), count))
            .collect()
    }

    fn add(&mut self, value: Ordered<String>, count: u64) -> Result<()> {
        *self.counts.entry(value).or_default() += count;
        check_values(self.counts.len())
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        let mut counts = other.counts.iter();
        counts.try_for_each(|(value, &count)| self.add(value.clone(), count))
    }
}

fn check_values(len: usize) -> Result<()> {
    let what = "the number of distinct values in a facet";
    limits::check(what, len, limits::FACET_VALUES)
}

/// Adds `codes` to `counts`, in which each code has `N` lanes. `None` if a code is out of range.
fn count_codes<const N: usize>(codes: &[u64], counts: &mut [u32]) -> Option<()> {
    let counts = counts.as_chunks_mut::<N>().0;
    let (groups, rest) = codes.as_chunks::<N>();
    for group in groups {
        for (lane, &code) in group.iter().enumerate() {
            counts.get_mut(code as usize)?[lane] += 1;
        }
    }
    for &code in rest {
        counts.get_mut(code as usize)?[0] += 1;
    }
    Some(())
}

pub(super) struct FacetAggregator<'a> {
    pub facet: Facet,
    field: FieldId,
    entries: Entries,

    // The current stripe.
    keywords: Option<Column<'a>>,
    /// For each code, a count in each lane.
    keyword_counts: Vec<u32>,
    lane_count: usize,
    /// The columns of numbers and times.
    others: Vec<Column<'a>>,
    other_counts: HashMap<Ordered<u64>, u32, RandomState>,
}

impl FacetAggregator<'_> {
    pub fn new(field: FieldId, name: &str) -> Self {
        Self {
            facet: Facet {
                field: name.into(),
                counts: HashMap::default(),
            },
            field,
            entries: Entries::default(),
            keywords: None,
            keyword_counts: Vec::new(),
            lane_count: 1,
            others: Vec::new(),
            other_counts: HashMap::default(),
        }
    }
}

impl<'a> Aggregator<'a> for FacetAggregator<'a> {
    fn enter_stripe(&mut self, stripe: Stripe<'a>) -> Result<()> {
        let field = self.field;
        let kind = ValueKind::Keyword;
        self.keywords = stripe.column(ColumnId { field, kind })?;
        let keyword_count = self.keywords.map_or(0, Column::keyword_count) as usize;
        memory::require(keyword_count * size_of::<u32>())?;
        self.lane_count = if keyword_count <= MAX_KEYWORDS_FOR_LANES {
            LANES
        } else {
            1
        };
        self.keyword_counts = vec![0; keyword_count * self.lane_count];
        let kinds = [ValueKind::Integer, ValueKind::Float, ValueKind::Time];
        self.others = columns_of(stripe, field, &kinds)?;
        Ok(())
    }

    fn add(&mut self, docs: &[u32]) -> Result<()> {
        if let Some(column) = self.keywords {
            self.entries.clear();
            column.gather(docs, &mut self.entries)?;
            // A column has each of a document's keywords once.
            let counted = match self.lane_count {
                LANES => count_codes::<LANES>(&self.entries.codes, &mut self.keyword_counts),
                _ => count_codes::<1>(&self.entries.codes, &mut self.keyword_counts),
            };
            counted.ok_or_else(|| column.malformed())?;
        }
        let counts = &mut self.other_counts;
        let count = |value| *counts.entry(value).or_default() += 1;
        for_each_bucket(
            &self.others,
            docs,
            &mut self.entries,
            Ordered::of_code,
            count,
        )?;
        check_values(self.other_counts.len())
    }

    fn leave_stripe(&mut self) -> Result<()> {
        if let Some(column) = self.keywords.take() {
            let mut keywords = column.keywords();
            for (code, lanes) in (0..).zip(self.keyword_counts.chunks(self.lane_count)) {
                let count: u32 = lanes.iter().sum();
                if count > 0 {
                    let keyword = Ordered::Keyword(keywords.get(code)?.to_owned());
                    self.facet.add(keyword, count.into())?;
                }
            }
        }
        for (value, count) in self.other_counts.drain() {
            let Ok(value) = value.try_map(|_| Err(())) else {
                continue;
            };
            self.facet.add(value, count.into())?;
        }
        Ok(())
    }
}
