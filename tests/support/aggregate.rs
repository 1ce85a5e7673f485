//! Holds a snapshot's facets, histograms and summaries against a scan of the model's matches.

use std::time::Duration;

use tillite::embed::Object;
use tillite::{Search, Snapshot, Value};

use crate::generate::{Generator, SCALAR_FIELDS};
use crate::model::{Doc, Scalar};

/// How many of `docs` have a value in each bucket, by bucket.
fn counts(
    docs: &[&Doc],
    field: &str,
    bucket_of: impl Fn(&Scalar) -> Option<Scalar>,
) -> Vec<(Scalar, u64)> {
    let sorted = |mut buckets: Vec<Scalar>| {
        buckets.sort_by(|a, b| a.partial_cmp(b).unwrap());
        buckets
    };
    let mut all = Vec::new();
    for doc in docs {
        let mut own = sorted(doc.values(field).filter_map(&bucket_of).collect());
        own.dedup();
        all.extend(own);
    }
    let all = sorted(all);
    let runs = all.chunk_by(|a, b| a == b);
    runs.map(|run| (run[0].clone(), run.len() as u64)).collect()
}

fn scalars<'a>(counts: impl IntoIterator<Item = (Value<'a>, u64)>) -> Vec<(Scalar, u64)> {
    let counts = counts.into_iter();
    counts
        .map(|(value, count)| (Scalar::of(value).unwrap(), count))
        .collect()
}

/// `docs` are the matches of `search`.
pub fn check_aggregations<O: Object>(
    snapshot: &Snapshot<O>,
    search: &Search,
    docs: &[&Doc],
    generator: &mut Generator,
) {
    let facet_field = generator.pick(&SCALAR_FIELDS);
    let step = generator.pick(&[0.25, 1.0, 1.5, 7.0]);
    let micros = generator.pick(&[1, 50, 3000]);
    let search = (search.clone().limit(generator.pick(&[0, 10])).total())
        .facet(facet_field)
        .histogram("price", step)
        .time_histogram("time", Duration::from_micros(micros as u64))
        .summary("price");
    let found = snapshot.answer(&search).unwrap().aggregations;
    assert_eq!(found.total(), Some(docs.len() as u64), "{search:?}");

    let mut facet = counts(docs, facet_field, |value| Some(value.clone()));
    facet.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    assert_eq!(found.facets()[0].distinct_values(), facet.len());
    facet.truncate(30);
    assert_eq!(scalars(found.facets()[0].top(30)), facet, "{search:?}");

    let bucket_of = |value: &Scalar| match *value {
        Scalar::Number(number) => Some(Scalar::Number((number / step).floor() * step)),
        Scalar::Time(time) => Some(Scalar::Time(time.div_euclid(micros) * micros)),
        Scalar::Keyword(_) => None,
    };
    for histogram in found.histograms() {
        let expected = counts(docs, histogram.field(), bucket_of);
        assert_eq!(scalars(histogram.buckets()), expected, "{search:?}");
    }

    // Prices are halves, so their sums are exact.
    let prices = docs.iter().flat_map(|doc| doc.values("price"));
    let prices = prices.map(|price| match price {
        Scalar::Number(number) => *number,
        other => panic!("{other:?} is no price"),
    });
    let count = prices.clone().count();
    let sum: f64 = prices.clone().sum();
    let expected = [
        prices.clone().reduce(f64::min),
        prices.reduce(f64::max),
        Some(sum),
        (count > 0).then(|| sum / count as f64),
    ];
    let summary = &found.summaries()[0];
    let figures = [summary.min(), summary.max(), summary.sum(), summary.mean()];
    assert_eq!(summary.count(), count as u64);
    assert_eq!(figures.map(|value| value?.as_f64()), expected, "{search:?}");
}
