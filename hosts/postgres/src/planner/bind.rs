//! *Binds* a query: gives it the analyzer and the statistics of the column that it is used on.
//!
//! Binding wraps the query in a call of `tillite_with_analyzer` or `tillite_with_statistics`. It
//! happens when a statement's expressions are first simplified, before any plan is chosen. So an
//! index, a remote server and the operator all see the same query, and give the same rows and
//! scores.
//!
//! PostgreSQL simplifies an `EXISTS` twice: first as if it were a part of the query around it, and
//! then by itself. So binding first undoes any earlier binding.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, FuncExpr, Node, NodeTag, Oid, PlannerInfo};

use super::constant_query;
use super::nodes::{
    call_with_query, constant, has_call, operator_with_query, own_function_call, subquery,
};
use super::origin::Origin;
use crate::error::Error;
use crate::pg::call::export;
use crate::pg::catalog::{RelationKind, function_name};
use crate::pg::open_relation::IndexKey;
use crate::pg::options::{DEFAULT_ANALYZER, analyzer_of};
use crate::pg::text::text_datum;
use crate::pg::{downcast, items};
use crate::query::QueryValue;
use crate::remote::is_remote;
use crate::statistics::statement::WHOLE_INDEX;

/// What a function needs its query to have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Needs {
    Analyzer,
    /// Statistics include the analyzer.
    Statistics,
}

export!(tillite_support, |call| {
    // SAFETY: the planner passes a request, for a function whose first arguments are a text and a
    // query.
    let replacement = unsafe { simplify(call.datum(0).cast_mut_ptr()) };
    Ok(replacement.unwrap_or(null_mut()).into())
});

/// Returns the expression that replaces the request's call, or `None` to leave the call unchanged.
///
/// # Safety
/// `request` is a support request for a function whose first arguments are a text and a query.
unsafe fn simplify(request: *mut Node) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let request =
            downcast::<pg_sys::SupportRequestSimplify>(request, NodeTag::T_SupportRequestSimplify)?;
        let root = request.root.as_mut()?;
        let call = &*request.fcall;
        // Once the planner has built its relations, it simplifies only constraints, and each
        // partition's copy of expressions that are already bound.
        let has_built_relations = !root.simple_rel_array.is_null();
        if has_built_relations || root.parse.is_null() || root.glob.is_null() {
            return None;
        }

        let (operator, needs) = match &*function_name(call.funcid) {
            "tillite_matches" => (Some(c"@@"), Needs::Analyzer),
            "tillite_distance" => (Some(c"<@>"), Needs::Statistics),
            "tillite_score" => (None, Needs::Statistics),
            _ => (None, Needs::Analyzer),
        };
        let mut arguments = items::<Node>(call.args);
        let document = arguments.next()?;
        let given_query = arguments.next()?;

        let unbound_query = unbind(given_query).unwrap_or(given_query);
        let bound_query = match Origin::of(root, document) {
            Some(origin) => bind(root, &origin, call.funcid, unbound_query, needs),
            None => None,
        };
        let query = match bound_query {
            Some(query) => query,
            None if unbound_query != given_query => unbound_query,
            None => return None,
        };
        match operator {
            Some(name) => operator_with_query(call, name, query),
            None => Some(call_with_query(call, query)),
        }
    }
}

/// The query inside a call of `tillite_with_analyzer` or `tillite_with_statistics`.
///
/// # Safety
/// `node` is an expression.
unsafe fn wrapped_query(node: *mut Node) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let call = downcast::<FuncExpr>(node, NodeTag::T_FuncExpr)?;
        if !function_name(call.funcid).starts_with("tillite_with_") {
            return None;
        }
        items::<Node>(call.args).next()
    }
}

/// What `query` was before it was bound. Returns `None` if it has not been bound.
///
/// # Safety
/// `query` is an expression of the type `tillitequery`.
unsafe fn unbind(query: *mut Node) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        // A query for remote servers may have been wrapped, and then put in a subquery.
        if let Some(link) = downcast::<pg_sys::SubLink>(query, NodeTag::T_SubLink) {
            let inner = downcast::<pg_sys::Query>(link.subselect, NodeTag::T_Query)?;
            if !inner.rtable.is_null() {
                return None;
            }
            let target = items::<pg_sys::TargetEntry>(inner.targetList).next()?;
            let original = wrapped_query((*target).expr.cast())?;
            // The query moves one level up, out of the subquery.
            let copy = pg_sys::copyObjectImpl(original.cast()).cast();
            pg_sys::IncrementVarSublevelsUp(copy, -1, 1);
            return Some(copy);
        }
        if let Some(original) = wrapped_query(query) {
            return Some(original);
        }
        // A call of `tillite_with_analyzer` on a constant has been folded into a new constant.
        let value = constant_query(query)?;
        if !value.is_inferred || value.statistics.is_some() {
            return None;
        }
        let bare_query = text_datum(&QueryValue::new(&value.text).to_string());
        Some(constant(pg_sys::exprType(query), Some(bare_query)))
    }
}

/// Returns the bound query, or `None` if there is nothing to add.
///
/// # Safety
/// `query` is an argument of a call of `function`, in the query that `root` plans.
unsafe fn bind(
    root: &mut PlannerInfo,
    origin: &Origin,
    function: Oid,
    query: *mut Node,
    needs: Needs,
) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let mut given_analyzer = None;
        if let Some(value) = constant_query(query) {
            let has_what_it_needs = value.statistics.is_some()
                || (needs == Needs::Analyzer && value.analyzer.is_some());
            if has_what_it_needs {
                return None;
            }
            given_analyzer = value.analyzer;
        }

        let has_remote_tables = origin
            .tables()
            .into_iter()
            .any(|table| RelationKind::of(table) == RelationKind::Foreign && is_remote(table));
        if has_remote_tables {
            // Only the remote servers know their analyzer, so even `@@` asks for statistics.
            return bind_for_remote_servers(root, origin, function, query);
        }
        if needs == Needs::Analyzer {
            return with_analyzer(root, origin, query);
        }
        match origin.key {
            IndexKey::Column(column) if origin.includes_partitions => {
                with_statistics(query, origin.table, column, origin.user)
            }
            _ => {
                let index = origin.index(given_analyzer.as_deref())?.oid();
                with_statistics(query, index, WHOLE_INDEX, origin.user)
            }
        }
    }
}

/// # Safety
/// As for [`bind`].
unsafe fn bind_for_remote_servers(
    root: &mut PlannerInfo,
    origin: &Origin,
    function: Oid,
    query: *mut Node,
) -> Option<*mut Node> {
    let IndexKey::Column(column) = origin.key else {
        let cause = "a table on remote servers is searched by a column, \
                     and not by an expression: use a generated column";
        Error::new(pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, cause).raise()
    };
    // SAFETY: see above.
    unsafe {
        // The planner has already judged the statement's parallel safety, without the
        // parallel-restricted call that is added here.
        let hazard = &mut (*root.glob).maxParallelHazard;
        if *hazard as u8 == pg_sys::PROPARALLEL_SAFE {
            *hazard = pg_sys::PROPARALLEL_RESTRICTED as _;
        }
        let bound = with_statistics(query, origin.table, column, origin.user)?;
        // postgres_fdw sends only immutable calls to a server, but it does send a subquery's value.
        let outer = &mut *root.parse;
        if can_move_to_subquery(outer, function, query) {
            Some(subquery(outer, bound))
        } else {
            Some(bound)
        }
    }
}

/// Wraps `query` in `tillite_with_analyzer`. Returns `None` if there is no index, or if the index
/// has the default analyzer.
///
/// # Safety
/// `query` is an expression of the query that `root` plans.
unsafe fn with_analyzer(
    root: &mut PlannerInfo,
    origin: &Origin,
    query: *mut Node,
) -> Option<*mut Node> {
    let analyzer = analyzer_of(origin.any_index()?.relation());
    if analyzer == DEFAULT_ANALYZER {
        return None;
    }
    let analyzer = constant(pg_sys::TEXTOID, Some(text_datum(&analyzer)));
    // SAFETY: see above.
    unsafe {
        let call = own_function_call(c"tillite_with_analyzer", &[query, analyzer])?;
        Some(pg_sys::eval_const_expressions(root, call))
    }
}

/// Wraps `query` in `tillite_with_statistics`.
///
/// # Safety
/// `query` is an expression.
unsafe fn with_statistics(
    query: *mut Node,
    relation: Oid,
    column: i16,
    user: Oid,
) -> Option<*mut Node> {
    let arguments = [
        query,
        constant(pg_sys::REGCLASSOID, Some(relation.into())),
        constant(pg_sys::INT2OID, Some(column.into())),
        constant(pg_sys::OIDOID, Some(user.to_u32().into())),
        // The function checks no privileges. This argument's type keeps SQL from calling it.
        constant(pg_sys::INTERNALOID, None),
    ];
    // SAFETY: the arguments are expressions.
    unsafe { own_function_call(c"tillite_with_statistics", &arguments) }
}

/// Whether `query` may be evaluated once, in a subquery.
///
/// # Safety
/// `query` is an expression of `outer`.
unsafe fn can_move_to_subquery(outer: &pg_sys::Query, function: Oid, query: *mut Node) -> bool {
    // SAFETY: see above.
    unsafe {
        // A selected expression must equal its copy in GROUP BY, but two subqueries are never
        // equal.
        let grouped = pg_sys::get_sortgrouplist_exprs(outer.groupClause, outer.targetList);
        if has_call(grouped.cast(), function) {
            return false;
        }
        let varies_by_row = pg_sys::contain_var_clause(query)
            || pg_sys::contain_volatile_functions(query)
            || pg_sys::contain_agg_clause(query)
            || pg_sys::contain_window_function(query)
            || pg_sys::expression_returns_set(query);
        !varies_by_row
    }
}
