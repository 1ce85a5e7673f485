//! Gives a query the analyzer and the statistics of the column that it is used on.
//!
//! That happens as expressions are simplified, before any plan is chosen. So an index and the operator see the same
//! query, and give the same rows and scores.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CoercionForm, Datum, FuncExpr, Node, NodeTag, Oid, PlannerInfo};

use super::constant_query;
use super::origin::Origin;
use crate::method::options::analyzer_of;
use crate::pg::call::{export, text_datum};
use crate::pg::catalog::{self, Key, Kind, function_name};
use crate::pg::{downcast, items, list_of, new_node};
use crate::query::STANDARD;

export!(tillite_support, |call| {
    // SAFETY: the planner passes a request, for a function whose first arguments are a text and a query.
    unsafe {
        let request = downcast::<pg_sys::SupportRequestSimplify>(
            call.datum(0).cast_mut_ptr(),
            NodeTag::T_SupportRequestSimplify,
        );
        Ok(request.and_then(|request| simplify(request.root, &*request.fcall)).unwrap_or(null_mut()).into())
    }
});

fn qualified(name: &CStr) -> *mut pg_sys::List {
    // SAFETY: the nodes get copies of the names.
    unsafe {
        let names = [pg_sys::get_namespace_name(catalog::own_schema()), pg_sys::pstrdup(name.as_ptr())];
        list_of(names.map(|name| pg_sys::makeString(name).cast()))
    }
}

fn constant(kind: Oid, value: Option<Datum>) -> *mut Node {
    let (mut len, mut is_by_value) = (0, false);
    // SAFETY: callers give a value of that type.
    unsafe {
        pg_sys::get_typlenbyval(kind, &mut len, &mut is_by_value);
        pg_sys::makeConst(
            kind,
            -1,
            Oid::INVALID,
            len.into(),
            value.unwrap_or(Datum::null()),
            value.is_none(),
            is_by_value,
        )
        .cast()
    }
}

/// A call of one of our functions that gives the type of its first argument.
///
/// # Safety
/// The arguments are expressions.
unsafe fn wrap(name: &CStr, arguments: &[*mut Node]) -> *mut Node {
    // SAFETY: see above.
    unsafe {
        let kinds: Vec<_> =
            arguments.iter().map(|&argument| pg_sys::getBaseType(pg_sys::exprType(argument))).collect();
        let function = pg_sys::LookupFuncName(qualified(name), kinds.len() as i32, kinds.as_ptr(), false);
        let form = CoercionForm::COERCE_EXPLICIT_CALL;
        pg_sys::makeFuncExpr(
            function,
            kinds[0],
            list_of(arguments.iter().copied()),
            Oid::INVALID,
            Oid::INVALID,
            form,
        )
        .cast()
    }
}

/// An expression is simplified again for each partition, and when it is pushed into a subquery.
///
/// # Safety
/// `query` is an expression of that type.
unsafe fn is_bound(query: *mut Node, needs_statistics: bool) -> bool {
    // SAFETY: see above.
    unsafe {
        if let Some(call) = downcast::<FuncExpr>(query, NodeTag::T_FuncExpr) {
            let name = function_name(call.funcid);
            return name == "tillite_with_statistics" || name == "tillite_with_analyzer" && !needs_statistics;
        }
        if let Some(link) = downcast::<pg_sys::SubLink>(query, NodeTag::T_SubLink) {
            let inner =
                downcast::<pg_sys::Query>(link.subselect, NodeTag::T_Query).map(|inner| inner.targetList);
            return items::<pg_sys::TargetEntry>(inner.unwrap_or(null_mut()))
                .take(1)
                .any(|target| is_bound((*target).expr.cast(), true));
        }
        constant_query(query)
            .is_some_and(|query| query.statistics.is_some() || query.analyzer.is_some() && !needs_statistics)
    }
}

/// # Safety
/// `call` is one of the query that `root` plans, if there is any.
unsafe fn simplify(root: *mut PlannerInfo, call: &FuncExpr) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let (name, mut arguments) = (function_name(call.funcid), Vec::from_iter(items::<Node>(call.args)));
        let (operator, needs_statistics) = match &*name {
            "tillite_matches" => (Some(c"@@"), false),
            "tillite_distance" => (Some(c"<@>"), true),
            _ => (None, name == "tillite_score"),
        };
        let (document, query) = (*arguments.first()?, *arguments.get(1)?);
        let origin = (!is_bound(query, needs_statistics)).then(|| Origin::of(root, document))??;
        let index = origin.index(constant_query(query).and_then(|query| query.analyzer).as_deref());
        let is_family = origin.has_family || Kind::of(origin.table) == Kind::Foreign;
        let with_statistics = |relation: Oid, column: i16| {
            let place = [
                (pg_sys::REGCLASSOID, relation.into()),
                (pg_sys::INT2OID, column.into()),
                (pg_sys::OIDOID, origin.user.to_u32().into()),
            ];
            let [relation, column, user] = place.map(|(kind, value)| constant(kind, Some(value)));
            wrap(
                c"tillite_with_statistics",
                &[query, relation, column, user, constant(pg_sys::INTERNALOID, None)],
            )
        };
        arguments[1] = match (index, origin.key) {
            (Some(index), _) if !needs_statistics => {
                let analyzer = Some(analyzer_of(index.relation())).filter(|analyzer| analyzer != STANDARD)?;
                let analyzer = constant(pg_sys::TEXTOID, Some(text_datum(&analyzer)));
                pg_sys::eval_const_expressions(root, wrap(c"tillite_with_analyzer", &[query, analyzer]))
            }
            // Each partition binds `@@` by itself.
            (_, Key::Column(column)) if is_family && operator != Some(c"@@") => {
                let has_shards =
                    catalog::family(origin.table).into_iter().any(|member| Kind::of(member) == Kind::Foreign);
                match with_statistics(origin.table, column) {
                    bound if !has_shards => bound,
                    // It has been bound for the whole table.
                    _ if !(*root).simple_rel_array.is_null() => return None,
                    bound => as_parameter(root, query, bound).unwrap_or(bound),
                }
            }
            (index, _) => with_statistics(index?.oid(), 0),
        };
        Some(match operator {
            Some(name) => {
                let operator = pg_sys::OpernameGetOprid(
                    qualified(name),
                    pg_sys::TEXTOID,
                    pg_sys::getBaseType(pg_sys::exprType(query)),
                );
                let (left, right) = (document.cast(), arguments[1].cast());
                let node = pg_sys::make_opclause(
                    operator,
                    call.funcresulttype,
                    false,
                    left,
                    right,
                    call.funccollid,
                    call.inputcollid,
                );
                (*node.cast::<pg_sys::OpExpr>()).opfuncid = call.funcid;
                node.cast()
            }
            None => {
                let form = CoercionForm::COERCE_EXPLICIT_CALL;
                pg_sys::makeFuncExpr(
                    call.funcid,
                    call.funcresulttype,
                    list_of(arguments),
                    call.funccollid,
                    call.inputcollid,
                    form,
                )
                .cast()
            }
        })
    }
}

/// `(SELECT bound)`. postgres_fdw sends no call that is not immutable, but it does send the value of a subquery.
///
/// # Safety
/// `root` has not yet planned its subqueries.
unsafe fn as_parameter(root: *mut PlannerInfo, query: *mut Node, bound: *mut Node) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let outer = &mut *(*root).parse;
        // Two subqueries are never equal, as an expression and what it is grouped by must be.
        let is_tied = !outer.groupClause.is_null()
            || pg_sys::contain_var_clause(query)
            || pg_sys::contain_subplans(query)
            || pg_sys::contain_volatile_functions(query)
            || pg_sys::contain_agg_clause(query)
            || pg_sys::contain_window_function(query)
            || pg_sys::expression_returns_set(query);
        (!is_tied).then_some(())?;
        let bound = pg_sys::copyObjectImpl(bound.cast()).cast();
        pg_sys::IncrementVarSublevelsUp(bound, 1, 0);
        let (inner, link) =
            (new_node::<pg_sys::Query>(NodeTag::T_Query), new_node::<pg_sys::SubLink>(NodeTag::T_SubLink));
        ((*inner).commandType, (*inner).canSetTag) = (pg_sys::CmdType::CMD_SELECT, true);
        (*inner).jointree = pg_sys::makeFromExpr(null_mut(), null_mut());
        (*inner).targetList = list_of([pg_sys::makeTargetEntry(bound.cast(), 1, null_mut(), false).cast()]);
        ((*link).subLinkType, (*link).subselect, (*link).location) =
            (pg_sys::SubLinkType::EXPR_SUBLINK, inner.cast(), -1);
        outer.hasSubLinks = true;
        Some(link.cast())
    }
}
