//! Gives a query the statistics of a column, summed over its table's partitions, on this server and
//! on others.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ffi::CStr;

use pgrx::PgSqlErrorCode::{ERRCODE_INSUFFICIENT_PRIVILEGE, ERRCODE_UNDEFINED_COLUMN};
use pgrx::pg_sys::{self, Datum, Oid};

use crate::engine::search;
use crate::error::{Error, Result};
use crate::index;
use crate::pg::call::Call;
use crate::pg::catalog::{self, Key, Kind, Opened};
use crate::pg::text::text_datum;
use crate::query::QueryValue;
use crate::remote::Requests;

const REMEMBERED: usize = 16;

/// Gives the column's number. Statistics tell of every row, so they need the right to read them
/// all.
pub fn require_readable(table: Oid, column: &CStr) -> Result<i16> {
    let name = Opened::table(table)?.relation().name();
    let missing = || {
        Error::new(
            ERRCODE_UNDEFINED_COLUMN,
            format_args!("{name:?} has no column {column:?}"),
        )
    };
    let number = catalog::column_number(table, column).ok_or_else(missing)?;
    match catalog::may_read_all(table, Some(number)) {
        true => Ok(number),
        false => Err(Error::new(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            format_args!("permission denied for table {name}"),
        )),
    }
}

fn add(sum: &mut QueryValue, part: QueryValue) -> Result<()> {
    let (own, other) = (
        sum.analyzer.get_or_insert_with(|| part.analyzer().into()),
        part.analyzer(),
    );
    if own != other {
        return Err(Error::invalid(format_args!(
            "the partitions cannot rank as one, since they have the analyzers {own} and {other}"
        )));
    }
    part.statistics
        .iter()
        .for_each(|part| *sum.statistics.get_or_insert_default() += part);
    Ok(())
}

fn of_index(query: &QueryValue, index: &Opened) -> Result<QueryValue> {
    index::read(index.relation(), |snapshot| {
        let statistics = Some(snapshot.statistics(search(query.query()))?);
        Ok(QueryValue {
            analyzer: Some(snapshot.analyzer_name().into()),
            statistics,
            ..query.clone()
        })
    })
}

/// Partitions without an index on the column add nothing. Remote servers are asked as `user`, or
/// else as the current one.
pub fn of_column(query: QueryValue, table: Oid, column: i16, user: Oid) -> Result<QueryValue> {
    let (name, family) = (catalog::column_name(table, column), catalog::family(table));
    let members = family
        .iter()
        .filter_map(|&member| Some((member, catalog::column_number(member, &name)?)));
    let (foreign, local): (Vec<_>, Vec<_>) =
        members.partition(|&(member, _)| Kind::of(member) == Kind::Foreign);
    let (requests, mut sum) = (Requests::send(&query, &foreign, user), query.clone());
    for (member, column) in local {
        let index = Opened::table(member)?.index_on(Key::Column(column), query.analyzer.as_deref());
        if let Some(index) = index.filter(|index| index.kind() == Kind::Index) {
            add(&mut sum, of_index(&query, &index)?)?;
        }
    }
    for answer in requests.answers() {
        Some(QueryValue::parse(&answer)?)
            .filter(|part| part.statistics.is_some())
            .map_or(Ok(()), |part| add(&mut sum, part))?;
    }
    Ok(sum)
}

fn of_partitioned_index(query: QueryValue, index: Oid) -> Result<QueryValue> {
    let mut sum = query.clone();
    for member in catalog::family(index)
        .into_iter()
        .filter(|&member| Kind::of(member) == Kind::Index)
    {
        let part = of_index(&query, &Opened::index(member))?;
        if query.analyzer.is_none() || query.analyzer == part.analyzer {
            add(&mut sum, part)?;
        }
    }
    Ok(sum)
}

/// A query's text, the relation, its column or 0 for an index, and the user.
type Question = (String, Oid, i16, Oid);
type Moment = (pg_sys::TimestampTz, pg_sys::CommandId);

thread_local! {
    static ANSWERS: RefCell<VecDeque<(Question, Moment, String)>> = RefCell::default();
}

/// A scan's order and the scores beside it must agree while others write. So all calls of one
/// statement get the same answer, and each call keeps its own for as long as a cursor runs.
pub fn for_statement(call: &mut Call) -> Result<Datum> {
    if call.is_null(0) {
        return Ok(call.null());
    }
    let question = (
        call.text(0).into_owned(),
        call.oid(1),
        call.datum(2).value() as i16,
        call.oid(3),
    );
    if let Some((_, answer)) = call
        .memo::<(Question, String)>()
        .as_ref()
        .filter(|(asked, _)| *asked == question)
    {
        return Ok(text_datum(answer));
    }
    // SAFETY: these only read the transaction's state.
    let now = unsafe {
        (
            pg_sys::GetCurrentStatementStartTimestamp(),
            pg_sys::GetCurrentCommandId(false),
        )
    };
    let known = ANSWERS.with_borrow_mut(|answers| {
        answers.retain(|(_, moment, _)| *moment == now);
        answers
            .iter()
            .find(|(asked, ..)| *asked == question)
            .map(|(.., answer)| answer.clone())
    });
    let answer = match known {
        Some(answer) => answer,
        None => {
            let (query, (_, relation, column, user)) =
                (QueryValue::parse(&call.text(0))?, &question);
            let answer = match column {
                _ if query.statistics.is_some() => query,
                0 => of_partitioned_index(query, *relation)?,
                _ => of_column(query, *relation, *column, *user)?,
            };
            ANSWERS.with_borrow_mut(|answers| {
                answers.truncate(REMEMBERED - 1);
                answers.push_front((question.clone(), now, answer.to_string()));
            });
            answer.to_string()
        }
    };
    Ok(text_datum(&call.memo().insert((question, answer)).1))
}
