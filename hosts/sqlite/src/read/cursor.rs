//! A cursor on a `tillite` table.

use std::any::Any;
use std::cell::{RefCell, RefMut};
use std::rc::{Rc, Weak};

use tillite::embed::Instance;
use tillite::{Order, Query};

use super::Plan;
use super::matching::Matching;
use super::request::Request;
use crate::error::{Error, Result};
use crate::shadow::{Rows, Sql};
use crate::sqlite::{Context, Cursor, Parameter, Value, Values};
use crate::table::Table;

pub(crate) struct TableCursor {
    pub(super) table: Rc<Table>,
    /// What the column with the table's name holds, so that the auxiliary functions find the
    /// cursor.
    handle: Rc<Weak<dyn Any>>,
    state: RefCell<State>,
}

#[derive(Default)]
struct State {
    /// Without this, the rows are those of `content`.
    matching: Option<Box<Matching>>,
    /// Whether there is a query, and so a `rank`.
    is_search: bool,
    /// The current row's columns, once they have been asked for.
    content: Option<Rows>,
}

impl TableCursor {
    pub fn new(table: Rc<Table>) -> Rc<Self> {
        Rc::new_cyclic(|own: &Weak<Self>| Self {
            table,
            handle: Rc::new(own.clone()),
            state: RefCell::default(),
        })
    }

    #[inline(always)]
    fn state(&self) -> Result<RefMut<'_, State>> {
        self.state
            .try_borrow_mut()
            .map_err(|_| Error::refusal("a query is used while it is making a row"))
    }

    /// What `read` makes of a column of the current row, unless the table has no values for it.
    pub(super) fn with_value<T>(
        &self,
        column: usize,
        read: impl FnOnce(Value<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let (definition, state) = (self.table.definition(), &mut *self.state()?);
        if !definition.can_read(column) {
            return Ok(None);
        }
        if let (Some(matching), None) = (&state.matching, &state.content) {
            let rowid = matching.rowid();
            let missing = || {
                Error::corrupt(format_args!(
                    "missing row {rowid} from the content of {}",
                    definition.name
                ))
            };
            state.content = Some(
                self.table
                    .index
                    .shadow
                    .first(Sql::ReadRow, [Parameter::Integer(rowid)])?
                    .ok_or_else(missing)?,
            );
        }
        state
            .content
            .as_ref()
            .map(|row| read(row.get(column + 1)))
            .transpose()
    }

    #[inline(always)]
    pub(super) fn bm25(&self, weights: Values<'_>) -> Result<f64> {
        let weight = |column| weights.get(column).to_float();
        self.state()?
            .matching
            .as_mut()
            .map_or(Ok(-0.0), |matching| matching.bm25(weights.len(), weight))
    }

    pub(super) fn instances(&self) -> Result<Vec<Instance>> {
        self.state()?
            .matching
            .as_mut()
            .map_or(Ok(Vec::new()), |matching| matching.instances())
    }
}

impl Cursor for TableCursor {
    fn start(&self, plan: &str, values: Values<'_>) -> Result<bool> {
        let (plan, shadow) = (Plan::parse(plan), &self.table.index.shadow);
        let Request {
            query,
            rowids,
            rank,
            is_for_table,
        } = Request::read(&shadow.definition, &plan, values)?;
        let earlier = std::mem::take(&mut *self.state()?).matching;
        if is_for_table {
            return Ok(true);
        }
        let mut state = State {
            is_search: query.is_some(),
            ..State::default()
        };
        let is_by_rank = plan.is_by_rank && state.is_search;
        let order = if plan.is_descending && (is_by_rank || !plan.is_by_rank) {
            Order::Descending
        } else {
            Order::Ascending
        };
        if let Some(query) = query.or_else(|| plan.scans_index.then(Query::everything)) {
            let mut matching = match earlier {
                Some(matching) if matching.query == query => matching,
                _ => Box::new(Matching::new(Rc::clone(&self.table), query)?),
            };
            matching.start(rowids, order, is_by_rank, rank)?;
            state.matching = Some(matching);
        } else {
            let sql = if order == Order::Ascending {
                Sql::ScanUp
            } else {
                Sql::ScanDown
            };
            state.content = Some(shadow.query(
                sql,
                [*rowids.start(), *rowids.end()].map(Parameter::Integer),
            )?);
        }
        *self.state()? = state;
        self.advance()
    }

    #[inline(always)]
    fn advance(&self) -> Result<bool> {
        match &mut *self.state()? {
            State {
                matching: Some(matching),
                content,
                ..
            } => {
                *content = None;
                matching.advance()
            }
            State { content, .. } => content.as_mut().map_or(Ok(false), Rows::advance),
        }
    }

    #[inline(always)]
    fn column(&self, index: usize, result: &Context) -> Result<()> {
        match index.checked_sub(self.table.definition().columns.len()) {
            None => {
                self.with_value(index, |value| {
                    result.set_value(value);
                    Ok(())
                })?;
            }
            Some(0) => result.set_handle(&self.handle),
            Some(_) => {
                if let State {
                    matching: Some(matching),
                    is_search: true,
                    ..
                } = &mut *self.state()?
                    && !result.is_unchanged()
                {
                    result.set_float(matching.rank()?);
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn rowid(&self) -> Result<i64> {
        Ok(match &*self.state()? {
            State {
                matching: Some(matching),
                ..
            } => matching.rowid(),
            State { content, .. } => content.as_ref().map_or(0, |row| row.get(0).to_integer()),
        })
    }
}
