//! What a plan's values ask for.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use tillite::Query;

use super::pattern::{literals_of_glob, literals_of_like};
use super::plan::{Argument, Plan};
use crate::definition::Definition;
use crate::error::{Error, Result};
use crate::rank::parse_rank;
use crate::shadow::stamps::random;
use crate::sqlite::{Operator, Type, Value, Values, legible};

/// FTS5 keeps queries that start with a star for itself. After this comes one in the web syntax.
pub(super) const WEB: &str = "*web ";
/// This one has a single row, whose hidden column leads to the table. Nobody can type it.
pub(super) static TABLE: LazyLock<String> = LazyLock::new(|| format!("*table {}", random()));

pub(super) struct Request {
    /// `None` if all rows are wanted.
    pub query: Option<Query>,
    /// SQLite tests the rows again, so this may be too wide.
    pub rowids: RangeInclusive<i64>,
    /// The weight of each column, if the query names its own `rank`.
    pub rank: Option<Vec<f64>>,
    pub is_for_table: bool,
}

impl Request {
    pub fn read(definition: &Definition, plan: &Plan, values: Values<'_>) -> Result<Self> {
        let mut request = Self {
            query: None,
            rowids: i64::MIN..=i64::MAX,
            rank: None,
            is_for_table: false,
        };
        let mut queries = Vec::new();
        for (&argument, value) in plan.arguments.iter().zip(values.iter()) {
            if let Argument::Rowid(operator) = argument {
                request.narrow(operator, value);
                continue;
            }
            let text = legible(value.text()?.unwrap_or_default());
            let text = text.split('\0').next().unwrap_or_default();
            let all = |literals: Vec<&str>| {
                (!literals.is_empty()).then(|| Query::and(literals.into_iter().map(Query::phrase)))
            };
            let (column, query) = match argument {
                Argument::Match(_) if text == *TABLE => {
                    return Ok(Self {
                        is_for_table: true,
                        ..request
                    });
                }
                Argument::Match(column) => (column, Some(parse_query(text)?)),
                Argument::Like(column) => (column, all(literals_of_like(text))),
                Argument::Glob(column) => (column, all(literals_of_glob(text))),
                _ => {
                    request.rank.get_or_insert(parse_rank(text)?);
                    continue;
                }
            };
            queries.extend(query.map(|query| match definition.columns.get(column) {
                Some(column) => query.in_fields([&column.name]),
                None => query,
            }));
        }
        // FTS5 adds up their scores from the last to the first.
        queries.reverse();
        request.query = if queries.len() > 1 {
            Some(Query::and(queries))
        } else {
            queries.pop()
        };
        Ok(request)
    }

    fn narrow(&mut self, operator: Operator, value: Value<'_>) {
        let (low, high) = self.rowids.clone().into_inner();
        let number = value
            .integer()
            .or_else(|| (value.kind() == Type::Float).then(|| value.to_integer()));
        self.rowids = match (operator, number) {
            (Operator::From, Some(number)) => low.max(number)..=high,
            (Operator::UpTo, Some(number)) => low..=high.min(number),
            (_, Some(number)) => low.max(number)..=high.min(number),
            // Every number is below any text.
            (Operator::UpTo, None) if value.kind() != Type::Null => low..=high,
            (_, None) => RangeInclusive::new(1, 0),
        };
    }
}

fn parse_query(text: &str) -> Result<Query> {
    match text.strip_prefix(WEB) {
        Some(typed) => Ok(Query::web(typed)),
        None if text.starts_with('*') => Err(Error::refusal(format_args!(
            "unknown special query: {text:?}"
        ))),
        None => Ok(Query::fts5(text)?),
    }
}
