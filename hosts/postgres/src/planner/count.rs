//! Puts a [`count_scan`] over an index scan whose rows are only counted.

use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomPath, IndexPath, List, NodeTag, PlannerInfo, RelOptInfo};

use crate::method::count_scan;
use crate::pg::catalog::own_method;
use crate::pg::{MethodTable, downcast, items, list_of, new_node};

static METHODS: MethodTable<pg_sys::CustomPathMethods> = MethodTable(pg_sys::CustomPathMethods {
    CustomName: count_scan::NAME.as_ptr(),
    PlanCustomPath: Some(plan),
    ReparameterizeCustomPathByChild: None,
});

/// The scan of a Tillite index that `path` is, or is a bitmap scan of. Returns `None` unless that
/// index scan tests all of the table's conditions by itself.
///
/// # Safety
/// `path` is a table's path.
unsafe fn sufficient_scan<'a>(path: *mut pg_sys::Node) -> Option<&'a IndexPath> {
    // SAFETY: see above.
    unsafe {
        let path = match downcast::<pg_sys::BitmapHeapPath>(path, NodeTag::T_BitmapHeapPath) {
            Some(bitmap) => bitmap.bitmapqual.cast(),
            None => path,
        };
        if (*path).type_ != NodeTag::T_IndexPath {
            return None;
        }
        let scan = &*path.cast::<IndexPath>();
        let index = &*scan.indexinfo;
        let is_parameterized = !scan.path.param_info.is_null();
        if is_parameterized || index.relam != own_method() {
            return None;
        }
        // A condition must be a plain operator, because only a bitmap scan can test `@@ ANY`.
        let is_tested = |condition: *mut pg_sys::RestrictInfo| {
            (*(*condition).clause).type_ == NodeTag::T_OpExpr
                && items::<pg_sys::IndexClause>(scan.indexclauses)
                    .any(|clause| (*clause).rinfo == condition)
        };
        items(index.indrestrictinfo).all(is_tested).then_some(scan)
    }
}

/// Whether the query needs nothing from `relation` but the number of its rows.
///
/// # Safety
/// `root` is planning `relation`.
unsafe fn is_only_counted(root: &PlannerInfo, relation: &RelOptInfo) -> bool {
    // SAFETY: see above.
    unsafe {
        // A row that will be locked or changed has its tuple id among these outputs.
        if !(*relation.reltarget).exprs.is_null() {
            return false;
        }
        // `WHERE CURRENT OF` can still ask a cursor for a row's tuple id, unless the row has gone
        // through an aggregate.
        let mut levels = std::iter::successors(Some(root), |root| root.parent_root.as_ref());
        levels.any(|level| level.parse.as_ref().is_some_and(|query| query.hasAggs))
    }
}

/// # Safety
/// `root` has made the paths of `relation`.
pub unsafe fn add_path(root: &PlannerInfo, relation: &mut RelOptInfo) {
    // SAFETY: see above. The planner frees no index path, even when a better path replaces it.
    unsafe {
        let all_visible_share = relation.allvisfrac;
        if !is_only_counted(root, relation)
            || !pg_sys::enable_indexonlyscan
            || all_visible_share == 0.0
        {
            return;
        }
        let scans = items(relation.pathlist).filter_map(|path| sufficient_scan(path));
        let Some(scan) = scans.min_by(|a, b| a.path.total_cost.total_cmp(&b.path.total_cost))
        else {
            return;
        };
        // Rows on all-visible pages save everything but the cost of finding them in the index.
        let run_cost = scan.path.total_cost - scan.path.startup_cost;
        let heap_cost = run_cost - scan.path.rows * pg_sys::cpu_operator_cost;
        let path = pg_sys::Path {
            type_: NodeTag::T_CustomPath,
            pathtype: NodeTag::T_CustomScan,
            parallel_safe: false,
            total_cost: scan.path.total_cost - all_visible_share * heap_cost,
            ..scan.path
        };
        let custom = new_node::<CustomPath>(NodeTag::T_CustomPath);
        let custom_paths = list_of([std::ptr::from_ref(scan).cast_mut().cast()]);
        custom.write(CustomPath {
            path,
            flags: 0,
            custom_paths,
            custom_private: null_mut(),
            methods: &METHODS.0,
        });
        pg_sys::add_path(relation, custom.cast());
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn plan(
    _root: *mut PlannerInfo,
    _relation: *mut RelOptInfo,
    _path: *mut CustomPath,
    _targets: *mut List,
    _conditions: *mut List,
    scans: *mut List,
) -> *mut pg_sys::Plan {
    let plan = new_node::<pg_sys::CustomScan>(NodeTag::T_CustomScan);
    // SAFETY: the node has just been allocated. There are no targets, and the scan has the
    // conditions.
    unsafe {
        (*plan).custom_plans = scans;
        (*plan).methods = &count_scan::METHODS.0;
    }
    plan.cast()
}
