//! The callbacks of index scans and bitmap scans. They keep a [`Cursor`] in the scan's descriptor.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Datum, IndexScanDesc, ScanKey, ScanKeyData};
use pgrx::{PgMemoryContexts, pg_guard};

use super::cursor::Cursor;
use crate::error::{Result, raise_on_error};
use crate::pg::buffers::Relation;
use crate::pg::call::float_datum;
use crate::pg::options::analyzer_of;
use crate::pg::text::text;
use crate::pg::tid_of;
use crate::query::QueryValue;

/// How many rows are added to a bitmap in one call.
const BITMAP_BATCH_LEN: usize = 4096;

/// What a scan's `opaque` points to. It is `None` until the first row is asked for.
type State = Option<Cursor>;

#[pg_guard]
pub unsafe extern "C-unwind" fn begin(
    index: pg_sys::Relation,
    keys: c_int,
    orders: c_int,
) -> IndexScanDesc {
    // SAFETY: the index is open. The state is dropped with the query's memory, even after an error.
    unsafe {
        let scan = pg_sys::RelationGetIndexScan(index, keys, orders);
        (*scan).opaque = PgMemoryContexts::CurrentMemoryContext
            .leak_and_drop_on_delete::<State>(None)
            .cast();
        (*scan).xs_orderbyvals = pg_sys::palloc0(orders as usize * size_of::<Datum>()).cast();
        (*scan).xs_orderbynulls = pg_sys::palloc0(orders as usize).cast();
        scan
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn restart(
    scan: IndexScanDesc,
    keys: ScanKey,
    _key_count: c_int,
    orders: ScanKey,
    _order_count: c_int,
) {
    // SAFETY: the scan is ours, and has room for as many keys as it began with.
    unsafe {
        let scan = &mut *scan;
        if !keys.is_null() && scan.numberOfKeys > 0 {
            scan.keyData.copy_from(keys, scan.numberOfKeys as usize);
        }
        if !orders.is_null() && scan.numberOfOrderBys > 0 {
            scan.orderByData
                .copy_from(orders, scan.numberOfOrderBys as usize);
        }
        *scan.opaque.cast::<State>() = None;
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn end(scan: IndexScanDesc) {
    // SAFETY: the scan is ours.
    unsafe { *(*scan).opaque.cast::<State>() = None }
}

/// The query of each key, or `None` where the query is NULL.
///
/// # Safety
/// `keys` points to `len` keys, whose arguments are queries.
unsafe fn queries(keys: *const ScanKeyData, len: c_int) -> Result<Vec<Option<QueryValue>>> {
    let mut queries = Vec::new();
    for index in 0..len as usize {
        // SAFETY: see above.
        unsafe {
            let key = &*keys.add(index);
            if key.sk_flags & pg_sys::SK_ISNULL as c_int != 0 {
                queries.push(None);
            } else {
                queries.push(Some(QueryValue::parse(&text(key.sk_argument))?));
            }
        }
    }
    Ok(queries)
}

/// Counts a scan in `pg_stat_all_indexes`, as PostgreSQL's macro `pgstat_count_index_scan` does.
///
/// # Safety
/// The index is open.
unsafe fn count_index_scan(index: pg_sys::Relation) {
    // SAFETY: see above.
    unsafe {
        if (*index).pgstat_enabled {
            if (*index).pgstat_info.is_null() {
                pg_sys::pgstat_assoc_relation(index);
            }
            (*(*index).pgstat_info).t_counts.t_numscans += 1;
        }
    }
}

/// The scan's cursor, which the first call creates.
///
/// # Safety
/// The scan is ours, and has its keys.
unsafe fn cursor_of<'a>(scan: &pg_sys::IndexScanDescData) -> Result<&'a mut Cursor> {
    // SAFETY: see above.
    unsafe {
        let state = &mut *scan.opaque.cast::<State>();
        if let Some(cursor) = state {
            return Ok(cursor);
        }
        count_index_scan(scan.indexRelation);
        let conditions = queries(scan.keyData, scan.numberOfKeys)?;
        let Some(conditions) = conditions.into_iter().collect::<Option<Vec<_>>>() else {
            // `@@ NULL` matches no row.
            return Ok(state.insert(Cursor::default()));
        };
        let relation = Relation::new(scan.indexRelation);
        let analyzer = analyzer_of(relation);
        let orders = queries(scan.orderByData, scan.numberOfOrderBys)?;
        Ok(state.insert(Cursor::new(relation, &analyzer, conditions, &orders)?))
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn next(
    scan: IndexScanDesc,
    _direction: pg_sys::ScanDirection::Type,
) -> bool {
    // SAFETY: the scan is ours, and has room for its distances.
    raise_on_error(|| unsafe {
        let scan = &mut *scan;
        let cursor = cursor_of(scan)?;
        let Some(row) = cursor.next(Relation::new(scan.indexRelation))? else {
            return Ok(false);
        };
        scan.xs_heaptid = tid_of(row.key);
        scan.xs_recheck = cursor.rechecks_conditions;
        scan.xs_recheckorderby = cursor.rechecks_order;
        // If the executor rechecks the order, the index must give a lower bound on the distance.
        let distance = if cursor.rechecks_order {
            f64::NEG_INFINITY
        } else {
            row.distance
        };
        for index in 0..scan.numberOfOrderBys as usize {
            scan.xs_orderbyvals.add(index).write(float_datum(distance));
        }
        Ok(true)
    })
}

/// Removes from the scan some rows that are certain to match and to be visible, and returns their
/// number.
///
/// # Safety
/// The scan is ours, is not a bitmap scan, and has its keys.
pub unsafe fn take_visible(scan: &pg_sys::IndexScanDescData) -> Result<usize> {
    // SAFETY: see above.
    unsafe {
        // A serializable transaction must fetch each row, because only the fetch takes the
        // predicate lock that makes a concurrent delete a conflict.
        if pg_sys::XactIsoLevel == pg_sys::XACT_SERIALIZABLE as c_int {
            return Ok(0);
        }
        let relation = Relation::new(scan.indexRelation);
        let rows = cursor_of(scan)?.take_visible(relation, Relation::new(scan.heapRelation))?;
        if let Some(statistics) = relation.raw().pgstat_info.as_mut() {
            statistics.t_counts.t_tuples_returned += rows as i64;
        }
        Ok(rows)
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn fill_bitmap(
    scan: IndexScanDesc,
    bitmap: *mut pg_sys::TIDBitmap,
) -> i64 {
    // SAFETY: the scan is ours, and the bitmap copies the tuple ids.
    raise_on_error(|| unsafe {
        let cursor = cursor_of(&*scan)?;
        let relation = Relation::new((*scan).indexRelation);
        let mut tids = Vec::new();
        let mut total = 0;
        loop {
            tids.clear();
            while tids.len() < BITMAP_BATCH_LEN {
                let Some(row) = cursor.next(relation)? else {
                    break;
                };
                tids.push(tid_of(row.key));
            }
            pg_sys::tbm_add_tuples(
                bitmap,
                tids.as_mut_ptr(),
                tids.len() as c_int,
                cursor.rechecks_conditions,
            );
            total += tids.len() as i64;
            if tids.len() < BITMAP_BATCH_LEN {
                return Ok(total);
            }
        }
    })
}
