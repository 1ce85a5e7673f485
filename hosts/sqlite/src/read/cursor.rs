//! A cursor on a `tillite` table.
//!
//! A search takes its rows from the index, and reads a row's content only if a column is asked for.
//! A scan without a query usually reads the content table directly.

use std::any::Any;
use std::cell::{RefCell, RefMut};
use std::rc::{Rc, Weak};

use tillite::embed::Instance;
use tillite::{Order, Query};

use super::Plan;
use super::matching::{Matching, SortKey};
use super::request::Request;
use crate::error::{Error, Result};
use crate::shadow::{Rows, Sql};
use crate::sqlite::{Context, Cursor, Parameter, Value, Values};
use crate::table::Table;

pub(crate) struct TableCursor {
    pub(super) table: Rc<Table>,
    /// The value of the hidden column with the table's name. The auxiliary functions find the
    /// cursor through it.
    handle: Rc<Weak<dyn Any>>,
    state: RefCell<State>,
}

#[derive(Default)]
struct State {
    /// Set if the rows come from the index.
    matching: Option<Box<Matching>>,
    /// Whether there is a query, and so a `rank`.
    is_search: bool,
    /// With `matching`, the current row's columns once they have been asked for. Without
    /// `matching`, the scan of the content table.
    content: Option<Rows>,
}

impl TableCursor {
    pub fn new(table: Rc<Table>) -> Rc<Self> {
        Rc::new_cyclic(|cursor: &Weak<Self>| Self {
            table,
            handle: Rc::new(cursor.clone()),
            state: RefCell::default(),
        })
    }

    /// Fails if the cursor's own SQL has led back to the cursor.
    #[inline(always)]
    fn state(&self) -> Result<RefMut<'_, State>> {
        self.state
            .try_borrow_mut()
            .map_err(|_| Error::refusal("a query is used while it is making a row"))
    }

    /// Calls `read` with a column of the current row. Returns `None` if the table has no values
    /// for the column.
    pub(super) fn with_value<T>(
        &self,
        column: usize,
        read: impl FnOnce(Value<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let state = &mut *self.state()?;
        if !self.table.definition().can_read(column) {
            return Ok(None);
        }
        if state.content.is_none()
            && let Some(matching) = &state.matching
        {
            state.content = Some(self.read_content(matching.rowid())?);
        }
        match &state.content {
            Some(row) => Ok(Some(read(row.content_column(column))?)),
            None => Ok(None),
        }
    }

    fn read_content(&self, rowid: i64) -> Result<Rows> {
        let shadow = &self.table.index.shadow;
        let row = shadow.first_row(Sql::ReadRow, [Parameter::Integer(rowid)])?;
        row.ok_or_else(|| {
            Error::corrupt(format_args!(
                "missing row {rowid} from the content of {}",
                shadow.definition.name
            ))
        })
    }

    #[inline(always)]
    pub(super) fn bm25(&self, weights: Values<'_>) -> Result<f64> {
        match &mut self.state()?.matching {
            Some(matching) => matching.bm25(weights.len(), |column| weights.get(column).to_float()),
            // Without a query the score is 0, and `bm25()` negates scores.
            None => Ok(-0.0),
        }
    }

    pub(super) fn instances(&self) -> Result<Vec<Instance>> {
        match &mut self.state()?.matching {
            Some(matching) => matching.instances(),
            None => Ok(Vec::new()),
        }
    }

    /// Leaves the result NULL if there is no query.
    #[inline(always)]
    fn rank_column(&self, result: &Context) -> Result<()> {
        let state = &mut *self.state()?;
        // An UPDATE asks for every column, but has no use for the rank.
        if let Some(matching) = &mut state.matching
            && state.is_search
            && !result.is_unchanged()
        {
            result.set_float(matching.rank()?);
        }
        Ok(())
    }
}

impl Cursor for TableCursor {
    fn start(&self, plan: &str, values: Values<'_>) -> Result<bool> {
        let plan = Plan::parse(plan);
        let shadow = &self.table.index.shadow;
        let request = Request::read(&shadow.definition, &plan, values)?;
        let previous_matching = std::mem::take(&mut *self.state()?).matching;
        if request.is_finding_table {
            return Ok(true);
        }

        let is_search = request.query.is_some();
        let planned_order = if plan.is_descending {
            Order::Descending
        } else {
            Order::Ascending
        };
        let (sort_key, order) = if !plan.is_by_rank {
            (SortKey::Rowid, planned_order)
        } else if is_search {
            (SortKey::Rank, planned_order)
        } else {
            // A pattern without a trigram gives no query. Every rank is then NULL, so rows tie.
            (SortKey::Rowid, Order::Ascending)
        };
        let query = match request.query {
            None if plan.scans_index => Some(Query::everything()),
            query => query,
        };

        let mut state = State {
            is_search,
            ..State::default()
        };
        if let Some(query) = query {
            // The inner loop of a join repeats one query, which need not be opened again.
            let mut matching = match previous_matching {
                Some(matching) if matching.query == query => matching,
                _ => Box::new(Matching::new(Rc::clone(&self.table), query)?),
            };
            matching.start(request.rowids, sort_key, order, request.rank_weights)?;
            state.matching = Some(matching);
        } else {
            let sql = match order {
                Order::Ascending => Sql::ScanUp,
                Order::Descending => Sql::ScanDown,
            };
            let bounds = [*request.rowids.start(), *request.rowids.end()];
            state.content = Some(shadow.query(sql, bounds.map(Parameter::Integer))?);
        }
        *self.state()? = state;
        self.advance()
    }

    #[inline(always)]
    fn advance(&self) -> Result<bool> {
        let state = &mut *self.state()?;
        if let Some(matching) = &mut state.matching {
            state.content = None;
            matching.advance()
        } else if let Some(rows) = &mut state.content {
            rows.advance()
        } else {
            Ok(false)
        }
    }

    #[inline(always)]
    fn column(&self, index: usize, result: &Context) -> Result<()> {
        let table_column = self.table.definition().table_column();
        if index < table_column {
            self.with_value(index, |value| {
                result.set_value(value);
                Ok(())
            })?;
        } else if index == table_column {
            result.set_handle(&self.handle);
        } else {
            self.rank_column(result)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn rowid(&self) -> Result<i64> {
        let state = self.state()?;
        match &state.matching {
            Some(matching) => Ok(matching.rowid()),
            None => Ok(state.content.as_ref().map_or(0, Rows::id)),
        }
    }
}
