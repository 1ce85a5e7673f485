//! Scans, as PostgreSQL calls for them.

use std::ffi::c_int;

use pgrx::pg_sys::{self, Datum, IndexScanDesc, ScanKey, ScanKeyData};
use pgrx::{PgMemoryContexts, pg_guard};

use super::walk::Walk;
use crate::error::{Result, raising};
use crate::pg::buffers::Relation;
use crate::pg::options::analyzer_of;
use crate::pg::row_of;
use crate::pg::text::text;
use crate::query::QueryValue;

/// It is `None` until the first row is asked for.
type State = Option<Walk>;

#[pg_guard]
pub unsafe extern "C-unwind" fn begin(
    index: pg_sys::Relation,
    keys: c_int,
    orders: c_int,
) -> IndexScanDesc {
    // SAFETY: the index is open. The state goes with the query's memory, even after an error.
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
        for (from, to, len) in [
            (keys, scan.keyData, scan.numberOfKeys),
            (orders, scan.orderByData, scan.numberOfOrderBys),
        ] {
            if !from.is_null() && len > 0 {
                to.copy_from(from, len as usize);
            }
        }
        *scan.opaque.cast::<State>() = None;
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn end(scan: IndexScanDesc) {
    // SAFETY: the scan is ours.
    unsafe { *(*scan).opaque.cast::<State>() = None }
}

/// # Safety
/// There are so many keys, whose arguments are queries.
unsafe fn queries(keys: *const ScanKeyData, len: c_int) -> Result<Vec<Option<QueryValue>>> {
    // SAFETY: see above.
    let query = |index| unsafe {
        let key = &*keys.add(index);
        (key.sk_flags & pg_sys::SK_ISNULL as c_int == 0)
            .then(|| QueryValue::parse(&text(key.sk_argument)))
            .transpose()
    };
    (0..len as usize).map(query).collect()
}

/// # Safety
/// The scan is ours, and has its keys.
unsafe fn started<'a>(scan: &pg_sys::IndexScanDescData) -> Result<(&'a mut Walk, Relation)> {
    // SAFETY: see above.
    unsafe {
        let (state, relation) = (
            &mut *scan.opaque.cast::<State>(),
            Relation::new(scan.indexRelation),
        );
        if let Some(walk) = state {
            return Ok((walk, relation));
        }
        if relation.raw().pgstat_enabled {
            if relation.raw().pgstat_info.is_null() {
                pg_sys::pgstat_assoc_relation(scan.indexRelation);
            }
            (*(*scan.indexRelation).pgstat_info).t_counts.t_numscans += 1;
        }
        let walk = match queries(scan.keyData, scan.numberOfKeys)?
            .into_iter()
            .collect()
        {
            Some(keys) => Walk::new(
                relation,
                &analyzer_of(relation),
                keys,
                &queries(scan.orderByData, scan.numberOfOrderBys)?,
            )?,
            None => Walk::default(),
        };
        Ok((state.insert(walk), relation))
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn next(
    scan: IndexScanDesc,
    _direction: pg_sys::ScanDirection::Type,
) -> bool {
    // SAFETY: the scan is ours, and has room for its distances.
    raising(|| unsafe {
        let (scan, (walk, relation)) = (&mut *scan, started(&*scan)?);
        let Some((key, distance)) = walk.next(relation)? else {
            return Ok(false);
        };
        (scan.xs_heaptid, scan.xs_recheck, scan.xs_recheckorderby) =
            (row_of(key), walk.rechecks, walk.rechecks_order);
        let distance = if walk.rechecks_order {
            f64::NEG_INFINITY
        } else {
            distance
        };
        (0..scan.numberOfOrderBys as usize).for_each(|index| {
            scan.xs_orderbyvals
                .add(index)
                .write(distance.to_bits().into())
        });
        Ok(true)
    })
}

/// Takes rows that are sure to match and to be visible out of the scan, and gives their number.
///
/// # Safety
/// The scan is ours, is of single rows, and has its keys.
pub unsafe fn take_visible(scan: &pg_sys::IndexScanDescData) -> Result<usize> {
    // SAFETY: see above.
    unsafe {
        // Only a look at a row makes deleting it a conflict.
        if pg_sys::XactIsoLevel == pg_sys::XACT_SERIALIZABLE as c_int {
            return Ok(0);
        }
        let (walk, relation) = started(scan)?;
        let rows = walk.take_visible(relation, Relation::new(scan.heapRelation))?;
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
    const BATCH: usize = 4096;
    // SAFETY: the scan is ours, and the bitmap copies the rows.
    raising(|| unsafe {
        let ((walk, relation), mut total) = (started(&*scan)?, 0);
        loop {
            let rows = std::iter::from_fn(|| walk.next(relation).transpose())
                .map(|row| row.map(|(key, _)| row_of(key)));
            let mut rows = rows.take(BATCH).collect::<Result<Vec<_>>>()?;
            pg_sys::tbm_add_tuples(
                bitmap,
                rows.as_mut_ptr(),
                rows.len() as c_int,
                walk.rechecks,
            );
            total += rows.len() as i64;
            if rows.len() < BATCH {
                return Ok(total);
            }
        }
    })
}
