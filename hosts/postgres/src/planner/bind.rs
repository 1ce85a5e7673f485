//! Gives a query the analyzer and the statistics of the column that it is used on.
//!
//! That happens as a statement's expressions are first simplified, before any plan is chosen. So an
//! index, a remote server and the operator see the same query, and give the same rows and scores.
//!
//! An `EXISTS` is simplified once as if it were a part of the query around it, and then by itself.
//! So each time undoes what an earlier one has done.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, FuncExpr, Node, NodeTag, Oid, PlannerInfo};

use super::constant_query;
use super::nodes::{constant, has_call, subquery, with_query, wrap};
use super::origin::Origin;
use crate::error::Error;
use crate::pg::call::export;
use crate::pg::catalog::{Key, Kind, function_name};
use crate::pg::options::{STANDARD, analyzer_of};
use crate::pg::text::text_datum;
use crate::pg::{downcast, items};
use crate::query::QueryValue;
use crate::remote::is_remote;

export!(tillite_support, |call| {
    // SAFETY: the planner passes a request, for a function whose first arguments are a text and a
    // query.
    unsafe {
        let request = downcast::<pg_sys::SupportRequestSimplify>(
            call.datum(0).cast_mut_ptr(),
            NodeTag::T_SupportRequestSimplify,
        );
        Ok(request
            .and_then(|request| simplify(request.root.as_mut()?, &*request.fcall))
            .unwrap_or(null_mut())
            .into())
    }
});

/// # Safety
/// `call` is one of the query that `root` plans.
unsafe fn simplify(root: &mut PlannerInfo, call: &FuncExpr) -> Option<*mut Node> {
    // Later on it is constraints that are simplified, and for each partition what has been bound
    // already.
    (root.simple_rel_array.is_null() && !root.parse.is_null() && !root.glob.is_null())
        .then_some(())?;
    // SAFETY: see above.
    unsafe {
        let (name, mut arguments) = (function_name(call.funcid), items::<Node>(call.args));
        let (operator, needs_statistics) = match &*name {
            "tillite_matches" => (Some(c"@@"), false),
            "tillite_distance" => (Some(c"<@>"), true),
            _ => (None, name == "tillite_score"),
        };
        let (document, given) = (arguments.next()?, arguments.next()?);
        let query = unbound(given).unwrap_or(given);
        let bound = Origin::of(root, document)
            .and_then(|origin| bind(root, &origin, call.funcid, query, needs_statistics));
        with_query(call, operator, bound.or((query != given).then_some(query))?)
    }
}

/// What `query` was before it was bound, if it has been.
///
/// # Safety
/// It is an expression of that type.
unsafe fn unbound(query: *mut Node) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let wrapped = |node| {
            let call = downcast::<FuncExpr>(node, NodeTag::T_FuncExpr)?;
            function_name(call.funcid)
                .starts_with("tillite_with_")
                .then(|| items::<Node>(call.args).next())?
        };
        if let Some(link) = downcast::<pg_sys::SubLink>(query, NodeTag::T_SubLink) {
            let inner = downcast::<pg_sys::Query>(link.subselect, NodeTag::T_Query)
                .filter(|inner| inner.rtable.is_null())?;
            let query = pg_sys::copyObjectImpl(
                wrapped(
                    (*items::<pg_sys::TargetEntry>(inner.targetList).next()?)
                        .expr
                        .cast(),
                )?
                .cast(),
            )
            .cast();
            pg_sys::IncrementVarSublevelsUp(query, -1, 1);
            return Some(query);
        }
        wrapped(query).or_else(|| {
            let text = constant_query(query)
                .filter(|value| value.is_inferred && value.statistics.is_none())?
                .text;
            Some(constant(
                pg_sys::exprType(query),
                Some(text_datum(&QueryValue::new(&text).to_string())),
            ))
        })
    }
}

/// `None` if there is nothing to add.
///
/// # Safety
/// `query` is an argument of a call of `function`, in the query that `root` plans.
unsafe fn bind(
    root: &mut PlannerInfo,
    origin: &Origin,
    function: Oid,
    query: *mut Node,
    needs_statistics: bool,
) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let (analyzer, has_statistics) = constant_query(query).map_or((None, false), |value| {
            (value.analyzer, value.statistics.is_some())
        });
        (!has_statistics && (needs_statistics || analyzer.is_none())).then_some(())?;
        let with_statistics = |relation: Oid, column: i16| {
            let place = [
                (pg_sys::REGCLASSOID, relation.into()),
                (pg_sys::INT2OID, column.into()),
                (pg_sys::OIDOID, origin.user.to_u32().into()),
            ];
            let [relation, column, user] = place.map(|(kind, value)| constant(kind, Some(value)));
            wrap(
                c"tillite_with_statistics",
                &[
                    query,
                    relation,
                    column,
                    user,
                    constant(pg_sys::INTERNALOID, None),
                ],
            )
        };
        let has_remotes = origin
            .family()
            .into_iter()
            .any(|member| Kind::of(member) == Kind::Foreign && is_remote(member));
        match origin.key {
            // Only the remote servers know their analyzer, so `@@` asks them too.
            Key::Column(column) if has_remotes => {
                let hazard = &mut (*root.glob).maxParallelHazard;
                *hazard = if *hazard as u8 == pg_sys::PROPARALLEL_SAFE {
                    pg_sys::PROPARALLEL_RESTRICTED as _
                } else {
                    *hazard
                };
                let (outer, bound) = (&mut *root.parse, with_statistics(origin.table, column)?);
                // postgres_fdw sends no call that is not immutable, but it does send the value of a
                // subquery.
                Some(if can_stand_apart(outer, function, query) {
                    subquery(outer, bound)
                } else {
                    bound
                })
            }
            Key::Expression(_) if has_remotes => {
                let cause = "a table on remote servers is searched by a column, and not by an expression: use a generated column";
                Error::new(pgrx::PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, cause).raise()
            }
            _ if !needs_statistics => {
                let analyzer = Some(analyzer_of(origin.any_index()?.relation()))
                    .filter(|analyzer| analyzer != STANDARD)?;
                let bound = wrap(
                    c"tillite_with_analyzer",
                    &[
                        query,
                        constant(pg_sys::TEXTOID, Some(text_datum(&analyzer))),
                    ],
                )?;
                Some(pg_sys::eval_const_expressions(root, bound))
            }
            Key::Column(column) if origin.has_family => with_statistics(origin.table, column),
            _ => with_statistics(origin.index(analyzer.as_deref())?.oid(), 0),
        }
    }
}

/// Whether `query` may move into a subquery. Two of those are never equal, as an expression and
/// what it is grouped by must be.
///
/// # Safety
/// It is an expression of `outer`.
unsafe fn can_stand_apart(outer: &pg_sys::Query, function: Oid, query: *mut Node) -> bool {
    // SAFETY: see above.
    unsafe {
        !(has_call(
            pg_sys::get_sortgrouplist_exprs(outer.groupClause, outer.targetList).cast(),
            function,
        ) || pg_sys::contain_var_clause(query)
            || pg_sys::contain_volatile_functions(query)
            || pg_sys::contain_agg_clause(query)
            || pg_sys::contain_window_function(query)
            || pg_sys::expression_returns_set(query))
    }
}
