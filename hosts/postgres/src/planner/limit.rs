//! Sends a ranked query's LIMIT to each remote server.
//!
//! postgres_fdw sends the order through a partitioned table, but the limit only to a table that is
//! queried by itself. It marks the paths that it has done so for, and here the partitions' paths
//! get the same mark.

use pgrx::pg_sys::{self, List, NodeTag, PlannerInfo, RangeTblEntry, RelOptInfo};

use crate::pg::catalog::function_name;
use crate::pg::{downcast, items, list_of};
use crate::remote::is_remote;

/// How postgres_fdw's own notes on a relation start.
#[repr(C)]
struct Notes {
    is_pushable: bool,
    remote_conditions: *mut List,
    local_conditions: *mut List,
}

/// Whether the query is nothing but the first rows of one table, by `<@>`.
///
/// # Safety
/// `root` is making its paths.
unsafe fn is_top_k(root: &PlannerInfo) -> bool {
    // SAFETY: see above.
    unsafe {
        let query = &*root.parse;
        let is_ranked = |first| {
            let operator = downcast::<pg_sys::OpExpr>(
                pg_sys::get_sortgroupclause_expr(first, query.targetList),
                NodeTag::T_OpExpr,
            );
            operator.is_some_and(|operator| {
                function_name(pg_sys::get_opcode(operator.opno)) == "tillite_distance"
            })
        };
        // There is no number where grouping, DISTINCT or a window stands between the scan and the
        // limit.
        root.limit_tuples > 0.0
            && downcast::<pg_sys::Const>(query.limitCount, NodeTag::T_Const).is_some()
            && query.limitOffset.is_null()
            && query.limitOption != pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES
            && query.rowMarks.is_null()
            && pg_sys::bms_membership(root.all_baserels) == pg_sys::BMS_Membership::BMS_SINGLETON
            && items(query.sortClause).take(1).any(is_ranked)
    }
}

/// # Safety
/// The paths of `relation` have been made, and `entry` is its own.
pub unsafe fn add_to_paths(root: &PlannerInfo, relation: &RelOptInfo, entry: &RangeTblEntry) {
    // SAFETY: see above. A remote table's paths are those of postgres_fdw.
    unsafe {
        let is_partition = relation.reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL
            && !relation.fdwroutine.is_null();
        if !is_partition || !is_top_k(root) || !is_remote(entry.relid) {
            return;
        }
        if relation
            .fdw_private
            .cast::<Notes>()
            .as_ref()
            .is_none_or(|notes| !notes.local_conditions.is_null())
        {
            return;
        }
        for found in items(relation.pathlist)
            .filter_map(|path| downcast::<pg_sys::ForeignPath>(path, NodeTag::T_ForeignPath))
        {
            let path = &mut found.path;
            let is_sorted = !root.sort_pathkeys.is_null()
                && pg_sys::pathkeys_contained_in(root.sort_pathkeys, path.pathkeys);
            if is_sorted && path.param_info.is_null() {
                let share = (root.limit_tuples / path.rows).min(1.0);
                // The remote server ranks by its index, and so starts no later than it would
                // without an order.
                path.startup_cost = items::<pg_sys::Path>(relation.pathlist)
                    .map(|other| (*other).startup_cost)
                    .fold(f64::MAX, f64::min)
                    / 2.0;
                (path.rows, path.total_cost) = (
                    path.rows * share,
                    path.startup_cost + path.rows * share * pg_sys::cpu_tuple_cost,
                );
                // Whether it has a final sort, and whether it has a limit.
                found.fdw_private =
                    list_of([false, true].map(|truth| pg_sys::makeBoolean(truth).cast()));
            }
        }
    }
}
