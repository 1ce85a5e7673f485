//! `tillite_with_statistics`, which gives all calls in one statement the same statistics.
//!
//! A scan's order and the scores that are shown beside it must agree, even while other backends
//! write. So answers are cached twice. The statement cache serves all the call sites of the running
//! statement. Each call site also keeps its own answer, since an SQL cursor outlives the statement
//! that opened it.

use std::cell::RefCell;
use std::collections::VecDeque;

use pgrx::pg_sys::{self, Datum, Oid};

use super::{of_column, of_index_and_partitions};
use crate::error::Result;
use crate::pg::call::Call;
use crate::pg::text::text_datum;
use crate::query::QueryValue;

/// In place of a column's number, this says that the relation is an index.
pub const WHOLE_INDEX: i16 = 0;
const MAX_CACHED_ANSWERS: usize = 16;

/// The arguments of a call.
#[derive(Clone, PartialEq)]
struct Request {
    query: String,
    /// A table, or an index if `column` is [`WHOLE_INDEX`].
    relation: Oid,
    column: i16,
    user: Oid,
}

struct Answer {
    request: Request,
    /// The text of the query with its statistics.
    query: String,
}

#[derive(Clone, Copy, PartialEq)]
struct StatementId {
    start_time: pg_sys::TimestampTz,
    command: pg_sys::CommandId,
}

impl StatementId {
    fn current() -> Self {
        // SAFETY: these only read the transaction's state.
        unsafe {
            Self {
                start_time: pg_sys::GetCurrentStatementStartTimestamp(),
                command: pg_sys::GetCurrentCommandId(false),
            }
        }
    }
}

struct CacheEntry {
    statement: StatementId,
    answer: Answer,
}

thread_local! {
    /// Newest first.
    static STATEMENT_CACHE: RefCell<VecDeque<CacheEntry>> = RefCell::default();
}

pub fn with_statistics(call: &mut Call) -> Result<Datum> {
    if call.is_null(0) {
        return Ok(call.return_null());
    }
    let request = Request {
        query: call.text(0).into_owned(),
        relation: call.oid(1),
        column: call.datum(2).value() as i16,
        user: call.oid(3),
    };
    if let Some(answer) = call.call_site_cache::<Answer>()
        && answer.request == request
    {
        return Ok(text_datum(&answer.query));
    }
    let query = answer_for_statement(&request)?;
    let answer = call.call_site_cache().insert(Answer { request, query });
    Ok(text_datum(&answer.query))
}

fn answer_for_statement(request: &Request) -> Result<String> {
    let statement = StatementId::current();
    let cached = STATEMENT_CACHE.with_borrow_mut(|cache| {
        cache.retain(|entry| entry.statement == statement);
        let entry = cache
            .iter()
            .find(|entry| entry.answer.request == *request)?;
        Some(entry.answer.query.clone())
    });
    if let Some(query) = cached {
        return Ok(query);
    }
    let query = compute(request)?.to_string();
    let answer = Answer {
        request: request.clone(),
        query: query.clone(),
    };
    STATEMENT_CACHE.with_borrow_mut(|cache| {
        cache.truncate(MAX_CACHED_ANSWERS - 1);
        cache.push_front(CacheEntry { statement, answer });
    });
    Ok(query)
}

fn compute(request: &Request) -> Result<QueryValue> {
    let query = QueryValue::parse(&request.query)?;
    if query.statistics.is_some() {
        Ok(query)
    } else if request.column == WHOLE_INDEX {
        of_index_and_partitions(query, request.relation)
    } else {
        of_column(query, request.relation, request.column, request.user)
    }
}
