//! The callbacks for CREATE INDEX, INSERT and VACUUM. They convert their arguments, and leave the
//! work to [`crate::index`].

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{
    self, Datum, IndexBuildResult, IndexBulkDeleteResult, IndexInfo, IndexVacuumInfo, ItemPointer,
};

use crate::error::{Error, raise_on_error};
use crate::index::build::Builder;
use crate::index::{self, vacuum};
use crate::pg::buffers::{NO_BLOCK, Relation};
use crate::pg::options::analyzer_of;
use crate::pg::text::text;
use crate::pg::{key_of, tid_of};
use crate::stored::meta::Meta;

/// `maintenance_work_mem` is in kilobytes.
const BYTES_PER_KILOBYTE: u64 = 1024;

#[pg_guard]
pub unsafe extern "C-unwind" fn build(
    table: pg_sys::Relation,
    index: pg_sys::Relation,
    info: *mut IndexInfo,
) -> *mut IndexBuildResult {
    #[pg_guard]
    unsafe extern "C-unwind" fn add(
        _index: pg_sys::Relation,
        row: ItemPointer,
        value: *mut Datum,
        is_null: *mut bool,
        _is_alive: bool,
        builder: *mut c_void,
    ) {
        // SAFETY: the index has one column of text, and the builder is that of `build`.
        unsafe {
            if !*is_null {
                raise_on_error(|| (*builder.cast::<Builder>()).add(key_of(*row), &text(*value)));
            }
        }
    }
    // SAFETY: both relations are open.
    raise_on_error(|| unsafe {
        let relation = Relation::new(index);
        let is_on_text = *(*index).rd_opcintype == pg_sys::TEXTOID;
        let scan_table = match (*(*table).rd_tableam).index_build_range_scan {
            Some(scan_table) if is_on_text => scan_table,
            _ => return Err(Error::invalid("tillite indexes only text")),
        };
        let budget_bytes = pg_sys::maintenance_work_mem as u64 * BYTES_PER_KILOBYTE;
        let mut builder = Builder::new(relation, &analyzer_of(relation), budget_bytes)?;

        // A synchronized scan could start in the middle of the table, and keys should ascend.
        let allows_synchronized_scan = false;
        let takes_any_visible_row = false;
        let reports_progress = true;
        let first_block = 0;
        let all_blocks = NO_BLOCK;
        let state = (&raw mut builder).cast();
        let heap_tuples = pg_guard_ffi_boundary(|| {
            scan_table(
                table,
                index,
                info,
                allows_synchronized_scan,
                takes_any_visible_row,
                reports_progress,
                first_block,
                all_blocks,
                Some(add),
                state,
                null_mut(),
            )
        });
        let result = pg_sys::palloc(size_of::<IndexBuildResult>()).cast::<IndexBuildResult>();
        result.write(IndexBuildResult {
            heap_tuples,
            index_tuples: builder.finish()? as f64,
        });
        Ok(result)
    })
}

#[pg_guard]
pub unsafe extern "C-unwind" fn build_empty(index: pg_sys::Relation) {
    // SAFETY: the relation is open.
    let relation = unsafe { Relation::new(index) };
    let blocks = raise_on_error(|| Meta::first_blocks(&analyzer_of(relation)));
    for contents in &blocks {
        relation.append_to_init_fork(contents);
    }
}

#[pg_guard]
#[expect(clippy::too_many_arguments, reason = "PostgreSQL passes them")]
pub unsafe extern "C-unwind" fn insert(
    index: pg_sys::Relation,
    value: *mut Datum,
    is_null: *mut bool,
    row: ItemPointer,
    _table: pg_sys::Relation,
    _uniqueness: pg_sys::IndexUniqueCheck::Type,
    _is_unchanged: bool,
    _info: *mut IndexInfo,
) -> bool {
    // SAFETY: the index is open, and has one column of text.
    unsafe {
        if !*is_null {
            let relation = Relation::new(index);
            raise_on_error(|| index::insert::insert(relation, key_of(*row), &text(*value)));
        }
    }
    // The result matters only for a unique index.
    false
}

/// The statistics of VACUUM's earlier passes, or new statistics in the first pass.
///
/// # Safety
/// `result` is null, or is what an earlier pass has returned.
unsafe fn existing_or_new<'a>(result: *mut IndexBulkDeleteResult) -> &'a mut IndexBulkDeleteResult {
    // SAFETY: see above.
    unsafe {
        if result.is_null() {
            &mut *pg_sys::palloc0(size_of::<IndexBulkDeleteResult>()).cast()
        } else {
            &mut *result
        }
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn bulk_delete(
    info: *mut IndexVacuumInfo,
    result: *mut IndexBulkDeleteResult,
    is_dead: pg_sys::IndexBulkDeleteCallback,
    state: *mut c_void,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: the index is open, and the state is the callback's own.
    unsafe {
        let is_dead = |key| match is_dead {
            Some(callback) => pg_guard_ffi_boundary(|| callback(&mut tid_of(key), state)),
            None => false,
        };
        let result = existing_or_new(result);
        let deleted_rows = raise_on_error(|| vacuum::delete(Relation::new((*info).index), is_dead));
        result.tuples_removed += deleted_rows as f64;
        result
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn clean_up(
    info: *mut IndexVacuumInfo,
    result: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: the index is open.
    unsafe {
        if (*info).analyze_only {
            return result;
        }
        let relation = Relation::new((*info).index);
        let result = existing_or_new(result);
        let totals = raise_on_error(|| vacuum::clean_up(relation));
        result.num_index_tuples = totals.rows as f64;
        result.num_pages = relation.block_count();
        result.pages_deleted = totals.free_blocks;
        result.pages_free = totals.free_blocks;
        result
    }
}
