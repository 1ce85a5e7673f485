//! Estimates the selectivity of `@@`, and the cost of an index scan.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Cost, Node, NodeTag, PlannerInfo};

use super::constant_query;
use super::origin::Origin;
use crate::index::row_estimate;
use crate::pg::call::{export, float_datum};
use crate::pg::catalog::{self, RelationKind};
use crate::pg::open_relation::{IndexKey, OpenRelation};
use crate::pg::options::analyzer_of;
use crate::pg::{downcast, items};

/// The selectivity of a query that is not known yet, or whose rows may not be counted.
const DEFAULT_SELECTIVITY: f64 = 0.005;
/// The selectivity of a query whose rows take too long to count.
const BROAD_SELECTIVITY: f64 = 0.05;

/// Starting a search costs as much as this many operator calls.
const STARTUP_OPERATORS: f64 = 100.0;
/// Ranking gets through this many matches for the cost of one operator call.
const RANKED_ROWS_PER_OPERATOR: f64 = 10.0;
/// A posting takes only a few bits, so a scan reads this many times fewer pages than PostgreSQL's
/// generic estimate assumes.
const GENERIC_PAGES_PER_PAGE: f64 = 50.0;

export!(tillite_selectivity, |call| {
    // SAFETY: the first argument is the planner, and the third is the list of the operator's
    // arguments.
    let estimate = unsafe {
        let root = call.datum(0).cast_mut_ptr();
        let arguments = Vec::from_iter(items::<Node>(call.datum(2).cast_mut_ptr()));
        match arguments[..] {
            [document, query] => selectivity_of(root, document, query),
            _ => None,
        }
    };
    Ok(float_datum(estimate.unwrap_or(DEFAULT_SELECTIVITY)))
});

/// The share of the table's rows that match, as counted in the index. Returns `None` if the rows
/// cannot be counted.
///
/// # Safety
/// The expressions belong to the query that `root` plans.
unsafe fn selectivity_of(
    root: *mut PlannerInfo,
    document: *mut Node,
    query: *mut Node,
) -> Option<f64> {
    // SAFETY: see above.
    let query = unsafe { constant_query(pg_sys::estimate_expression_value(root, query)) }?;
    // SAFETY: see above.
    let origin = unsafe { Origin::of(root, document) }?;
    let index = origin.index(Some(query.analyzer()))?;
    let column = match origin.key {
        IndexKey::Column(column) => Some(column),
        IndexKey::Expression(_) => None,
    };
    // EXPLAIN shows the estimate, so rows are counted only for a user who may read every row.
    if index.kind() != RelationKind::Index || !catalog::may_read_all_rows(origin.table, column) {
        return None;
    }
    let table_rows = OpenRelation::table(origin.table).ok()?.row_estimate();
    // Damage is ignored here. The scan reports it, if the plan uses the index.
    let estimate = row_estimate::count(index.relation(), &query).ok()?;
    let Some(matching_rows) = estimate.matching_rows else {
        return Some(BROAD_SELECTIVITY);
    };
    let total_rows = table_rows.max(estimate.indexed_rows.max(1) as f64);
    Some(matching_rows as f64 / total_rows)
}

/// Whether the clause's query is a constant that needs another analyzer than `analyzer`.
///
/// # Safety
/// `clause` belongs to a path on one of our indexes.
unsafe fn has_other_analyzer(clause: *mut pg_sys::IndexClause, analyzer: &str) -> bool {
    // SAFETY: see above.
    unsafe {
        let condition = (*(*clause).rinfo).clause.cast();
        let Some(operator) = downcast::<pg_sys::OpExpr>(condition, NodeTag::T_OpExpr) else {
            return false;
        };
        let Some(argument) = items(operator.args).nth(1) else {
            return false;
        };
        constant_query(argument).is_some_and(|query| query.analyzer() != analyzer)
    }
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
        let analyzer = analyzer_of(OpenRelation::index((*(*path).indexinfo).indexoid).relation());
        let is_ranked = !(*path).indexorderbys.is_null();
        let rows = generic.numIndexTuples;
        let operator_cost = pg_sys::cpu_operator_cost;

        // Ranking must get through most of the matches before it returns the first row.
        let ranking_cost = if is_ranked {
            rows * operator_cost / RANKED_ROWS_PER_OPERATOR
        } else {
            0.0
        };
        *startup_cost = generic.indexStartupCost + STARTUP_OPERATORS * operator_cost + ranking_cost;
        *pages = (generic.numIndexPages / GENERIC_PAGES_PER_PAGE).ceil();
        // A repeated scan finds more and more of its pages cached.
        let page_cost = *pages * generic.spc_random_page_cost / loops.sqrt();
        *total_cost = *startup_cost + page_cost + rows * operator_cost;

        // The index cannot answer a query with another analyzer, so every row would be rechecked.
        if items((*path).indexclauses).any(|clause| has_other_analyzer(clause, &analyzer)) {
            *startup_cost += pg_sys::disable_cost;
            *total_cost += pg_sys::disable_cost;
        }
        *selectivity = generic.indexSelectivity;
        // An unranked scan returns its rows in the heap's order.
        *correlation = if is_ranked { 0.0 } else { 1.0 };
    }
}
