//! A query with its options, and what it finds.

use std::time::{Duration, Instant};

use super::canceller::Canceller;
use super::cursor::Cursor;
use super::scoring::Statistics;
use crate::{Error, Key, Query, Result};

/// A query, and how to rank and page its hits. A [`Query`] or a `&str` converts to a search with
/// the default options.
///
/// ```
/// use tillite::Search;
///
/// let search = Search::new("glacial till").weight("title", 3.0).offset(20).limit(20);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Search {
    pub(crate) query: Query,
    pub(crate) limit: usize,
    pub(crate) offset: usize,
    pub(crate) k1: f32,
    pub(crate) b: f32,
    pub(crate) weights: Vec<(String, f32)>,
    pub(crate) has_field_lengths: bool,
    pub(crate) sort: Vec<(String, Order)>,
    pub(crate) after: Option<Box<Cursor>>,
    pub(crate) wants_total: bool,
    /// Each with its field.
    pub(crate) aggregations: Vec<(String, Aggregation)>,
    pub(crate) statistics: Option<Statistics>,
    deadline: Option<Instant>,
    canceller: Option<Canceller>,
}

impl Search {
    /// The ten best hits for `query`, by BM25 with k1 = 1.2 and b = 0.75.
    pub fn new(query: impl Into<Query>) -> Self {
        Self {
            query: query.into(),
            limit: 10,
            offset: 0,
            k1: 1.2,
            b: 0.75,
            weights: Vec::new(),
            has_field_lengths: false,
            sort: Vec::new(),
            after: None,
            wants_total: false,
            aggregations: Vec::new(),
            statistics: None,
            deadline: None,
            canceller: None,
        }
    }

    /// How many hits to return at most.
    #[doc(alias("top_k", "top-k", "size"))]
    pub fn limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// How many of the best hits to skip.
    #[doc(alias("skip", "page"))]
    pub fn offset(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    /// How much repeats of a word count in BM25, from 0 to 1,000,000.
    pub fn k1(self, k1: f32) -> Self {
        Self { k1, ..self }
    }

    /// How much a document's length counts against it in BM25, from 0 to 1.
    pub fn b(self, b: f32) -> Self {
        Self { b, ..self }
    }

    /// Counts an occurrence in `field` as `weight` occurrences, from 0 to 1,000,000. The default is
    /// 1.
    #[doc(alias("boost"))]
    pub fn weight(mut self, field: impl Into<String>, weight: f32) -> Self {
        self.weights.push((field.into(), weight));
        self
    }

    /// Normalizes each field by its own length (BM25F), and not by that of the whole document. A
    /// title that is the query then beats a passing mention in a short text.
    #[doc(alias("bm25f"))]
    pub fn field_lengths(self) -> Self {
        Self {
            has_field_lengths: true,
            ..self
        }
    }

    /// Orders the hits by a keyword, number or time field, and not by score. A document with
    /// several values is sorted by the value that puts it first. A document with no value comes
    /// last.
    #[doc(alias("order_by"))]
    pub fn sort_by(self, field: impl Into<String>, order: Order) -> Self {
        Self {
            sort: vec![(field.into(), order)],
            ..self
        }
    }

    /// Adds a sort key, which orders the hits that the earlier ones leave tied. The last ties are
    /// in key order.
    pub fn then_by(mut self, field: impl Into<String>, order: Order) -> Self {
        self.sort.push((field.into(), order));
        self
    }

    /// Starts after the hit that `cursor` stands at. Unlike an offset, that costs the same at any
    /// depth. The search must have the sort of the one that [gave](crate::Answer::next) the cursor.
    #[doc(alias("search_after"))]
    pub fn after(self, cursor: Cursor) -> Self {
        Self {
            after: Some(Box::new(cursor)),
            ..self
        }
    }

    /// Has [`Snapshot::answer`](crate::Snapshot::answer) count all matches.
    pub fn total(self) -> Self {
        Self {
            wants_total: true,
            ..self
        }
    }

    /// Has [`Snapshot::answer`](crate::Snapshot::answer) count the matches for each keyword, number
    /// or time in `field`.
    #[doc(alias("terms_aggregation", "group_by"))]
    pub fn facet(self, field: impl Into<String>) -> Self {
        self.aggregate(field, Aggregation::Facet)
    }

    /// Has [`Snapshot::answer`](crate::Snapshot::answer) count the matches by the numbers in
    /// `field`, in buckets that start at the multiples of `step`.
    pub fn histogram(self, field: impl Into<String>, step: f64) -> Self {
        self.aggregate(field, Aggregation::Histogram(step))
    }

    /// The same for times. Buckets start at multiples of `step` since 1970, in UTC.
    #[doc(alias("date_histogram"))]
    pub fn time_histogram(self, field: impl Into<String>, step: Duration) -> Self {
        self.aggregate(field, Aggregation::TimeHistogram(step))
    }

    /// Has [`Snapshot::answer`](crate::Snapshot::answer) find the count, minimum, maximum, sum and
    /// mean of the matches' numbers or times in `field`.
    #[doc(alias("stats"))]
    pub fn summary(self, field: impl Into<String>) -> Self {
        self.aggregate(field, Aggregation::Summary)
    }

    fn aggregate(mut self, field: impl Into<String>, aggregation: Aggregation) -> Self {
        self.aggregations.push((field.into(), aggregation));
        self
    }

    /// Scores with these statistics in place of the index's own, so that several indexes rank as
    /// one.
    pub fn statistics(self, statistics: Statistics) -> Self {
        Self {
            statistics: Some(statistics),
            ..self
        }
    }

    /// Gives up with [`Error::TimedOut`] once `deadline` has passed.
    #[doc(alias("timeout"))]
    pub fn deadline(self, deadline: Instant) -> Self {
        Self {
            deadline: Some(deadline),
            ..self
        }
    }

    /// Gives up with [`Error::Cancelled`] once `canceller` has been used.
    pub fn canceller(self, canceller: Canceller) -> Self {
        Self {
            canceller: Some(canceller),
            ..self
        }
    }

    /// Fails if the search was cancelled or its deadline has passed. Every loop of a search calls
    /// this between batches.
    #[inline]
    pub(crate) fn check_cancelled(&self) -> Result<()> {
        if self.canceller.as_ref().is_some_and(Canceller::is_cancelled) {
            return Err(Error::Cancelled);
        }
        if let Some(deadline) = self.deadline
            && Instant::now() >= deadline
        {
            return Err(Error::TimedOut);
        }
        Ok(())
    }
}

impl<Q: Into<Query>> From<Q> for Search {
    fn from(query: Q) -> Self {
        Self::new(query)
    }
}

impl From<&Search> for Search {
    fn from(search: &Search) -> Self {
        search.clone()
    }
}

/// What to find out about the values of a field. A histogram has its step.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Aggregation {
    Facet,
    Histogram(f64),
    TimeHistogram(Duration),
    Summary,
}

/// The direction of [`Search::sort_by`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Least first.
    Ascending,
    /// Greatest first.
    Descending,
}

/// A document that matches.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// Its key.
    pub key: Key,
    /// Its BM25 score, which is finite and not negative.
    pub score: f32,
}
