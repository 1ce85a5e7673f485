//! Makes the expressions that a bound query consists of. Our functions and operators are found
//! without asking whether the user may name them, as those in a view are.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CoercionForm, Datum, FuncExpr, Node, NodeTag, Oid, SysCacheIdentifier};

use crate::pg::catalog::own_schema;
use crate::pg::{downcast, items, list_of, new_node};

const FORM: CoercionForm::Type = CoercionForm::COERCE_EXPLICIT_CALL;

pub fn constant(kind: Oid, value: Option<Datum>) -> *mut Node {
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

/// # Safety
/// `keys` are those of the cache.
unsafe fn look_up(cache: SysCacheIdentifier::Type, [a, b, c, d]: [Datum; 4]) -> Option<Oid> {
    // SAFETY: see above. Every catalog's first column is its number.
    Some(unsafe { pg_sys::GetSysCacheOid(cache as c_int, 1, a, b, c, d) })
        .filter(|&found| found != Oid::INVALID)
}

/// A call of one of our functions that gives the type of its first argument.
///
/// # Safety
/// The arguments are expressions.
pub unsafe fn wrap(name: &CStr, arguments: &[*mut Node]) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let kinds: Vec<_> = arguments
            .iter()
            .map(|&argument| pg_sys::getBaseType(pg_sys::exprType(argument)))
            .collect();
        let signature = pg_sys::buildoidvector(kinds.as_ptr(), kinds.len() as c_int);
        let function = look_up(
            SysCacheIdentifier::PROCNAMEARGSNSP,
            [
                name.as_ptr().into(),
                signature.into(),
                own_schema().into(),
                Datum::null(),
            ],
        )?;
        Some(
            pg_sys::makeFuncExpr(
                function,
                kinds[0],
                list_of(arguments.iter().copied()),
                Oid::INVALID,
                Oid::INVALID,
                FORM,
            )
            .cast(),
        )
    }
}

/// `call` with another query, as an operator if it has one.
///
/// # Safety
/// It is a call whose arguments start with a text and a query.
pub unsafe fn with_query(
    call: &FuncExpr,
    operator: Option<&CStr>,
    query: *mut Node,
) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let mut arguments = Vec::from_iter(items::<Node>(call.args));
        arguments[1] = query;
        let FuncExpr {
            funcid,
            funcresulttype,
            funccollid,
            inputcollid,
            ..
        } = *call;
        let Some(name) = operator else {
            return Some(
                pg_sys::makeFuncExpr(
                    funcid,
                    funcresulttype,
                    list_of(arguments),
                    funccollid,
                    inputcollid,
                    FORM,
                )
                .cast(),
            );
        };
        let kind = pg_sys::getBaseType(pg_sys::exprType(query));
        let operator = look_up(
            SysCacheIdentifier::OPERNAMENSP,
            [
                name.as_ptr().into(),
                pg_sys::TEXTOID.into(),
                kind.into(),
                own_schema().into(),
            ],
        )?;
        let node = pg_sys::make_opclause(
            operator,
            funcresulttype,
            false,
            arguments[0].cast(),
            query.cast(),
            funccollid,
            inputcollid,
        );
        (*node.cast::<pg_sys::OpExpr>()).opfuncid = funcid;
        Some(node.cast())
    }
}

/// `(SELECT value)`, for a place in `outer`.
///
/// # Safety
/// `value` is an expression of `outer`, which has not yet planned its subqueries.
pub unsafe fn subquery(outer: &mut pg_sys::Query, value: *mut Node) -> *mut Node {
    let (inner, link) = (
        new_node::<pg_sys::Query>(NodeTag::T_Query),
        new_node::<pg_sys::SubLink>(NodeTag::T_SubLink),
    );
    // SAFETY: see above.
    unsafe {
        let value = pg_sys::copyObjectImpl(value.cast()).cast();
        pg_sys::IncrementVarSublevelsUp(value, 1, 0);
        (
            (*inner).commandType,
            (*inner).canSetTag,
            (*inner).hasSubLinks,
        ) = (pg_sys::CmdType::CMD_SELECT, true, true);
        (*inner).jointree = pg_sys::makeFromExpr(null_mut(), null_mut());
        (*inner).targetList =
            list_of([pg_sys::makeTargetEntry(value.cast(), 1, null_mut(), false).cast()]);
        ((*link).subLinkType, (*link).subselect, (*link).location) =
            (pg_sys::SubLinkType::EXPR_SUBLINK, inner.cast(), -1);
    }
    outer.hasSubLinks = true;
    link.cast()
}

/// Whether `node` has a call of `function`, also as an operator.
///
/// # Safety
/// `node` is null, an expression or a list of them.
pub unsafe fn has_call(node: *mut Node, mut function: Oid) -> bool {
    #[pg_guard]
    unsafe extern "C-unwind" fn walk(node: *mut Node, function: *mut c_void) -> bool {
        // SAFETY: it is given what `has_call` is, and a part of that each time.
        unsafe {
            let operator = downcast::<pg_sys::OpExpr>(node, NodeTag::T_OpExpr)
                .map(|operator| pg_sys::get_opcode(operator.opno));
            operator.or(downcast::<FuncExpr>(node, NodeTag::T_FuncExpr).map(|call| call.funcid))
                == Some(*function.cast())
                || !node.is_null() && pg_sys::expression_tree_walker(node, Some(walk), function)
        }
    }
    // SAFETY: see above.
    unsafe { walk(node, (&raw mut function).cast()) }
}
