//! Puts a [`count_scan`] over an index scan whose rows are only counted.

use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CustomPath, IndexPath, List, NodeTag, PlannerInfo, RelOptInfo};

use crate::method::count_scan;
use crate::pg::catalog::own_method;
use crate::pg::{Shared, downcast, items, list_of, new_node};

static METHODS: Shared<pg_sys::CustomPathMethods> = Shared(pg_sys::CustomPathMethods {
    CustomName: count_scan::NAME.as_ptr(),
    PlanCustomPath: Some(plan),
    ReparameterizeCustomPathByChild: None,
});

/// The scan of one of our indexes that `path` is or has, if that tests all of the table's
/// conditions.
///
/// # Safety
/// `path` is one of a table.
unsafe fn sufficient_scan<'a>(path: *mut pg_sys::Node) -> Option<&'a IndexPath> {
    // SAFETY: see above.
    unsafe {
        let bitmap = downcast::<pg_sys::BitmapHeapPath>(path, NodeTag::T_BitmapHeapPath);
        let path = bitmap.map_or(path, |bitmap| bitmap.bitmapqual.cast());
        let scan = ((*path).type_ == NodeTag::T_IndexPath).then(|| &*path.cast::<IndexPath>())?;
        // Only a bitmap scan can test `@@ ANY`.
        let is_tested = |condition: *mut pg_sys::RestrictInfo| {
            (*(*condition).clause).type_ == NodeTag::T_OpExpr
                && items::<pg_sys::IndexClause>(scan.indexclauses)
                    .any(|clause| (*clause).rinfo == condition)
        };
        let index = &*scan.indexinfo;
        (scan.path.param_info.is_null()
            && index.relam == own_method()
            && items(index.indrestrictinfo).all(is_tested))
        .then_some(scan)
    }
}

/// # Safety
/// `root` has made the paths of `relation`.
pub unsafe fn add_path(root: &PlannerInfo, relation: &mut RelOptInfo) {
    // SAFETY: see above. The planner frees no path of an index, even when a better one takes its
    // place.
    unsafe {
        // A row that is to be locked or changed gives its place, and so is not empty. But a cursor
        // may be asked for the place of any row that has not gone through an aggregate.
        let mut levels = std::iter::successors(Some(root), |root| root.parent_root.as_ref());
        let is_counted = (*relation.reltarget).exprs.is_null()
            && levels.any(|level| level.parse.as_ref().is_some_and(|query| query.hasAggs));
        let share = relation.allvisfrac;
        if !is_counted || !pg_sys::enable_indexonlyscan || share == 0.0 {
            return;
        }
        let scans = items(relation.pathlist).filter_map(|path| sufficient_scan(path));
        let Some(scan) = scans.min_by(|a, b| a.path.total_cost.total_cmp(&b.path.total_cost))
        else {
            return;
        };
        let pg_sys::Path {
            rows,
            startup_cost,
            total_cost,
            ..
        } = scan.path;
        let path = pg_sys::Path {
            type_: NodeTag::T_CustomPath,
            pathtype: NodeTag::T_CustomScan,
            parallel_safe: false,
            total_cost: total_cost
                - share * (total_cost - startup_cost - rows * pg_sys::cpu_operator_cost),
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
    // SAFETY: it has just been allocated. There are no targets, and the scan has the conditions.
    unsafe { ((*plan).custom_plans, (*plan).methods) = (scans, &count_scan::METHODS.0) };
    plan.cast()
}
