//! Iterates over the rows that a query matches, by rowid or by rank.
//!
//! The connection may write while the rows are being read, and a flush or a rollback then removes
//! segments. So after any change the search is reopened on the new index, and resumes after the
//! current row.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::rc::Rc;

use tillite::embed::{Fts5Matches, Instance};
use tillite::{Order, Query};

use super::ranking::{Ranking, ScoredRow};
use super::request::ALL_ROWIDS;
use crate::error::Result;
use crate::rank::parse_rank;
use crate::shadow::LogEnd;
use crate::shadow::objects::StoredSegment;
use crate::sqlite::to_utf8_lossy;
use crate::table::Table;

const DEFAULT_WEIGHT: f64 = 1.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SortKey {
    Rowid,
    Rank,
}

pub(super) struct Matching {
    table: Rc<Table>,
    pub query: Query,
    matches: Fts5Matches<StoredSegment>,
    /// The state of the index that `matches` reads.
    end: LogEnd,
    /// The connection's count of changes when `end` was last known to be current.
    changes: u64,
    /// The table's `rank` setting, unparsed.
    configured_rank: Option<Vec<u8>>,
    /// The column weights of `rank`. They come from the query, or are parsed from the setting when
    /// first needed.
    rank_weights: Option<Vec<f64>>,
    /// The weights to score with, by field. The buffer is reused from row to row.
    field_weights: Vec<f64>,
    rowids: RangeInclusive<i64>,
    order: Order,
    /// Set in a scan by rank.
    ranking: Option<Ranking>,
    /// The current row.
    rowid: i64,
    /// Whether a scan by rowid has reached its first row.
    has_begun: bool,
    /// Whether `matches` is positioned on the current row, and so can score it.
    is_positioned: bool,
    /// Whether `matches.next()` gives the row after the current row. If not, it must seek first.
    is_iterating: bool,
}

impl Matching {
    pub fn new(table: Rc<Table>, query: Query) -> Result<Self> {
        let changes = table.connection.changes();
        let view = table.index.view()?;
        let canceller = table.index.shadow.progress.canceller();
        Ok(Self {
            matches: view.snapshot.fts5_matches(query.clone(), canceller)?,
            table,
            query,
            end: view.end,
            changes,
            configured_rank: view.config.rank,
            rank_weights: None,
            field_weights: Vec::new(),
            rowids: ALL_ROWIDS,
            order: Order::Ascending,
            ranking: None,
            rowid: 0,
            has_begun: false,
            is_positioned: false,
            is_iterating: false,
        })
    }

    /// Starts a scan, positioned before its first row. A join starts many scans with one query.
    pub fn start(
        &mut self,
        rowids: RangeInclusive<i64>,
        sort_key: SortKey,
        order: Order,
        rank_weights: Option<Vec<f64>>,
    ) -> Result<()> {
        self.follow_changes()?;
        // A single row needs no ranking.
        let needs_ranking = sort_key == SortKey::Rank && rowids.start() != rowids.end();
        self.ranking = needs_ranking.then(Ranking::default);
        self.rowids = rowids;
        self.order = order;
        self.rank_weights = rank_weights;
        self.has_begun = false;
        self.is_iterating = false;
        Ok(())
    }

    /// Makes `matches` current. This runs for every row, so it usually costs one comparison.
    #[inline(always)]
    fn follow_changes(&mut self) -> Result<()> {
        if self.changes == self.table.connection.changes() {
            Ok(())
        } else {
            self.reopen_if_changed()
        }
    }

    #[cold]
    fn reopen_if_changed(&mut self) -> Result<()> {
        let changes = self.table.connection.changes();
        // The connection may have changed only another table.
        if self.table.index.shadow.log_end()? != self.end {
            let reopened = Self::new(Rc::clone(&self.table), self.query.clone())?;
            self.matches = reopened.matches;
            self.end = reopened.end;
            self.is_positioned = false;
            self.is_iterating = false;
            if let Some(ranking) = &mut self.ranking {
                ranking.has_index_changed = true;
            }
        }
        self.changes = changes;
        Ok(())
    }

    #[inline(always)]
    pub fn rowid(&self) -> i64 {
        self.rowid
    }

    /// Moves to the next row. Returns whether there is one.
    #[inline(always)]
    pub fn advance(&mut self) -> Result<bool> {
        self.follow_changes()?;
        if self.ranking.is_some() {
            self.advance_by_rank()
        } else {
            self.advance_by_rowid(self.order)
        }
    }

    #[inline(always)]
    fn advance_by_rowid(&mut self, order: Order) -> Result<bool> {
        if self.is_iterating {
            self.next_match()
        } else {
            self.seek_next_row(order)
        }
    }

    #[inline(always)]
    fn next_match(&mut self) -> Result<bool> {
        let Some(rowid) = self.matches.next().transpose()? else {
            return Ok(false);
        };
        self.set_current_match(rowid);
        Ok(*self.rowids.start() <= rowid && rowid <= *self.rowids.end())
    }

    #[inline(always)]
    fn set_current_match(&mut self, rowid: i64) {
        self.rowid = rowid;
        self.is_positioned = true;
        self.has_begun = true;
    }

    /// Seeks to the first row or, after the index has changed, to the row after the current row.
    #[inline(never)]
    fn seek_next_row(&mut self, order: Order) -> Result<bool> {
        let low = *self.rowids.start();
        let high = *self.rowids.end();
        let target = match order {
            Order::Ascending if self.has_begun => self.rowid.checked_add(1),
            Order::Descending if self.has_begun => self.rowid.checked_sub(1),
            Order::Ascending => Some(low),
            Order::Descending => Some(high),
        };
        let Some(target) = target.filter(|target| (low..=high).contains(target)) else {
            return Ok(false);
        };
        if low == high {
            // Only one row can match, so test that row directly.
            self.set_current_match(target);
            return Ok(self.matches.visit(target)?);
        }
        self.matches.seek(target, order)?;
        self.is_iterating = true;
        self.next_match()
    }

    #[inline(never)]
    fn advance_by_rank(&mut self) -> Result<bool> {
        let Some(mut ranking) = self.ranking.take() else {
            return Ok(false);
        };
        if !ranking.is_complete {
            self.fill_queue(&mut ranking)?;
        }
        while let Some(row) = ranking.queue.pop() {
            // After a change, a queued row may be gone or may no longer match.
            if ranking.has_index_changed {
                let still_matches = self.matches.visit(row.rowid)?;
                if !still_matches {
                    continue;
                }
            }
            self.rowid = row.rowid;
            // Only the visit above has moved `matches` to the row.
            self.is_positioned = ranking.has_index_changed;
            ranking.returned_rowids.push(row.rowid);
            ranking.current_score = row.score;
            self.ranking = Some(ranking);
            return Ok(true);
        }
        Ok(false)
    }

    fn fill_queue(&mut self, ranking: &mut Ranking) -> Result<()> {
        // A top-k search gives the best rows first, and takes no bounds on the rowid.
        let suits_top_k = self.order == Order::Ascending && self.rowids == ALL_ROWIDS;
        if ranking.has_index_changed || !suits_top_k {
            // This fixes the remaining rows once, so a loop that adds matching rows still ends.
            let rows = self.score_all_except(&ranking.returned_rowids)?;
            ranking.queue_all(rows, self.order);
        } else if ranking.queue.is_empty() {
            let top_k = ranking.next_top_k();
            self.use_rank_weights()?;
            let best = self.matches.best(top_k, &self.field_weights)?;
            ranking.queue_best(best, top_k);
        }
        Ok(())
    }

    fn score_all_except(&mut self, excluded_rowids: &[i64]) -> Result<Vec<ScoredRow>> {
        let excluded: HashSet<_> = excluded_rowids.iter().collect();
        let mut rows = Vec::new();
        self.use_rank_weights()?;
        while self.advance_by_rowid(Order::Ascending)? {
            if !excluded.contains(&self.rowid) {
                rows.push(ScoredRow {
                    rowid: self.rowid,
                    score: self.matches.score(&self.field_weights)?,
                });
            }
        }
        Ok(rows)
    }

    /// Sets `field_weights` to the weights of `rank`.
    fn use_rank_weights(&mut self) -> Result<()> {
        if self.rank_weights.is_none() {
            self.rank_weights = Some(self.parse_configured_rank()?);
        }
        let weights = self.rank_weights.as_deref().unwrap_or_default();
        set_field_weights(
            &mut self.field_weights,
            &self.table,
            weights.len(),
            |column| weights[column],
        );
        Ok(())
    }

    fn parse_configured_rank(&self) -> Result<Vec<f64>> {
        let Some(rank) = &self.configured_rank else {
            return Ok(Vec::new());
        };
        // The setting was validated when it was stored, so an error now means damage.
        parse_rank(&to_utf8_lossy(rank))
            .map_err(|error| self.table.index.shadow.damaged("config", error))
    }

    #[inline(always)]
    fn position_on_current_row(&mut self) -> Result<()> {
        self.follow_changes()?;
        if !self.is_positioned {
            self.matches.visit(self.rowid)?;
            self.is_positioned = true;
        }
        Ok(())
    }

    /// The current row's `rank`. As in FTS5 it is the negated score, so the best row sorts first.
    pub fn rank(&mut self) -> Result<f64> {
        if let Some(ranking) = &self.ranking {
            return Ok(-ranking.current_score);
        }
        self.use_rank_weights()?;
        self.position_on_current_row()?;
        Ok(-self.matches.score(&self.field_weights)?)
    }

    /// The current row's `bm25()`, where `weight_of` gives the weights of the first
    /// `weighted_columns` columns.
    #[inline(always)]
    pub fn bm25(
        &mut self,
        weighted_columns: usize,
        weight_of: impl Fn(usize) -> f64,
    ) -> Result<f64> {
        set_field_weights(
            &mut self.field_weights,
            &self.table,
            weighted_columns,
            weight_of,
        );
        self.position_on_current_row()?;
        Ok(-self.matches.score(&self.field_weights)?)
    }

    /// The occurrences of the query's phrases in the current row.
    pub fn instances(&mut self) -> Result<Vec<Instance>> {
        self.position_on_current_row()?;
        Ok(self.matches.instances()?)
    }
}

/// Converts weights by column to weights by field. If no column has a weight, the result is empty.
#[inline(always)]
fn set_field_weights(
    field_weights: &mut Vec<f64>,
    table: &Table,
    weighted_columns: usize,
    weight_of: impl Fn(usize) -> f64,
) {
    field_weights.clear();
    if weighted_columns == 0 {
        return;
    }
    field_weights.extend(table.definition().indexed_columns().map(|column| {
        if column < weighted_columns {
            weight_of(column)
        } else {
            DEFAULT_WEIGHT
        }
    }));
}
