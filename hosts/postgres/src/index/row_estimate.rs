//! Counts a query's rows for the planner. Where they are few it keeps them, so that the scan need
//! not search again.

use std::time::{Duration, Instant};

use tillite::{Error, Key};

use super::with_cache;
use crate::engine::search;
use crate::error::Result;
use crate::pg::buffers::Relation;
use crate::query::QueryValue;
use crate::stored::meta::Meta;
use crate::stored::page::Chain;

const FEW: usize = 256;
/// Counting takes microseconds, unless the query has a great many matches.
const COUNTING: Duration = Duration::from_millis(1);

pub(super) struct KeptRows {
    meta: Meta,
    text: String,
    keys: Vec<i64>,
}

/// The number of matches unless that takes too long, and the number of rows.
pub fn count(relation: Relation, query: &QueryValue) -> Result<(Option<u64>, u64)> {
    with_cache(relation, |cache| {
        let (snapshot, search) = (
            cache.core.snapshot(),
            search(query.query())
                .limit(FEW)
                .deadline(Instant::now() + COUNTING),
        );
        let mut count = || {
            let keys = snapshot
                .matches(&search)?
                .take(FEW)
                .collect::<Result<Vec<_>, _>>()?;
            let keys = Vec::from_iter(keys.into_iter().filter_map(|key| {
                if let Key::Integer(key) = key {
                    Some(key)
                } else {
                    None
                }
            }));
            if keys.len() == FEW {
                return snapshot.count(&search);
            }
            let kept_rows = KeptRows {
                meta: cache.meta.clone(),
                text: query.text.clone(),
                keys,
            };
            Ok(cache.kept_rows.insert(kept_rows).keys.len() as u64)
        };
        match count() {
            Err(Error::TimedOut) => Ok((None, snapshot.documents())),
            count => Ok((Some(count?), snapshot.documents())),
        }
    })
}

/// The keys that were last counted and their manifest, once, if they are those of `query` and the
/// index is still the same.
pub fn take(relation: Relation, query: &QueryValue) -> Result<Option<(Vec<i64>, Chain)>> {
    with_cache(relation, |cache| {
        let is_right =
            |kept_rows: &KeptRows| kept_rows.meta == cache.meta && kept_rows.text == query.text;
        Ok(cache
            .kept_rows
            .take()
            .filter(is_right)
            .map(|kept_rows| (kept_rows.keys, kept_rows.meta.manifest)))
    })
}
