//! Counts a query's matches by their values: a total, facets, histograms and summaries.
//!
//! One pass over the matches serves all of them. Each reads the codes of a window of matches from
//! its columns. Results are exact, and do not depend on how the documents are divided among parts
//! or indexes.

mod aggregator;
mod exact_sum;
mod facet;
mod histogram;
mod summary;

use super::columns::split_by_stripe;
use super::compiled::value_field;
use super::request::Aggregation;
use super::searcher::Searcher;
use crate::document::FieldId;
use crate::{Error, FieldType, Result};
use aggregator::Aggregator;
pub use facet::Facet;
use facet::FacetAggregator;
pub use histogram::Histogram;
use histogram::HistogramAggregator;
pub use summary::Summary;
use summary::SummaryAggregator;

/// What a search has found out about all its matches. Each list is in the order in which the search
/// asked.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Aggregations {
    total: Option<u64>,
    facets: Vec<Facet>,
    histograms: Vec<Histogram>,
    summaries: Vec<Summary>,
}

impl Aggregations {
    /// How many documents match, if the search has [asked](crate::Search::total).
    pub fn total(&self) -> Option<u64> {
        self.total
    }

    /// The results of [`Search::facet`](crate::Search::facet).
    pub fn facets(&self) -> &[Facet] {
        &self.facets
    }

    /// The results of [`Search::histogram`](crate::Search::histogram) and
    /// [`time_histogram`](crate::Search::time_histogram).
    pub fn histograms(&self) -> &[Histogram] {
        &self.histograms
    }

    /// The results of [`Search::summary`](crate::Search::summary).
    pub fn summaries(&self) -> &[Summary] {
        &self.summaries
    }

    /// Adds the results of the same search on another index. The sum is what one index with the
    /// documents of both would give. After an error nothing has changed.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        fn fields<T>(results: &[T], field: fn(&T) -> &str) -> Vec<&str> {
            results.iter().map(field).collect()
        }
        let is_same_search = self.total.is_some() == other.total.is_some()
            && fields(&self.facets, Facet::field) == fields(&other.facets, Facet::field)
            && fields(&self.summaries, Summary::field) == fields(&other.summaries, Summary::field)
            && (self.histograms.iter().map(Histogram::shape))
                .eq(other.histograms.iter().map(Histogram::shape));
        if !is_same_search {
            let cause = "only the aggregations of the same search can be merged";
            return Err(Error::invalid(cause));
        }
        let mut sum = self.clone();
        sum.total = self.total.zip(other.total).map(|(own, other)| own + other);
        for (facet, other) in sum.facets.iter_mut().zip(&other.facets) {
            facet.merge(other)?;
        }
        for (histogram, other) in sum.histograms.iter_mut().zip(&other.histograms) {
            histogram.merge(other)?;
        }
        for (summary, other) in sum.summaries.iter_mut().zip(&other.summaries) {
            summary.merge(other);
        }
        *self = sum;
        Ok(())
    }
}

impl<'a> Searcher<'a> {
    pub(super) fn aggregate(&self) -> Result<Aggregations> {
        let wants_total = self.compiled.search.wants_total;
        if self.compiled.search.aggregations.is_empty() {
            return Ok(Aggregations {
                total: wants_total.then(|| self.count()).transpose()?,
                ..Aggregations::default()
            });
        }
        let mut facets = Vec::new();
        let mut histograms = Vec::new();
        let mut summaries = Vec::new();
        for (name, aggregation) in &self.compiled.search.aggregations {
            let field = self.aggregated_field(name, *aggregation)?;
            match *aggregation {
                Aggregation::Facet => facets.push(FacetAggregator::new(field, name)),
                Aggregation::Histogram(step) => {
                    let histogram = Histogram::of_numbers(name, step)?;
                    histograms.push(HistogramAggregator::new(field, histogram));
                }
                Aggregation::TimeHistogram(step) => {
                    let histogram = Histogram::of_times(name, step)?;
                    histograms.push(HistogramAggregator::new(field, histogram));
                }
                Aggregation::Summary => summaries.push(SummaryAggregator::new(field, name)),
            }
        }

        let mut all: Vec<&mut dyn Aggregator<'a>> = Vec::new();
        all.extend(
            facets
                .iter_mut()
                .map(|each| each as &mut dyn Aggregator<'a>),
        );
        all.extend(
            histograms
                .iter_mut()
                .map(|each| each as &mut dyn Aggregator<'a>),
        );
        all.extend(
            summaries
                .iter_mut()
                .map(|each| each as &mut dyn Aggregator<'a>),
        );
        let total = self.feed(&mut all)?;
        Ok(Aggregations {
            total: wants_total.then_some(total),
            facets: facets.into_iter().map(|each| each.facet).collect(),
            histograms: (histograms.into_iter().map(HistogramAggregator::finish))
                .collect::<Result<_>>()?,
            summaries: summaries.into_iter().map(|each| each.summary).collect(),
        })
    }

    /// The number of the field called `name`, which must suit `aggregation`.
    fn aggregated_field(&self, name: &str, aggregation: Aggregation) -> Result<FieldId> {
        // In an index that has had no fields, every document lacks the value.
        let Some((id, field)) = value_field(self.corpus, name, "count by")? else {
            return Ok(FieldId::MAX);
        };
        let has_numbers = field.has(FieldType::Integer) || field.has(FieldType::Float);
        let has_times = field.has(FieldType::Timestamp);
        let is_retired = field.types().next().is_none();
        let lacks = match aggregation {
            _ if is_retired => return Ok(id),
            Aggregation::Histogram(_) if !has_numbers => "numbers, which a step without a unit",
            Aggregation::TimeHistogram(_) if !has_times => "times, which a step of time",
            Aggregation::Summary if !has_numbers && !has_times => {
                "numbers or times, which a summary"
            }
            _ => return Ok(id),
        };
        Err(Error::invalid(format!(
            "the field {name:?} has no {lacks} needs"
        )))
    }

    /// Gives every match to every aggregator, and counts the matches.
    fn feed(&self, aggregators: &mut [&mut dyn Aggregator<'a>]) -> Result<u64> {
        let mut total = 0;
        for (part_index, &part) in self.corpus.parts.iter().enumerate() {
            let stripes = part.stripes();
            let mut current_stripe = None;
            self.for_each_window(part_index, |docs| {
                total += docs.len() as u64;
                for (index, docs) in split_by_stripe(stripes, docs) {
                    let is_new_stripe = current_stripe.replace(index) != Some(index);
                    for aggregator in aggregators.iter_mut() {
                        if is_new_stripe {
                            aggregator.leave_stripe()?;
                            aggregator.enter_stripe(stripes.stripe(index)?)?;
                        }
                        aggregator.add(docs)?;
                    }
                }
                Ok(())
            })?;
        }
        for aggregator in aggregators {
            aggregator.leave_stripe()?;
        }
        Ok(total)
    }
}
