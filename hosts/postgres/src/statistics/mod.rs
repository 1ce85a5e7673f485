//! Gives a query the BM25 statistics of a column, summed over its table's partitions on this server
//! and on remote servers. With the same statistics, scores from different partitions are
//! comparable.

pub mod statement;

use std::ffi::CStr;

use pgrx::PgSqlErrorCode::ERRCODE_UNDEFINED_COLUMN;
use pgrx::pg_sys::Oid;

use crate::engine::search;
use crate::error::{Error, Result};
use crate::index;
use crate::pg::catalog::{self, RelationKind, TableColumn};
use crate::pg::open_relation::{IndexKey, OpenRelation};
use crate::query::QueryValue;
use crate::remote::Requests;

/// Returns the column's number. Statistics reveal something about every row, so the user must have
/// the right to read all rows.
pub fn require_readable(table: Oid, column: &CStr) -> Result<i16> {
    let name = OpenRelation::table(table)?.relation().name();
    let Some(number) = catalog::column_number(table, column) else {
        return Err(Error::new(
            ERRCODE_UNDEFINED_COLUMN,
            format_args!("{name:?} has no column {column:?}"),
        ));
    };
    if !catalog::may_read_all_rows(table, Some(number)) {
        return Err(Error::permission_denied(&name));
    }
    Ok(number)
}

/// Adds one partition's statistics to `sum`. The first partition sets the analyzer, if `sum` has
/// none, and all partitions must agree on it.
fn add_partition(sum: &mut QueryValue, partition: QueryValue) -> Result<()> {
    let other = partition.analyzer();
    let own = sum.analyzer.get_or_insert_with(|| other.into());
    if own != other {
        return Err(Error::invalid(format_args!(
            "the partitions cannot rank as one, since they have the analyzers {own} and {other}"
        )));
    }
    if let Some(statistics) = &partition.statistics {
        *sum.statistics.get_or_insert_default() += statistics;
    }
    Ok(())
}

/// `query` with the analyzer and the statistics of one index.
fn of_index(query: &QueryValue, index: &OpenRelation) -> Result<QueryValue> {
    index::read(index.relation(), |snapshot| {
        let statistics = Some(snapshot.statistics(search(query.query()))?);
        Ok(QueryValue {
            analyzer: Some(snapshot.analyzer_name().into()),
            statistics,
            ..query.clone()
        })
    })
}

/// `query` with the statistics of a column. A partition without an index on the column adds
/// nothing.
///
/// Remote servers are asked as `user`, or as the current user if `user` is invalid.
pub fn of_column(query: QueryValue, table: Oid, column: i16, user: Oid) -> Result<QueryValue> {
    // A column may have a different number in each partition, so it is found by its name.
    let name = catalog::column_name(table, column);
    let mut foreign_columns = Vec::new();
    let mut local_columns = Vec::new();
    for table in catalog::with_partitions(table) {
        let Some(number) = catalog::column_number(table, &name) else {
            continue;
        };
        if RelationKind::of(table) == RelationKind::Foreign {
            foreign_columns.push(TableColumn { table, number });
        } else {
            local_columns.push(TableColumn { table, number });
        }
    }

    // The remote servers work while the local indexes are read.
    let requests = Requests::send(&query, &foreign_columns, user);
    let mut sum = query.clone();
    for column in local_columns {
        let key = IndexKey::Column(column.number);
        let index = OpenRelation::table(column.table)?.index_on(key, query.analyzer.as_deref());
        if let Some(index) = index
            && index.kind() == RelationKind::Index
        {
            add_partition(&mut sum, of_index(&query, &index)?)?;
        }
    }
    for answer in requests.answers() {
        let partition = QueryValue::parse(&answer)?;
        if partition.statistics.is_some() {
            add_partition(&mut sum, partition)?;
        }
    }
    Ok(sum)
}

/// `query` with the statistics of an index, summed over its partitions if it has any.
fn of_index_and_partitions(query: QueryValue, index: Oid) -> Result<QueryValue> {
    let mut sum = query.clone();
    for index in catalog::with_partitions(index) {
        // A partitioned index has no pages of its own.
        if RelationKind::of(index) != RelationKind::Index {
            continue;
        }
        let partition = of_index(&query, &OpenRelation::index(index))?;
        if query.analyzer.is_none() || query.analyzer == partition.analyzer {
            add_partition(&mut sum, partition)?;
        }
    }
    Ok(sum)
}
