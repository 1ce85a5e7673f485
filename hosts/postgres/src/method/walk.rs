//! The rows of one scan, a batch at a time.
//!
//! Each batch comes from the index as it is then. That has every row that the scan's transaction
//! can see, and the query brings its own statistics, so those rows keep their order. The heap
//! decides which rows count.

use foldhash::HashSet;
use tillite::{Key, Query};

use crate::engine::search;
use crate::error::{Error, Result};
use crate::index::{self, Snapshot, row_estimate};
use crate::pg::buffers::Relation;
use crate::pg::visibility;
use crate::query::QueryValue;
use crate::stored::page::Chain;

const FIRST_BEST: usize = 16;
const FIRST_BATCH: usize = 1024;
const LARGEST_BATCH: usize = 1 << 20;
const WIDENING: usize = 8;

#[derive(Default)]
pub struct Walk {
    /// What matches the order's query comes first, and how many of the best have been looked for.
    ranked: Option<(tillite::Search, usize)>,
    given: HashSet<i64>,
    /// The other rows follow in the heap's order, from this key on, and so many at a time.
    unranked: Option<(Query, i64, usize)>,
    /// Keys and distances, the next last.
    ready: Vec<(i64, f64)>,
    /// The one that those were found in, until the visible ones have been taken.
    manifest: Option<Chain>,
    /// A query with another analyzer is left to the operator, and so is an order without
    /// statistics.
    pub rechecks: bool,
    pub rechecks_order: bool,
}

fn integer(key: Key) -> Result<i64> {
    if let Key::Integer(key) = key {
        Ok(key)
    } else {
        Err(Error::damaged("a key of the index is text"))
    }
}

impl Walk {
    /// `analyzer` is the index's option, and an order is `None` if it is NULL.
    pub fn new(
        relation: Relation,
        analyzer: &str,
        mut keys: Vec<QueryValue>,
        orders: &[Option<QueryValue>],
    ) -> Result<Self> {
        let rechecks = keys
            .extract_if(.., |key| key.analyzer() != analyzer)
            .count()
            > 0;
        let order = match orders {
            [Some(order)] if order.analyzer() == analyzer && order.statistics.is_some() => {
                Some(order)
            }
            _ => None,
        };
        let mut walk = Self {
            rechecks,
            rechecks_order: order.is_none() && !orders.is_empty(),
            ..Self::default()
        };
        let is_simple = keys.len() == 1 && order.is_none_or(|order| order.text == keys[0].text);
        let (has_rows, has_ranked) = index::read(relation, |snapshot| {
            if snapshot.analyzer_name() != analyzer {
                let (name, own) = (relation.name(), snapshot.analyzer_name());
                return Err(Error::new(
                    pgrx::PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                    format_args!(
                        "the index {name:?} was built with the analyzer {own}, and is now set to {analyzer}: REINDEX it"
                    ),
                ));
            }
            // A query without words matches nothing, but as a part of another it would be left out.
            let matches = |value: &QueryValue| {
                Ok::<_, Error>(
                    is_simple
                        || snapshot
                            .matches(search(value.query()))?
                            .next()
                            .transpose()?
                            .is_some(),
                )
            };
            Ok((
                keys.iter()
                    .try_fold(true, |all, key| Ok::<_, Error>(all && matches(key)?))?,
                order.map_or(Ok(false), matches)?,
            ))
        })?;
        if let ([only], None) = (&keys[..], order)
            && let Some((keys, manifest)) = row_estimate::take(relation, only)?
        {
            let ready = keys.into_iter().rev().map(|key| (key, 0.0)).collect();
            return Ok(Self {
                ready,
                manifest: Some(manifest),
                ..walk
            });
        }
        let all = match &keys[..] {
            _ if !has_rows => return Ok(walk),
            [only] => only.query(),
            keys => Query::and(
                keys.iter()
                    .map(QueryValue::query)
                    .chain([Query::everything()]),
            ),
        };
        match order.filter(|_| has_ranked) {
            None => walk.unranked = Some((all, i64::MIN, FIRST_BATCH)),
            Some(order) if is_simple => walk.ranked = Some((order.scoring(all), FIRST_BEST)),
            Some(order) => {
                walk.ranked = Some((
                    order.scoring(Query::and([order.query(), all.clone().unscored()])),
                    FIRST_BEST,
                ));
                walk.unranked = Some((Query::and([all, !order.query()]), i64::MIN, FIRST_BATCH));
            }
        }
        Ok(walk)
    }

    pub fn next(&mut self, relation: Relation) -> Result<Option<(i64, f64)>> {
        while self.ready.is_empty() && (self.ranked.is_some() || self.unranked.is_some()) {
            self.manifest = Some(index::read_dated(relation, |snapshot| self.fetch(snapshot))?.1);
            self.ready.reverse();
        }
        Ok(self.ready.pop())
    }

    /// Takes the rows on pages that are visible to all out of this batch, and gives their number.
    ///
    /// VACUUM may have removed a row since the batch was found, and then have marked its page. But
    /// it changes the manifest first, so the marks hold if the manifest is the same after they have
    /// been read.
    pub fn take_visible(&mut self, relation: Relation, table: Relation) -> Result<usize> {
        let Some(manifest) = self.manifest.take().filter(|_| !self.rechecks) else {
            return Ok(0);
        };
        let doubtful = visibility::doubtful(table, &self.ready);
        let rows = self.ready.len() - doubtful.len();
        if rows == 0 || !index::is_current(relation, manifest)? {
            return Ok(0);
        }
        self.ready = doubtful;
        Ok(rows)
    }

    /// Nothing changes unless it succeeds.
    fn fetch(&mut self, snapshot: &Snapshot) -> Result<()> {
        if let Some((search, wanted)) = &mut self.ranked {
            let hits = snapshot.search(search.clone().limit(*wanted))?;
            let is_all = hits.len() < *wanted;
            *wanted = wanted.saturating_mul(WIDENING);
            self.ready = hits
                .into_iter()
                .map(|hit| Ok((integer(hit.key)?, 0.0 - f64::from(hit.score))))
                .collect::<Result<_>>()?;
            self.ready.retain(|&(key, _)| self.given.insert(key));
            self.ranked.take_if(|_| is_all);
        } else if let Some((query, from, wanted)) = &mut self.unranked {
            let mut matches = snapshot.matches(search(query.clone()).limit(*wanted))?;
            matches.seek(*from)?;
            self.ready = matches
                .take(*wanted)
                .map(|key| Ok((integer(key?)?, 0.0)))
                .collect::<Result<_>>()?;
            let next = self
                .ready
                .get(*wanted - 1)
                .and_then(|(last, _)| last.checked_add(1));
            (*from, *wanted) = (
                next.unwrap_or_default(),
                LARGEST_BATCH.min(*wanted * WIDENING),
            );
            self.unranked.take_if(|_| next.is_none());
        }
        Ok(())
    }
}
