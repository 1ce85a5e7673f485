//! Counts a query's rows for the planner. If there are few rows their keys are kept, so that the
//! scan need not search again.

use std::time::{Duration, Instant};

use tillite::{Error, Key, Search};

use super::Snapshot;
use super::cache::{Cache, CountedRows, with_cache};
use crate::engine::search;
use crate::error::Result;
use crate::pg::buffers::Relation;
use crate::query::QueryValue;

/// The keys are kept if there are fewer matches than this.
const KEPT_KEYS_LIMIT: usize = 256;
/// Counting takes microseconds, unless the query has a great many matches.
const TIME_LIMIT: Duration = Duration::from_millis(1);

pub struct RowEstimate {
    /// `None` if counting took too long.
    pub matching_rows: Option<u64>,
    pub indexed_rows: u64,
}

pub fn count(relation: Relation, query: &QueryValue) -> Result<RowEstimate> {
    with_cache(relation, |cache| {
        let snapshot = cache.core.snapshot();
        let search = search(query.query())
            .limit(KEPT_KEYS_LIMIT)
            .deadline(Instant::now() + TIME_LIMIT);
        let matching_rows = match count_and_keep(cache, &snapshot, &search, &query.text) {
            Ok(count) => Some(count),
            Err(Error::TimedOut) => None,
            Err(error) => return Err(error.into()),
        };
        Ok(RowEstimate {
            matching_rows,
            indexed_rows: snapshot.documents(),
        })
    })
}

fn count_and_keep(
    cache: &mut Cache,
    snapshot: &Snapshot,
    search: &Search,
    query_text: &str,
) -> Result<u64, Error> {
    let mut keys = Vec::new();
    for key in snapshot.matches(search)?.take(KEPT_KEYS_LIMIT) {
        if let Key::Integer(key) = key? {
            keys.push(key);
        }
    }
    if keys.len() == KEPT_KEYS_LIMIT {
        return snapshot.count(search);
    }
    let count = keys.len() as u64;
    cache.counted_rows = Some(CountedRows {
        meta: cache.meta.clone(),
        query_text: query_text.to_owned(),
        keys,
    });
    Ok(count)
}

/// Takes the rows that were last counted. Returns `None` if they are for another query, or if the
/// index has changed since.
pub fn take_counted_rows(relation: Relation, query: &QueryValue) -> Result<Option<CountedRows>> {
    with_cache(relation, |cache| {
        let rows = cache.counted_rows.take();
        Ok(rows.filter(|rows| rows.meta == cache.meta && rows.query_text == query.text))
    })
}
