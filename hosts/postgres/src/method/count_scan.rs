//! A custom plan node that speeds up counting. It returns an empty row for each row of the index
//! scan beneath it.
//!
//! Rows on all-visible heap pages are taken out of the index scan in bulk, without reading the
//! heap. The index scan handles the other rows as usual.

use std::ffi::{CStr, c_int};
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, CustomScanState, NodeTag, PlanState, TupleTableSlot};

use super::scan;
use crate::error::raise_on_error;
use crate::pg::{MethodTable, downcast, items, list_of, new_node};

pub const NAME: &CStr = c"Tillite Count";

pub static METHODS: MethodTable<pg_sys::CustomScanMethods> =
    MethodTable(pg_sys::CustomScanMethods {
        CustomName: NAME.as_ptr(),
        CreateCustomScanState: Some(create),
    });

static EXEC_METHODS: MethodTable<pg_sys::CustomExecMethods> =
    MethodTable(pg_sys::CustomExecMethods {
        CustomName: NAME.as_ptr(),
        BeginCustomScan: Some(begin),
        ExecCustomScan: Some(next),
        EndCustomScan: Some(end),
        ReScanCustomScan: Some(restart),
        // SAFETY: the other methods are optional.
        ..unsafe { std::mem::zeroed() }
    });

#[repr(C)]
struct CountScan {
    node: CustomScanState,
    scan: *mut PlanState,
    /// How many rows have been taken from the index scan, and not yet returned.
    pending_rows: usize,
}

#[pg_guard]
unsafe extern "C-unwind" fn create(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    let count_scan = new_node::<CountScan>(NodeTag::T_CustomScanState);
    // SAFETY: the node has just been allocated.
    unsafe { (*count_scan).node.methods = &EXEC_METHODS.0 };
    count_scan.cast()
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(
    node: *mut CustomScanState,
    query: *mut pg_sys::EState,
    flags: c_int,
) {
    // SAFETY: the node is ours, and its plan has one plan beneath it.
    unsafe {
        let count_scan = &mut *node.cast::<CountScan>();
        let plan = count_scan.node.ss.ps.plan.cast::<pg_sys::CustomScan>();
        let child_plan = items((*plan).custom_plans).next().unwrap_or(null_mut());
        count_scan.scan = pg_sys::ExecInitNode(child_plan, query, flags);
        count_scan.node.custom_ps = list_of([count_scan.scan.cast()]);
    }
}

fn is_empty(slot: &TupleTableSlot) -> bool {
    u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_EMPTY != 0
}

/// Fetches the next row of `scan`. Returns whether there was a row.
///
/// # Safety
/// The scan has begun, and is not due to restart.
unsafe fn advance(scan: *mut PlanState) -> bool {
    // SAFETY: see above.
    unsafe {
        let Some(next_row) = (*scan).ExecProcNode else {
            return false;
        };
        let slot = pg_guard_ffi_boundary(|| next_row(scan));
        !slot.is_null() && !is_empty(&*slot)
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn next(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is ours, and so is the index beneath it. A scan that has given a row has its
    // descriptor.
    unsafe {
        let count_scan = &mut *node.cast::<CountScan>();
        if count_scan.pending_rows > 0 {
            count_scan.pending_rows -= 1;
        } else {
            let has_row = advance(count_scan.scan);
            if !has_row {
                return null_mut();
            }
            // A scan with a filter must see each row, so no rows can be taken from it.
            if let Some(scan) = downcast::<pg_sys::IndexScanState>(
                count_scan.scan.cast(),
                NodeTag::T_IndexScanState,
            ) && scan.ss.ps.qual.is_null()
            {
                count_scan.pending_rows =
                    raise_on_error(|| scan::take_visible(&*scan.iss_ScanDesc));
            }
        }
        // Every row is the same, so the slot is filled only once.
        let slot = count_scan.node.ss.ps.ps_ResultTupleSlot;
        if is_empty(&*slot) {
            pg_sys::ExecStoreAllNullTuple(slot)
        } else {
            slot
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn restart(node: *mut CustomScanState) {
    // SAFETY: the node is ours, and has begun.
    unsafe {
        let count_scan = &mut *node.cast::<CountScan>();
        count_scan.pending_rows = 0;
        pg_sys::UpdateChangedParamSet(count_scan.scan, count_scan.node.ss.ps.chgParam);
        pg_sys::ExecReScan(count_scan.scan);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the node is ours, and has begun.
    unsafe { pg_sys::ExecEndNode((*node.cast::<CountScan>()).scan) }
}
