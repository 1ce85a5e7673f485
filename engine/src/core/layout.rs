//! How new segments order their documents and code their lists.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use tillite_merge::Order;
use tillite_segment_format as format;

use crate::document::{FieldId, FieldUsage};
use crate::query::{Lookup, resolve};
use crate::snapshot::Context;
use crate::{FieldType, Query, Result};

/// Of a longer query, only the first words count as asked for together.
const PAIRED_WORDS: usize = 8;

/// How new segments order their documents and code their lists. That changes their size and speed, and never
/// a result.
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

/// The order of the documents in a merged segment. One that is not in key order also stores that order, at
/// about five bytes a document, and finds all of a query's matches before it can give the first by key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reorder {
    /// [`Bp`](Self::Bp) in a large merge, where like documents are not yet together and the gain pays for
    /// storing the key order. An index with timestamps keeps its order, since filters on them profit from it,
    /// and so does one whose documents [expire](crate::Index::expire).
    #[default]
    Auto,
    /// The order that they have.
    None,
    /// By key, which puts like documents together when the keys are URLs or paths.
    Key,
    /// By recursive graph bisection, which gives the smallest gaps.
    Bp,
    /// By intersections of lists, which gives long runs in those of the [query log](Layout::queries), or else
    /// in the longest.
    Ibda,
}

/// How lists code their documents. Under each, a word in over an eighth of a segment's documents is a bitmap,
/// unless it has very few runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// For each list, the smallest codec that is not slower.
    #[default]
    Auto,
    /// Partitioned Elias-Fano, which is quickest on scattered documents.
    EliasFano,
    /// Gaps in bytes, and runs of three or more by their length.
    HVByte,
    /// Gaps in 32-bit words, and runs by the 28.
    S18,
    /// Gaps in patched frames, and runs of 32 or more by their length.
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

    /// A query log for [`Reorder::Ibda`], which starts with the pairs of words that it has most often.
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
            .any(|field| field.has(FieldType::Timestamp));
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

    /// The terms of the log, pair by pair from the most frequent. Queries that the index refuses are left out.
    fn paired_terms(
        &self,
        Context {
            schema, analyzer, ..
        }: &Context,
    ) -> Vec<Vec<u8>> {
        let mut times = BTreeMap::<[Vec<u8>; 2], u32>::new();
        for plan in self
            .queries
            .iter()
            .filter_map(|query| resolve(query, schema, &AllUsed, &**analyzer, false).ok())
        {
            let words = plan.words.into_iter().take(PAIRED_WORDS);
            let mut terms: Vec<_> = words
                .filter_map(|word| {
                    if let Lookup::Term(term) = word.lookup {
                        Some(term)
                    } else {
                        None
                    }
                })
                .collect();
            terms.sort();
            for (index, first) in terms.iter().enumerate() {
                terms[index + 1..].iter().for_each(|second| {
                    *times.entry([first.clone(), second.clone()]).or_default() += 1
                });
            }
        }
        let (mut pairs, mut seen) = (Vec::from_iter(times), HashSet::new());
        pairs.sort_by_key(|&(_, times)| Reverse(times));
        pairs
            .into_iter()
            .flat_map(|(pair, _)| pair)
            .filter(|term| seen.insert(term.clone()))
            .collect()
    }
}

/// A query log only guides an order, so it does no harm if a field in it has no documents left.
struct AllUsed;

impl FieldUsage for AllUsed {
    fn is_used(&self, _: FieldId, _: FieldType) -> Result<bool> {
        Ok(true)
    }
}
