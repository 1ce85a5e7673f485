//! A node of a plan that gives an empty row for each row of the index scan beneath it.
//!
//! It takes from that scan the rows that need no look at the heap. The scan does the rest as usual.

use std::ffi::{CStr, c_int};
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, CustomScanState, NodeTag, PlanState, TupleTableSlot};

use super::scan;
use crate::error::raising;
use crate::pg::{Shared, downcast, items, list_of, new_node};

pub const NAME: &CStr = c"Tillite Count";

pub static METHODS: Shared<pg_sys::CustomScanMethods> = Shared(pg_sys::CustomScanMethods {
    CustomName: NAME.as_ptr(),
    CreateCustomScanState: Some(create),
});

static STEPS: Shared<pg_sys::CustomExecMethods> = Shared(pg_sys::CustomExecMethods {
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
    /// Those that have been taken from the scan, and not yet given.
    owed_rows: usize,
}

#[pg_guard]
unsafe extern "C-unwind" fn create(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    let count_scan = new_node::<CountScan>(NodeTag::T_CustomScanState);
    // SAFETY: it has just been allocated.
    unsafe { (*count_scan).node.methods = &STEPS.0 };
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
        let mut plans =
            items((*count_scan.node.ss.ps.plan.cast::<pg_sys::CustomScan>()).custom_plans);
        count_scan.scan = pg_sys::ExecInitNode(plans.next().unwrap_or(null_mut()), query, flags);
        count_scan.node.custom_ps = list_of([count_scan.scan.cast()]);
    }
}

/// Whether `scan` has given another row.
///
/// # Safety
/// It has begun, and is not due to restart.
unsafe fn advance(scan: *mut PlanState) -> bool {
    // SAFETY: see above.
    unsafe {
        let row = (*scan)
            .ExecProcNode
            .and_then(|next| pg_guard_ffi_boundary(|| next(scan)).as_ref());
        row.is_some_and(|row| u32::from(row.tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0)
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn next(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is ours, and so is the index beneath it. A scan that has given a row has its
    // descriptor.
    unsafe {
        let count_scan = &mut *node.cast::<CountScan>();
        if count_scan.owed_rows > 0 {
            count_scan.owed_rows -= 1;
        } else if !advance(count_scan.scan) {
            return null_mut();
        } else if let Some(scan) =
            downcast::<pg_sys::IndexScanState>(count_scan.scan.cast(), NodeTag::T_IndexScanState)
            && scan.ss.ps.qual.is_null()
        {
            count_scan.owed_rows = raising(|| scan::take_visible(&*scan.iss_ScanDesc));
        }
        let row = count_scan.node.ss.ps.ps_ResultTupleSlot;
        if u32::from((*row).tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0 {
            row
        } else {
            pg_sys::ExecStoreAllNullTuple(row)
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn restart(node: *mut CustomScanState) {
    // SAFETY: the node is ours, and has begun.
    unsafe {
        let count_scan = &mut *node.cast::<CountScan>();
        count_scan.owed_rows = 0;
        pg_sys::UpdateChangedParamSet(count_scan.scan, count_scan.node.ss.ps.chgParam);
        pg_sys::ExecReScan(count_scan.scan);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the node is ours, and has begun.
    unsafe { pg_sys::ExecEndNode((*node.cast::<CountScan>()).scan) }
}
