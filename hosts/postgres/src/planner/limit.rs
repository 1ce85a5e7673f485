//! Sends a ranked query's LIMIT to each remote server.
//!
//! postgres_fdw pushes an ORDER BY down through a partitioned table, but pushes a LIMIT down only
//! to a table that is queried by itself. It marks such a path in the path's private data. This
//! module puts the same mark on the paths of remote partitions.

use pgrx::pg_sys::{self, List, NodeTag, PlannerInfo, RangeTblEntry, RelOptInfo};

use crate::pg::catalog::function_name;
use crate::pg::{downcast, items, list_of};
use crate::remote::is_remote;

/// A path with the LIMIT gets this share of the lowest startup cost among the relation's paths.
const STARTUP_COST_SHARE: f64 = 0.5;

/// The first fields of postgres_fdw's `PgFdwRelationInfo`, which is a relation's private data.
#[repr(C)]
struct FdwRelationInfo {
    is_pushable: bool,
    remote_conditions: *mut List,
    local_conditions: *mut List,
}

/// Whether the query's first sort key is `<@>`.
///
/// # Safety
/// `query` is being planned.
unsafe fn is_sorted_by_distance(query: &pg_sys::Query) -> bool {
    // SAFETY: see above.
    unsafe {
        let Some(first_key) = items(query.sortClause).next() else {
            return false;
        };
        let expression = pg_sys::get_sortgroupclause_expr(first_key, query.targetList);
        let Some(operator) = downcast::<pg_sys::OpExpr>(expression, NodeTag::T_OpExpr) else {
            return false;
        };
        function_name(pg_sys::get_opcode(operator.opno)) == "tillite_distance"
    }
}

/// Whether the query asks only for the first rows of one table, ordered by `<@>`.
///
/// # Safety
/// `root` is making its paths.
unsafe fn is_top_k(root: &PlannerInfo) -> bool {
    // SAFETY: see above.
    unsafe {
        let query = &*root.parse;
        // `limit_tuples` is not set if grouping, DISTINCT or a window function comes between the
        // scan and the limit.
        root.limit_tuples > 0.0
            && downcast::<pg_sys::Const>(query.limitCount, NodeTag::T_Const).is_some()
            && query.limitOffset.is_null()
            && query.limitOption != pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES
            && query.rowMarks.is_null()
            && pg_sys::bms_membership(root.all_baserels) == pg_sys::BMS_Membership::BMS_SINGLETON
            && is_sorted_by_distance(query)
    }
}

/// # Safety
/// The paths of `relation` have been made, and `entry` is its own.
pub unsafe fn add_to_paths(root: &PlannerInfo, relation: &RelOptInfo, entry: &RangeTblEntry) {
    // SAFETY: see above. A remote table's paths are those of postgres_fdw.
    unsafe {
        let is_foreign_partition = relation.reloptkind
            == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL
            && !relation.fdwroutine.is_null();
        if !is_foreign_partition || !is_top_k(root) || !is_remote(entry.relid) {
            return;
        }
        // A condition that is tested locally could reject rows that the remote LIMIT has counted.
        let info = relation.fdw_private.cast::<FdwRelationInfo>();
        if info.is_null() || !(*info).local_conditions.is_null() {
            return;
        }
        for path in items(relation.pathlist) {
            let Some(foreign) = downcast::<pg_sys::ForeignPath>(path, NodeTag::T_ForeignPath)
            else {
                continue;
            };
            let is_sorted = !root.sort_pathkeys.is_null()
                && pg_sys::pathkeys_contained_in(root.sort_pathkeys, foreign.path.pathkeys);
            if is_sorted && foreign.path.param_info.is_null() {
                // The remote server ranks with its index, so it starts no later than it would
                // without an order.
                let lowest_startup_cost = items::<pg_sys::Path>(relation.pathlist)
                    .map(|other| (*other).startup_cost)
                    .fold(f64::MAX, f64::min);
                foreign.path.startup_cost = lowest_startup_cost * STARTUP_COST_SHARE;
                add_limit(foreign, root.limit_tuples);
            }
        }
    }
}

/// Marks the path as having the LIMIT, and reduces its rows and its total cost to match.
///
/// # Safety
/// `foreign` is one of postgres_fdw's paths, and has the query's order.
unsafe fn add_limit(foreign: &mut pg_sys::ForeignPath, limit_rows: f64) {
    let path = &mut foreign.path;
    path.rows *= (limit_rows / path.rows).min(1.0);
    let has_final_sort = false;
    let has_limit = true;
    // SAFETY: a backend has one thread, and these flags are the private data of such a path.
    unsafe {
        path.total_cost = path.startup_cost + path.rows * pg_sys::cpu_tuple_cost;
        let flags = [has_final_sort, has_limit].map(|flag| pg_sys::makeBoolean(flag).cast());
        foreign.fdw_private = list_of(flags);
    }
}
