//! The rows of one index scan, fetched a batch at a time.
//!
//! A scan has up to two phases. The ranked phase returns the rows that match the ORDER BY's query,
//! best first. The unranked phase returns the other rows, in the heap's order.
//!
//! Each batch comes from the index as it is at that moment. The index always has every row that the
//! scan's transaction can see, and the query brings its own statistics, so those rows keep their
//! order from batch to batch. The heap decides which rows are visible.

use foldhash::HashSet;
use tillite::{Key, Query, Search};

use crate::engine::{distance_of, search};
use crate::error::{Error, Result};
use crate::index::{self, Snapshot, row_estimate};
use crate::pg::buffers::Relation;
use crate::pg::visibility;
use crate::query::QueryValue;
use crate::stored::pages::Chain;

/// A scan does not know its LIMIT, so it starts with a small batch, and each batch is larger.
const FIRST_TOP_K: usize = 16;
const FIRST_BATCH_LEN: usize = 1024;
const MAX_BATCH_LEN: usize = 1 << 20;
const BATCH_GROWTH: usize = 8;

#[derive(Clone, Copy)]
pub struct Row {
    pub key: i64,
    /// The value of `<@>`.
    pub distance: f64,
}

impl Row {
    fn unranked(key: i64) -> Self {
        Self { key, distance: 0.0 }
    }
}

struct RankedPhase {
    search: Search,
    /// How many of the best rows the next search finds.
    top_k: usize,
}

impl RankedPhase {
    fn new(search: Search) -> Self {
        Self {
            search,
            top_k: FIRST_TOP_K,
        }
    }
}

struct UnrankedPhase {
    query: Query,
    /// The next batch starts at this key.
    next_key: i64,
    batch_len: usize,
}

impl UnrankedPhase {
    fn new(query: Query) -> Self {
        Self {
            query,
            next_key: i64::MIN,
            batch_len: FIRST_BATCH_LEN,
        }
    }
}

/// The default cursor has no rows.
#[derive(Default)]
pub struct Cursor {
    /// Each phase is `None` once it has fetched all its rows.
    ranked: Option<RankedPhase>,
    unranked: Option<UnrankedPhase>,
    /// The keys that the ranked phase has fetched. Each larger top-k finds them again.
    ranked_keys: HashSet<i64>,
    /// The rest of the current batch, in reverse order.
    batch: Vec<Row>,
    /// The manifest that the batch was found under. It is `None` once [`Self::take_visible`] has
    /// looked at the batch.
    batch_manifest: Option<Chain>,
    /// Whether the executor must evaluate `@@` on each row, because the index cannot answer a
    /// condition that has another analyzer.
    pub rechecks_conditions: bool,
    /// Whether the executor must evaluate `<@>` and sort, because the index cannot give the order.
    pub rechecks_order: bool,
}

fn integer_key(key: Key) -> Result<i64> {
    match key {
        Key::Integer(key) => Ok(key),
        _ => Err(Error::damaged("a key of the index is text")),
    }
}

/// Fails if the index's option has been changed since the index was built.
fn require_analyzer(relation: Relation, snapshot: &Snapshot, analyzer: &str) -> Result<()> {
    let own = snapshot.analyzer_name();
    if own == analyzer {
        return Ok(());
    }
    let name = relation.name();
    Err(Error::new(
        pgrx::PgSqlErrorCode::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
        format_args!(
            "the index {name:?} was built with the analyzer {own}, \
             and is now set to {analyzer}: REINDEX it"
        ),
    ))
}

fn has_match(snapshot: &Snapshot, query: &QueryValue) -> Result<bool> {
    let first = snapshot
        .matches(search(query.query()))?
        .next()
        .transpose()?;
    Ok(first.is_some())
}

/// Which of a scan's queries may match anything.
///
/// A query without words matches nothing by itself, but is ignored as a part of an AND. So before
/// queries are combined, each is tried alone.
struct Probe {
    conditions_may_match: bool,
    order_may_match: bool,
}

impl Probe {
    fn run(
        snapshot: &Snapshot,
        conditions: &[QueryValue],
        order: Option<&QueryValue>,
    ) -> Result<Self> {
        let mut conditions_may_match = true;
        for condition in conditions {
            if !has_match(snapshot, condition)? {
                conditions_may_match = false;
                break;
            }
        }
        let order_may_match = match order {
            Some(order) => has_match(snapshot, order)?,
            None => false,
        };
        Ok(Self {
            conditions_may_match,
            order_may_match,
        })
    }
}

/// The query for the rows that meet all `conditions`. With no condition, that is every row.
fn conjunction(conditions: &[QueryValue]) -> Query {
    if let [only] = conditions {
        return only.query();
    }
    let queries = conditions.iter().map(QueryValue::query);
    Query::and(queries.chain([Query::everything()]))
}

impl Cursor {
    /// `analyzer` is the index's option. `conditions` are the queries of `@@`. `orders` are the
    /// queries of `<@>`, with `None` for NULL.
    pub fn new(
        relation: Relation,
        analyzer: &str,
        mut conditions: Vec<QueryValue>,
        orders: &[Option<QueryValue>],
    ) -> Result<Self> {
        let given_conditions = conditions.len();
        conditions.retain(|condition| condition.analyzer() == analyzer);
        // Without the query's own statistics, the index's scores would differ from the operator's.
        let order = match orders {
            [Some(order)] if order.analyzer() == analyzer && order.statistics.is_some() => {
                Some(order)
            }
            _ => None,
        };
        let mut cursor = Self {
            rechecks_conditions: conditions.len() < given_conditions,
            rechecks_order: order.is_none() && !orders.is_empty(),
            ..Self::default()
        };

        let is_single_query =
            conditions.len() == 1 && order.is_none_or(|order| order.text == conditions[0].text);
        let probe = index::read(relation, |snapshot| {
            require_analyzer(relation, snapshot, analyzer)?;
            if is_single_query {
                // Nothing is combined, so there is no need to search.
                return Ok(Probe {
                    conditions_may_match: true,
                    order_may_match: order.is_some(),
                });
            }
            Probe::run(snapshot, &conditions, order)
        })?;

        // The planner may have found all the rows already, when it counted them.
        if order.is_none()
            && let [only] = &conditions[..]
            && let Some(counted) = row_estimate::take_counted_rows(relation, only)?
        {
            cursor.batch = counted.keys.into_iter().rev().map(Row::unranked).collect();
            cursor.batch_manifest = Some(counted.meta.manifest);
            return Ok(cursor);
        }
        if !probe.conditions_may_match {
            return Ok(cursor);
        }

        let filter = conjunction(&conditions);
        match order.filter(|_| probe.order_may_match) {
            None => cursor.unranked = Some(UnrankedPhase::new(filter)),
            Some(order) if is_single_query => {
                cursor.ranked = Some(RankedPhase::new(order.scored_search(filter)));
            }
            Some(order) => {
                let scored = Query::and([order.query(), filter.clone().unscored()]);
                cursor.ranked = Some(RankedPhase::new(order.scored_search(scored)));
                let others = Query::and([filter, !order.query()]);
                cursor.unranked = Some(UnrankedPhase::new(others));
            }
        }
        Ok(cursor)
    }

    pub fn next(&mut self, relation: Relation) -> Result<Option<Row>> {
        while self.batch.is_empty() && (self.ranked.is_some() || self.unranked.is_some()) {
            let manifest = index::read_noting_manifest(relation, |snapshot| self.fetch(snapshot))?;
            self.batch_manifest = Some(manifest);
            self.batch.reverse();
        }
        Ok(self.batch.pop())
    }

    /// Removes the rows on all-visible heap pages from the current batch, and returns their number.
    ///
    /// VACUUM may have removed a row since the batch was fetched, and then have marked the row's
    /// page all-visible. But VACUUM changes the manifest first. So the marks can be trusted if the
    /// manifest is still the same after they have been read.
    pub fn take_visible(&mut self, relation: Relation, table: Relation) -> Result<usize> {
        let Some(manifest) = self.batch_manifest.take() else {
            return Ok(0);
        };
        if self.rechecks_conditions {
            return Ok(0);
        }
        let remaining = visibility::not_all_visible(table, &self.batch, |row| row.key);
        let visible_rows = self.batch.len() - remaining.len();
        if visible_rows == 0 || !index::is_current(relation, manifest)? {
            return Ok(0);
        }
        self.batch = remaining;
        Ok(visible_rows)
    }

    /// Fetches the next batch, in forward order. A failed search may be retried on a newer
    /// snapshot, so the cursor changes only after the search has succeeded.
    fn fetch(&mut self, snapshot: &Snapshot) -> Result<()> {
        if let Some(phase) = &mut self.ranked {
            let hits = snapshot.search(phase.search.clone().limit(phase.top_k))?;
            let is_last_batch = hits.len() < phase.top_k;
            phase.top_k = phase.top_k.saturating_mul(BATCH_GROWTH);
            let mut batch = Vec::with_capacity(hits.len());
            for hit in hits {
                let key = integer_key(hit.key)?;
                let is_new = self.ranked_keys.insert(key);
                if is_new {
                    let distance = distance_of(hit.score.into());
                    batch.push(Row { key, distance });
                }
            }
            self.batch = batch;
            if is_last_batch {
                self.ranked = None;
            }
        } else if let Some(phase) = &mut self.unranked {
            let mut matches =
                snapshot.matches(search(phase.query.clone()).limit(phase.batch_len))?;
            matches.seek(phase.next_key)?;
            self.batch = matches
                .take(phase.batch_len)
                .map(|key| Ok(Row::unranked(integer_key(key?)?)))
                .collect::<Result<_>>()?;
            // Only a full batch can be followed by more rows.
            if let Some(last) = self.batch.get(phase.batch_len - 1)
                && let Some(next_key) = last.key.checked_add(1)
            {
                phase.next_key = next_key;
                phase.batch_len = MAX_BATCH_LEN.min(phase.batch_len * BATCH_GROWTH);
            } else {
                self.unranked = None;
            }
        }
        Ok(())
    }
}
