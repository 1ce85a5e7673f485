//! How new segments order their documents and code their lists.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use tillite_merge::Order;
use tillite_segment_format as format;

use crate::document::{FieldId, FieldUsage};
use crate::query::{FieldScoring, Lookup, resolve};
use crate::snapshot::Context;
use crate::{FieldType, Query, Result};

/// Only so many of a logged query's first words are paired with each other.
const PAIRED_WORDS: usize = 8;

/// How new segments order their documents and code their lists. That changes their size and speed,
/// and never a result.
///
/// ```
/// use tillite::{Codec, Layout, Reorder};
///
/// # let dir = tempfile::tempdir().unwrap();
/// # let index = tillite::Index::open(&dir)?;
/// index.compact_with(&Layout::new().reorder(Reorder::Bp).codec(Codec::S18))?;
/// # Ok::<(), tillite::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Layout {
    reorder: Reorder,
    codec: Codec,
    queries: Vec<Query>,
}

/// The order of the documents in a merged segment.
///
/// A segment that is not in key order has to store that order too, which takes about five bytes for
/// each document. It also has to find all of a query's matches before it can give the first by key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reorder {
    /// [`Bp`](Self::Bp) in a large merge, if similar documents are not together yet and the gain
    /// pays for storing the key order. An index with timestamps keeps its order, since that speeds
    /// up filters on them. So does an index whose documents [expire](crate::Index::expire).
    #[default]
    Auto,
    /// The order that they have.
    None,
    /// By key, which puts similar documents together when the keys are URLs or paths.
    Key,
    /// By recursive graph bisection, which gives the smallest gaps.
    Bp,
    /// By intersections of posting lists. That gives long runs to the words of the
    /// [query log](Layout::queries), or without a log to the most common words.
    Ibda,
}

/// How posting lists code their document numbers. With every codec, a word that is in over an
/// eighth of a segment's documents gets a bitmap, unless its documents form very few runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// For each list, Elias-Fano, unless a hybrid codec makes it smaller by its runs or because it
    /// is short. That mostly costs no speed, but some queries can be slower than with Elias-Fano.
    #[default]
    Auto,
    /// Partitioned Elias-Fano, which is quickest on scattered documents.
    EliasFano,
    /// Gaps in whole bytes. A run of three or more documents is coded by its length.
    HVByte,
    /// Gaps packed into 32-bit words. Runs are coded in multiples of 28 documents.
    S18,
    /// Gaps in patched frames of reference. A run of 32 or more documents is coded by its length.
    HPfd,
}

impl Layout {
    /// [`Reorder::Auto`] and [`Codec::Auto`].
    pub fn new() -> Self {
        Self::default()
    }

    /// The order of the documents.
    pub fn reorder(self, reorder: Reorder) -> Self {
        Self { reorder, ..self }
    }

    /// The codec of the lists.
    pub fn codec(self, codec: Codec) -> Self {
        Self { codec, ..self }
    }

    /// A query log for [`Reorder::Ibda`], which starts with the pairs of words that it has most
    /// often.
    pub fn queries<Q: Into<Query>>(self, queries: impl IntoIterator<Item = Q>) -> Self {
        Self {
            queries: queries.into_iter().map(Into::into).collect(),
            ..self
        }
    }

    pub(crate) fn wanted_codec(&self) -> Option<format::Codec> {
        match self.codec {
            Codec::Auto => None,
            Codec::EliasFano => Some(format::Codec::EliasFano),
            Codec::HVByte => Some(format::Codec::HVByte),
            Codec::S18 => Some(format::Codec::S18),
            Codec::HPfd => Some(format::Codec::HPfd),
        }
    }

    pub(crate) fn order(&self, context: &Context, is_large: bool) -> Order {
        let has_times = context
            .schema
            .fields
            .iter()
            .any(|(_, field)| field.has(FieldType::Timestamp));
        match self.reorder {
            Reorder::Auto if is_large && !has_times && !context.schema.expires => {
                Order::BisectionIfItPays
            }
            Reorder::Auto | Reorder::None => Order::Unchanged,
            Reorder::Key => Order::Key,
            Reorder::Bp => Order::BISECTION,
            Reorder::Ibda => Order::Intersections(self.paired_terms(context)),
        }
    }

    /// The terms of the query log, starting with the pair that is asked for together most often.
    fn paired_terms(&self, context: &Context) -> Vec<Vec<u8>> {
        let mut pair_counts = BTreeMap::<[Vec<u8>; 2], u32>::new();
        for query in &self.queries {
            let terms = sorted_terms(query, context);
            for (index, first) in terms.iter().enumerate() {
                for second in &terms[index + 1..] {
                    *pair_counts
                        .entry([first.clone(), second.clone()])
                        .or_default() += 1;
                }
            }
        }
        let mut pairs = Vec::from_iter(pair_counts);
        pairs.sort_by_key(|&(_, count)| Reverse(count));

        let mut terms = Vec::new();
        let mut seen = HashSet::new();
        for term in pairs.into_iter().flat_map(|(pair, _)| pair) {
            let is_new = seen.insert(term.clone());
            if is_new {
                terms.push(term);
            }
        }
        terms
    }
}

/// The plain terms among a query's first words. A query that the index refuses has none.
fn sorted_terms(query: &Query, context: &Context) -> Vec<Vec<u8>> {
    let Ok(plan) = resolve(
        query,
        &context.schema,
        &AllUsed,
        &context.analyzers,
        &FieldScoring::default(),
    ) else {
        return Vec::new();
    };
    let mut terms = Vec::new();
    for word in plan.words.into_iter().take(PAIRED_WORDS) {
        if let Lookup::Term(term) = word.lookup {
            terms.push(term);
        }
    }
    terms.sort();
    terms
}

/// A query log only guides an order, so it does no harm if a field in it has no documents left.
struct AllUsed;

impl FieldUsage for AllUsed {
    fn is_used(&self, _: FieldId, _: FieldType) -> Result<bool> {
        Ok(true)
    }
}
