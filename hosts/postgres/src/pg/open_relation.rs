//! Opens tables and indexes by their OIDs, and finds a table's Tillite index.

use std::ffi::c_int;

use pgrx::PgSqlErrorCode::ERRCODE_WRONG_OBJECT_TYPE;
use pgrx::pg_sys::{self, Oid};

use super::buffers::Relation;
use super::catalog::{ACCESS_SHARE, RelationKind, may_read_all_rows, own_method};
use super::options::analyzer_of;
use super::{cells, items, strip_relabeling};
use crate::error::{Error, Result};

/// What an index is on. In an expression, the table has the range table index 1.
#[derive(Clone, Copy)]
pub enum IndexKey {
    Column(i16),
    Expression(*mut pg_sys::Node),
}

/// A relation that we have opened. Dropping this closes the relation, but its lock is held until
/// the transaction ends.
pub struct OpenRelation(pg_sys::Relation);

impl OpenRelation {
    pub fn table(table: Oid) -> Result<Self> {
        // SAFETY: it returns null if there is no such relation.
        let opened = unsafe { pg_sys::try_relation_open(table, ACCESS_SHARE) };
        if opened.is_null() {
            return Err(Error::new(
                ERRCODE_WRONG_OBJECT_TYPE,
                format_args!("there is no relation {}", table.to_u32()),
            ));
        }
        Ok(Self(opened))
    }

    /// The index's table must already be locked.
    pub fn index(index: Oid) -> Self {
        // SAFETY: it raises an error if the relation is not an index.
        Self(unsafe { pg_sys::index_open(index, ACCESS_SHARE) })
    }

    /// Fails unless `index` is a valid, unpartitioned Tillite index whose table the user may read.
    pub fn own_index(index: Oid) -> Result<Self> {
        let wrong_type = || {
            Error::new(
                ERRCODE_WRONG_OBJECT_TYPE,
                "that is not a valid tillite index, or it is a partitioned one",
            )
        };
        if RelationKind::of(index) != RelationKind::Index {
            return Err(wrong_type());
        }
        // SAFETY: it raises an error if the relation is not an index.
        let table = unsafe { pg_sys::IndexGetRelation(index, false) };
        // Opening the table locks it, which must happen before the index is locked.
        let name = Self::table(table)?.relation().name();
        if !may_read_all_rows(table, None) {
            return Err(Error::permission_denied(&name));
        }
        let index = Self::index(index);
        if !index.is_valid_tillite_index() {
            return Err(wrong_type());
        }
        Ok(index)
    }

    pub fn relation(&self) -> Relation {
        // SAFETY: callers use the result only while `self` lives.
        unsafe { Relation::new(self.0) }
    }

    pub fn oid(&self) -> Oid {
        self.relation().raw().rd_id
    }

    pub fn kind(&self) -> RelationKind {
        RelationKind::of(self.oid())
    }

    /// The number of rows that the last VACUUM or ANALYZE recorded.
    pub fn row_estimate(&self) -> f64 {
        // SAFETY: an open relation has its row of pg_class.
        unsafe { (*(*self.0).rd_rel).reltuples.into() }
    }

    fn is_valid_tillite_index(&self) -> bool {
        // SAFETY: an open index has its rows of pg_class and pg_index.
        unsafe { (*(*self.0).rd_rel).relam == own_method() && (*(*self.0).rd_index).indisvalid }
    }

    fn is_partial_index(&self) -> bool {
        // SAFETY: the index is open.
        let predicate = unsafe { pg_sys::RelationGetIndexPredicate(self.0) };
        !predicate.is_null()
    }

    fn is_on(&self, key: IndexKey) -> bool {
        // SAFETY: our indexes have one key.
        unsafe {
            match key {
                IndexKey::Column(column) => {
                    (*(*self.0).rd_index).indkey.values.as_slice(1) == [column]
                }
                IndexKey::Expression(wanted) => items(pg_sys::RelationGetIndexExpressions(self.0))
                    .any(|own| pg_sys::equal(strip_relabeling(own).cast(), wanted.cast())),
            }
        }
    }

    /// This table's Tillite index on `key`, with `analyzer` if that is given. Among several such
    /// indexes, a full index is preferred to a partial index, and then the oldest is chosen.
    pub fn index_on(&self, key: IndexKey, analyzer: Option<&str>) -> Option<Self> {
        // SAFETY: the table is open, and the result is a list of its indexes' OIDs.
        let index_oids = unsafe {
            cells(pg_sys::RelationGetIndexList(self.0))
                .iter()
                .map(|cell| cell.oid_value)
        };
        let is_suitable = |index: &Self| {
            index.is_valid_tillite_index()
                && index.is_on(key)
                && analyzer.is_none_or(|wanted| analyzer_of(index.relation()) == wanted)
        };
        // The list is sorted by OID, and `min_by_key` returns the first of equal elements.
        index_oids
            .map(Self::index)
            .filter(is_suitable)
            .min_by_key(Self::is_partial_index)
    }
}

impl Drop for OpenRelation {
    fn drop(&mut self) {
        // After an error, the transaction's abort closes the relation.
        if !std::thread::panicking() {
            // SAFETY: the relation is open.
            unsafe { pg_sys::relation_close(self.0, pg_sys::NoLock as c_int) }
        }
    }
}
