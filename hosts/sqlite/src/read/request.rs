//! Turns the values that SQLite passes for a plan into a query and a range of rowids.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use tillite::Query;

use super::pattern::{literals_of_glob, literals_of_like};
use super::plan::{Argument, Plan};
use crate::definition::Definition;
use crate::error::{Error, Result};
use crate::rank::parse_rank;
use crate::shadow::random::random;
use crate::sqlite::{Operator, Type, Value, Values, to_utf8_lossy};

/// Marks a query in the web syntax. FTS5 reserves the queries that start with a star, so this
/// clashes with no ordinary query.
pub(super) const WEB_QUERY_PREFIX: &str = "*web ";
/// The query by which a vocabulary table finds a table. It has a single row, whose hidden column
/// leads to the table. The random number keeps users from typing it.
pub(super) static FIND_TABLE_QUERY: LazyLock<String> =
    LazyLock::new(|| format!("*table {}", random()));

pub(super) const ALL_ROWIDS: RangeInclusive<i64> = i64::MIN..=i64::MAX;
const NO_ROWIDS: RangeInclusive<i64> = RangeInclusive::new(1, 0);

pub(super) struct Request {
    /// `None` if all rows are wanted.
    pub query: Option<Query>,
    /// SQLite tests each rowid again, so this range may be too wide.
    pub rowids: RangeInclusive<i64>,
    /// The weight of each column, if the statement sets its own `rank`.
    pub rank_weights: Option<Vec<f64>>,
    /// Whether the query is [`FIND_TABLE_QUERY`].
    pub is_finding_table: bool,
}

impl Request {
    pub fn read(definition: &Definition, plan: &Plan, values: Values<'_>) -> Result<Self> {
        let mut request = Self {
            query: None,
            rowids: ALL_ROWIDS,
            rank_weights: None,
            is_finding_table: false,
        };
        let mut queries = Vec::new();
        for (&argument, value) in plan.arguments.iter().zip(values.iter()) {
            if let Argument::Rowid(operator) = argument {
                request.narrow_rowids(operator, value);
                continue;
            }
            let text = to_utf8_lossy(value.text_or_empty()?);
            // FTS5 reads the value as a C string, which ends at the first null character.
            let text = text.split('\0').next().unwrap_or_default();
            let (column, query) = match argument {
                Argument::Match(_) if text == *FIND_TABLE_QUERY => {
                    request.is_finding_table = true;
                    return Ok(request);
                }
                Argument::Match(column) => (column, Some(parse_query(text)?)),
                Argument::Like(column) => (column, query_for_all(literals_of_like(text))),
                Argument::Glob(column) => (column, query_for_all(literals_of_glob(text))),
                _ => {
                    // Every `rank` must parse, and the first is used.
                    request.rank_weights.get_or_insert(parse_rank(text)?);
                    continue;
                }
            };
            let Some(query) = query else {
                continue;
            };
            queries.push(match definition.columns.get(column) {
                Some(column) => query.in_fields([&column.name]),
                // The hidden column with the table's name stands for all columns.
                None => query,
            });
        }
        // FTS5 adds up the queries' scores from last to first, and the order affects rounding.
        queries.reverse();
        request.query = if queries.len() > 1 {
            Some(Query::and(queries))
        } else {
            queries.pop()
        };
        Ok(request)
    }

    fn narrow_rowids(&mut self, operator: Operator, value: Value<'_>) {
        let (low, high) = self.rowids.clone().into_inner();
        let number = match value.integer() {
            None if value.kind() == Type::Float => Some(value.to_integer()),
            integer => integer,
        };
        self.rowids = match (operator, number) {
            (Operator::LowerBound, Some(number)) => low.max(number)..=high,
            (Operator::UpperBound, Some(number)) => low..=high.min(number),
            (_, Some(number)) => low.max(number)..=high.min(number),
            // In SQL, every number is less than any text or blob.
            (Operator::UpperBound, None) if value.kind() != Type::Null => low..=high,
            (_, None) => NO_ROWIDS,
        };
    }
}

/// A query for the rows that have all of `literals`, or `None` if there are no literals.
fn query_for_all(literals: Vec<&str>) -> Option<Query> {
    if literals.is_empty() {
        return None;
    }
    Some(Query::and(literals.into_iter().map(Query::phrase)))
}

fn parse_query(text: &str) -> Result<Query> {
    match text.strip_prefix(WEB_QUERY_PREFIX) {
        Some(typed) => Ok(Query::web(typed)),
        None if text.starts_with('*') => Err(Error::refusal(format_args!(
            "unknown special query: {text:?}"
        ))),
        None => Ok(Query::fts5(text)?),
    }
}
