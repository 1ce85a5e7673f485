//! Builds, inserts and VACUUM, as PostgreSQL calls for them.

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{
    self, Datum, IndexBuildResult, IndexBulkDeleteResult, IndexInfo, IndexVacuumInfo, ItemPointer,
};

use crate::error::{Error, raising};
use crate::index::build::Builder;
use crate::index::maintain;
use crate::pg::buffers::{NO_BLOCK, Relation};
use crate::pg::options::analyzer_of;
use crate::pg::text::text;
use crate::pg::{key_of, row_of};
use crate::stored::meta::Meta;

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
                raising(|| (*builder.cast::<Builder>()).add(key_of(*row), &text(*value)));
            }
        }
    }
    // SAFETY: both relations are open. The scan is not synchronized with others, so that keys
    // ascend.
    raising(|| unsafe {
        let (relation, scan) = (
            Relation::new(index),
            (*(*table).rd_tableam).index_build_range_scan,
        );
        let scan = scan
            .filter(|_| *(*index).rd_opcintype == pg_sys::TEXTOID)
            .ok_or_else(|| Error::invalid("tillite indexes only text"))?;
        let mut builder = Builder::new(
            relation,
            &analyzer_of(relation),
            pg_sys::maintenance_work_mem as u64 * 1024,
        )?;
        let state = (&raw mut builder).cast();
        let heap_tuples = pg_guard_ffi_boundary(|| {
            scan(
                table,
                index,
                info,
                false,
                false,
                true,
                0,
                NO_BLOCK,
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
    // SAFETY: it is open.
    let relation = unsafe { Relation::new(index) };
    raising(|| Meta::first_blocks(&analyzer_of(relation)))
        .iter()
        .for_each(|contents| relation.append_initial(contents));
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
            raising(|| maintain::insert(Relation::new(index), key_of(*row), &text(*value)));
        }
    }
    false
}

/// # Safety
/// `result` is null, or that of an earlier pass.
unsafe fn or_new<'a>(result: *mut IndexBulkDeleteResult) -> &'a mut IndexBulkDeleteResult {
    // SAFETY: see above.
    unsafe {
        result
            .as_mut()
            .unwrap_or_else(|| &mut *pg_sys::palloc0(size_of::<IndexBulkDeleteResult>()).cast())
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
        let is_dead = |key| {
            is_dead
                .is_some_and(|is_dead| pg_guard_ffi_boundary(|| is_dead(&mut row_of(key), state)))
        };
        let result = or_new(result);
        result.tuples_removed +=
            raising(|| maintain::delete(Relation::new((*info).index), is_dead)) as f64;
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
        let (relation, result) = (Relation::new((*info).index), or_new(result));
        let (rows, free_blocks) = raising(|| maintain::clean_up(relation));
        (result.num_index_tuples, result.num_pages) = (rows as f64, relation.blocks());
        (result.pages_deleted, result.pages_free) = (free_blocks, free_blocks);
        result
    }
}
