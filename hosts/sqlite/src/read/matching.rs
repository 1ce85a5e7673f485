//! The rows that a query matches, by rowid or by rank.
//!
//! The connection may write while they are being read, and a flush or a rollback then takes
//! segments away. So after any change the search starts again on the new index, and goes on from
//! where it was.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::rc::Rc;

use tillite::embed::{Fts5Matches, Instance};
use tillite::{Order, Query};

use crate::error::Result;
use crate::rank::parse_rank;
use crate::shadow::log::End;
use crate::shadow::objects::Stored;
use crate::sqlite::legible;
use crate::table::Table;

/// How many of the best rows are looked for at first, and how many times as many when those run
/// out.
const FIRST_BEST: usize = 10;
const WIDENING: usize = 10;

pub(super) struct Matching {
    table: Rc<Table>,
    pub query: Query,
    matches: Fts5Matches<Stored>,
    /// The index that they are from, and the connection's changes when that was last known to be
    /// current.
    end: End,
    changes: u64,
    /// The table's setting, and the weights that `rank` has for the columns, once they are known.
    configured_rank: Option<Vec<u8>>,
    rank: Option<Vec<f64>>,
    /// Room for weights by field.
    weights: Vec<f64>,
    rowids: RangeInclusive<i64>,
    order: Order,
    ranking: Option<Ranking>,
    rowid: i64,
    /// Whether a walk by rowid has got as far as `rowid`.
    has_begun: bool,
    /// Whether `matches` has the current row as its current match, and whether it will go on to the
    /// next.
    is_placed: bool,
    is_walking: bool,
}

#[derive(Default)]
struct Ranking {
    /// Rowids and scores, the next last.
    queue: Vec<(i64, f64)>,
    given: Vec<i64>,
    score: f64,
    /// Whether the queue has all the rows that are left.
    is_complete: bool,
    /// Whether the index has changed since the first row.
    is_disturbed: bool,
}

impl Matching {
    pub fn new(table: Rc<Table>, query: Query) -> Result<Self> {
        let (changes, view) = (table.connection.changes(), table.index.view()?);
        Ok(Self {
            matches: view
                .snapshot
                .fts5_matches(query.clone(), table.index.shadow.progress.canceller())?,
            table,
            query,
            end: view.end,
            changes,
            configured_rank: view.config.rank,
            rank: None,
            weights: Vec::new(),
            rowids: i64::MIN..=i64::MAX,
            order: Order::Ascending,
            ranking: None,
            rowid: 0,
            has_begun: false,
            is_placed: false,
            is_walking: false,
        })
    }

    /// Stands before the first row. In a join, that happens again and again with the same query.
    pub fn start(
        &mut self,
        rowids: RangeInclusive<i64>,
        order: Order,
        is_by_rank: bool,
        rank: Option<Vec<f64>>,
    ) -> Result<()> {
        self.follow()?;
        self.ranking = (is_by_rank && rowids.start() != rowids.end()).then(Ranking::default);
        (self.rowids, self.order, self.rank) = (rowids, order, rank);
        (self.has_begun, self.is_walking) = (false, false);
        Ok(())
    }

    #[inline(always)]
    fn follow(&mut self) -> Result<()> {
        if self.changes == self.table.connection.changes() {
            Ok(())
        } else {
            self.renew()
        }
    }

    #[cold]
    fn renew(&mut self) -> Result<()> {
        let changes = self.table.connection.changes();
        if self.table.index.shadow.log_end()? != self.end {
            let Self { matches, end, .. } = Self::new(Rc::clone(&self.table), self.query.clone())?;
            (self.matches, self.end, self.is_placed, self.is_walking) =
                (matches, end, false, false);
            self.ranking
                .iter_mut()
                .for_each(|ranking| ranking.is_disturbed = true);
        }
        self.changes = changes;
        Ok(())
    }

    #[inline(always)]
    pub fn rowid(&self) -> i64 {
        self.rowid
    }

    /// Says whether there is another row.
    #[inline(always)]
    pub fn advance(&mut self) -> Result<bool> {
        self.follow()?;
        if self.ranking.is_some() {
            self.advance_by_rank()
        } else {
            self.advance_by_rowid(self.order)
        }
    }

    #[inline(always)]
    fn advance_by_rowid(&mut self, order: Order) -> Result<bool> {
        if self.is_walking {
            self.walk()
        } else {
            self.resume(order)
        }
    }

    #[inline(always)]
    fn walk(&mut self) -> Result<bool> {
        let (low, high) = (*self.rowids.start(), *self.rowids.end());
        let Some(rowid) = self.matches.next().transpose()? else {
            return Ok(false);
        };
        (self.rowid, self.is_placed, self.has_begun) = (rowid, true, true);
        Ok(low <= rowid && rowid <= high)
    }

    /// Goes to the first row, or after a change to the one that follows the current row.
    #[inline(never)]
    fn resume(&mut self, order: Order) -> Result<bool> {
        let (low, high) = (*self.rowids.start(), *self.rowids.end());
        let next = match (order, self.has_begun) {
            (Order::Ascending, false) => Some(low),
            (Order::Descending, false) => Some(high),
            (Order::Ascending, true) => self.rowid.checked_add(1),
            (Order::Descending, true) => self.rowid.checked_sub(1),
        };
        let Some(next) = next.filter(|next| (low..=high).contains(next)) else {
            return Ok(false);
        };
        if low == high {
            (self.rowid, self.is_placed, self.has_begun) = (next, true, true);
            return Ok(self.matches.visit(next)?);
        }
        self.matches.seek(next, order)?;
        self.is_walking = true;
        self.walk()
    }

    #[inline(never)]
    fn advance_by_rank(&mut self) -> Result<bool> {
        let Some(mut ranking) = self.ranking.take() else {
            return Ok(false);
        };
        let is_plain = self.order == Order::Ascending && self.rowids == (i64::MIN..=i64::MAX);
        if !ranking.is_complete && (ranking.is_disturbed || !is_plain) {
            (ranking.queue, ranking.is_complete) = (self.rank_all_but(&ranking.given)?, true);
        } else if !ranking.is_complete && ranking.queue.is_empty() {
            let wanted = FIRST_BEST.max(ranking.given.len().saturating_mul(WIDENING));
            self.weigh_as_rank()?;
            let best = self.matches.best(wanted, &self.weights)?;
            ranking.is_complete = best.len() < wanted;
            ranking.queue = best.into_iter().skip(ranking.given.len()).rev().collect();
        }
        while let Some((rowid, score)) = ranking.queue.pop() {
            if !ranking.is_disturbed || self.matches.visit(rowid)? {
                ranking.given.push(rowid);
                (self.rowid, self.is_placed, ranking.score) = (rowid, ranking.is_disturbed, score);
                self.ranking = Some(ranking);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Scores every row. The order is settled once, so that a loop that adds matching rows still
    /// ends.
    fn rank_all_but(&mut self, given: &[i64]) -> Result<Vec<(i64, f64)>> {
        let (given, mut rows) = (given.iter().collect::<HashSet<_>>(), Vec::new());
        self.weigh_as_rank()?;
        while self.advance_by_rowid(Order::Ascending)? {
            if !given.contains(&self.rowid) {
                rows.push((self.rowid, self.matches.score(&self.weights)?));
            }
        }
        let sign = if self.order == Order::Ascending {
            1.0
        } else {
            -1.0
        };
        rows.sort_unstable_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1)).then(b.0.cmp(&a.0)));
        Ok(rows)
    }

    fn weigh_as_rank(&mut self) -> Result<()> {
        if self.rank.is_none() {
            let configured = self
                .configured_rank
                .as_deref()
                .map(|rank| parse_rank(&legible(rank)))
                .transpose();
            self.rank = Some(
                configured
                    .map_err(|error| self.table.index.shadow.damaged("config", error))?
                    .unwrap_or_default(),
            );
        }
        let rank = self.rank.as_deref().unwrap_or_default();
        by_field(
            &self.table,
            rank.len(),
            |column| rank[column],
            &mut self.weights,
        );
        Ok(())
    }

    #[inline(always)]
    fn place(&mut self) -> Result<()> {
        self.follow()?;
        if !self.is_placed {
            self.matches.visit(self.rowid)?;
            self.is_placed = true;
        }
        Ok(())
    }

    /// The current row's `rank`.
    pub fn rank(&mut self) -> Result<f64> {
        if let Some(ranking) = &self.ranking {
            return Ok(-ranking.score);
        }
        self.weigh_as_rank().and_then(|()| self.place())?;
        Ok(-self.matches.score(&self.weights)?)
    }

    /// The current row's `bm25()`, where the first `len` columns have a `weight`.
    #[inline(always)]
    pub fn bm25(&mut self, len: usize, weight: impl Fn(usize) -> f64) -> Result<f64> {
        by_field(&self.table, len, weight, &mut self.weights);
        self.place()?;
        Ok(-self.matches.score(&self.weights)?)
    }

    pub fn instances(&mut self) -> Result<Vec<Instance>> {
        self.place()?;
        Ok(self.matches.instances()?)
    }
}

#[inline(always)]
fn by_field(table: &Table, len: usize, weight: impl Fn(usize) -> f64, weights: &mut Vec<f64>) {
    weights.clear();
    if len > 0 {
        weights.extend(
            table
                .definition()
                .indexed()
                .map(|column| if column < len { weight(column) } else { 1.0 }),
        );
    }
}
