//! A search's total, facets, histograms and summaries as JSON.

use serde_json::{Map, Value as Json, json};
use tillite::Aggregations;

use crate::output::show::value_json;

/// Adds those that the search has asked for to `answer`.
pub(super) fn add_aggregations(
    aggregations: &Aggregations,
    facet_size: usize,
    answer: &mut Map<String, Json>,
) {
    if let Some(total) = aggregations.total() {
        answer.insert("count".into(), total.into());
    }
    let mut add = |kind: &str, field: &str, result: Json| {
        answer.entry(kind).or_insert_with(|| json!({}))[field] = result;
    };
    for facet in aggregations.facets() {
        let top = facet.top(facet_size).into_iter();
        let top = top.map(|(value, count)| json!({ "value": value_json(value), "count": count }));
        add("facets", facet.field(), top.collect());
    }
    for histogram in aggregations.histograms() {
        let buckets = histogram.buckets();
        let buckets =
            buckets.map(|(from, count)| json!({ "from": value_json(from), "count": count }));
        add("histograms", histogram.field(), buckets.collect());
    }
    for summary in aggregations.summaries() {
        let result = json!({
            "count": summary.count(),
            "min": summary.min().map(value_json),
            "max": summary.max().map(value_json),
            "sum": summary.sum().map(value_json),
            "mean": summary.mean().map(value_json),
        });
        add("summaries", summary.field(), result);
    }
}
