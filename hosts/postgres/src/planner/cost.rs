//! How many rows a query matches, and what a scan costs.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Cost, Node, NodeTag, PlannerInfo};

use super::constant_query;
use super::origin::Origin;
use crate::index::row_estimate;
use crate::pg::call::export;
use crate::pg::catalog::{self, Key, Kind, Opened};
use crate::pg::options::analyzer_of;
use crate::pg::{downcast, items};

/// For a query that is not known yet, or may not be counted.
const UNKNOWN_SHARE: f64 = 0.005;
/// For one that takes too long to count.
const LARGE_SHARE: f64 = 0.05;

export!(tillite_selectivity, |call| {
    // SAFETY: the planner passes itself, and the operator's two arguments.
    let share = unsafe {
        let arguments = Vec::from_iter(items::<Node>(call.datum(2).cast_mut_ptr()));
        <[_; 2]>::try_from(arguments)
            .ok()
            .and_then(|[document, query]| share(call.datum(0).cast_mut_ptr(), document, query))
    };
    Ok(share.unwrap_or(UNKNOWN_SHARE).to_bits().into())
});

/// EXPLAIN shows this, so it is counted only for someone who may read every row.
///
/// # Safety
/// The expressions belong to the query that `root` plans.
unsafe fn share(root: *mut PlannerInfo, document: *mut Node, query: *mut Node) -> Option<f64> {
    // SAFETY: see above.
    let (query, origin) = unsafe {
        (
            constant_query(pg_sys::estimate_expression_value(root, query))?,
            Origin::of(root, document)?,
        )
    };
    let column = if let Key::Column(column) = origin.key {
        Some(column)
    } else {
        None
    };
    let index = origin.index(Some(query.analyzer()));
    let index = index.filter(|index| {
        index.kind() == Kind::Index && catalog::may_read_all(origin.table, column)
    })?;
    let rows = Opened::table(origin.table).ok()?.rows();
    // A damaged index is the scan's to report, if the plan has one.
    let (matches, indexed) = row_estimate::count(index.relation(), &query).ok()?;
    Some(matches.map_or(LARGE_SHARE, |matches| {
        matches as f64 / rows.max(indexed.max(1) as f64)
    }))
}

#[pg_guard]
#[expect(clippy::too_many_arguments, reason = "PostgreSQL passes them")]
pub unsafe extern "C-unwind" fn estimate(
    root: *mut PlannerInfo,
    path: *mut pg_sys::IndexPath,
    loops: f64,
    startup_cost: *mut Cost,
    total_cost: *mut Cost,
    selectivity: *mut f64,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the path is on one of our indexes, which the planner has locked.
    unsafe {
        let mut generic = pg_sys::GenericCosts::default();
        pg_sys::genericcostestimate(root, path, loops, &mut generic);
        let (analyzer, is_ranked) = (
            analyzer_of(Opened::index((*(*path).indexinfo).indexoid).relation()),
            !(*path).indexorderbys.is_null(),
        );
        let is_foreign = |clause: *mut pg_sys::IndexClause| {
            let operator =
                downcast::<pg_sys::OpExpr>((*(*clause).rinfo).clause.cast(), NodeTag::T_OpExpr);
            operator
                .and_then(|operator| constant_query(items(operator.args).nth(1)?))
                .is_some_and(|query| query.analyzer() != analyzer)
        };
        // A posting is a few bits, and takes far less than an operator does. Ranking must get
        // through most of them first.
        let (rows, step) = (generic.numIndexTuples, pg_sys::cpu_operator_cost);
        *startup_cost = generic.indexStartupCost
            + 100.0 * step
            + if is_ranked { rows * step / 10.0 } else { 0.0 };
        *pages = (generic.numIndexPages / 50.0).ceil();
        *total_cost =
            *startup_cost + *pages * generic.spc_random_page_cost / loops.sqrt() + rows * step;
        if items((*path).indexclauses).any(is_foreign) {
            (*startup_cost, *total_cost) = (
                *startup_cost + pg_sys::disable_cost,
                *total_cost + pg_sys::disable_cost,
            );
        }
        (*selectivity, *correlation) =
            (generic.indexSelectivity, if is_ranked { 0.0 } else { 1.0 });
    }
}
