//! Builds the expression nodes that `bind` puts around a query.
//!
//! Our functions and operators are looked up directly in the catalog caches. So, as in a view, the
//! user needs no right to the extension's schema.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CoercionForm, Datum, FuncExpr, Node, NodeTag, Oid, SysCacheIdentifier};

use crate::pg::catalog::own_schema;
use crate::pg::{downcast, items, list_of, new_node};

const EXPLICIT_CALL: CoercionForm::Type = CoercionForm::COERCE_EXPLICIT_CALL;
const NO_TYPE_MODIFIER: i32 = -1;
const NO_COLLATION: Oid = Oid::INVALID;
/// The location of a node that does not come from the statement's text.
const NO_LOCATION: c_int = -1;
/// In the catalogs of functions and operators, the first column is the OID.
const OID_COLUMN: i16 = 1;

/// A constant of the type `type_oid`, which is NULL if `value` is `None`.
pub fn constant(type_oid: Oid, value: Option<Datum>) -> *mut Node {
    let mut len = 0;
    let mut is_by_value = false;
    // SAFETY: callers give a value of that type.
    unsafe {
        pg_sys::get_typlenbyval(type_oid, &mut len, &mut is_by_value);
        pg_sys::makeConst(
            type_oid,
            NO_TYPE_MODIFIER,
            NO_COLLATION,
            len.into(),
            value.unwrap_or(Datum::null()),
            value.is_none(),
            is_by_value,
        )
        .cast()
    }
}

/// # Safety
/// `keys` have the types of the cache's keys.
unsafe fn look_up_oid(cache: SysCacheIdentifier::Type, keys: [Datum; 4]) -> Option<Oid> {
    let [a, b, c, d] = keys;
    // SAFETY: see above.
    let oid = unsafe { pg_sys::GetSysCacheOid(cache as c_int, OID_COLUMN, a, b, c, d) };
    (oid != Oid::INVALID).then_some(oid)
}

/// A call of our function `name`, whose result has the type of its first argument. Returns `None`
/// if there is no such function.
///
/// # Safety
/// The arguments are expressions.
pub unsafe fn own_function_call(name: &CStr, arguments: &[*mut Node]) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let types: Vec<_> = arguments
            .iter()
            .map(|&argument| pg_sys::getBaseType(pg_sys::exprType(argument)))
            .collect();
        let signature = pg_sys::buildoidvector(types.as_ptr(), types.len() as c_int);
        let keys = [
            name.as_ptr().into(),
            signature.into(),
            own_schema().into(),
            Datum::null(),
        ];
        let function = look_up_oid(SysCacheIdentifier::PROCNAMEARGSNSP, keys)?;
        let call = pg_sys::makeFuncExpr(
            function,
            types[0],
            list_of(arguments.iter().copied()),
            NO_COLLATION,
            NO_COLLATION,
            EXPLICIT_CALL,
        );
        Some(call.cast())
    }
}

/// A copy of `call` with `query` as its second argument.
///
/// # Safety
/// The arguments of `call` start with a text and a query.
pub unsafe fn call_with_query(call: &FuncExpr, query: *mut Node) -> *mut Node {
    // SAFETY: see above.
    unsafe {
        let mut arguments = Vec::from_iter(items::<Node>(call.args));
        arguments[1] = query;
        let copy = pg_sys::makeFuncExpr(
            call.funcid,
            call.funcresulttype,
            list_of(arguments),
            call.funccollid,
            call.inputcollid,
            EXPLICIT_CALL,
        );
        copy.cast()
    }
}

/// Like [`call_with_query`], but in the form of our operator `name`. Only an operator can use an
/// index. Returns `None` if there is no such operator.
///
/// # Safety
/// `call` is a call of the operator's function, with a text and a query.
pub unsafe fn operator_with_query(
    call: &FuncExpr,
    name: &CStr,
    query: *mut Node,
) -> Option<*mut Node> {
    // SAFETY: see above.
    unsafe {
        let document = items::<Node>(call.args).next()?;
        let query_type = pg_sys::getBaseType(pg_sys::exprType(query));
        let keys = [
            name.as_ptr().into(),
            pg_sys::TEXTOID.into(),
            query_type.into(),
            own_schema().into(),
        ];
        let operator = look_up_oid(SysCacheIdentifier::OPERNAMENSP, keys)?;
        let returns_set = false;
        let node = pg_sys::make_opclause(
            operator,
            call.funcresulttype,
            returns_set,
            document.cast(),
            query.cast(),
            call.funccollid,
            call.inputcollid,
        );
        (*node.cast::<pg_sys::OpExpr>()).opfuncid = call.funcid;
        Some(node.cast())
    }
}

/// `(SELECT value)`, to be used in `outer`.
///
/// # Safety
/// `value` is an expression of `outer`, which has not yet planned its subqueries.
pub unsafe fn subquery(outer: &mut pg_sys::Query, value: *mut Node) -> *mut Node {
    let inner = new_node::<pg_sys::Query>(NodeTag::T_Query);
    let link = new_node::<pg_sys::SubLink>(NodeTag::T_SubLink);
    // SAFETY: see above.
    unsafe {
        // The value moves one query level down, so its variables refer one level further up.
        let value = pg_sys::copyObjectImpl(value.cast()).cast();
        pg_sys::IncrementVarSublevelsUp(value, 1, 0);

        let is_junk = false;
        (*inner).commandType = pg_sys::CmdType::CMD_SELECT;
        (*inner).canSetTag = true;
        (*inner).hasSubLinks = true;
        (*inner).jointree = pg_sys::makeFromExpr(null_mut(), null_mut());
        let target = pg_sys::makeTargetEntry(value.cast(), 1, null_mut(), is_junk);
        (*inner).targetList = list_of([target.cast()]);

        (*link).subLinkType = pg_sys::SubLinkType::EXPR_SUBLINK;
        (*link).subselect = inner.cast();
        (*link).location = NO_LOCATION;
    }
    outer.hasSubLinks = true;
    link.cast()
}

/// The function that `node` calls, directly or as an operator.
///
/// # Safety
/// `node` is null or a node.
unsafe fn called_function(node: *mut Node) -> Option<Oid> {
    // SAFETY: see above.
    unsafe {
        if let Some(operator) = downcast::<pg_sys::OpExpr>(node, NodeTag::T_OpExpr) {
            return Some(pg_sys::get_opcode(operator.opno));
        }
        let call = downcast::<FuncExpr>(node, NodeTag::T_FuncExpr)?;
        Some(call.funcid)
    }
}

/// Whether `node` contains a call of `function`, directly or as an operator.
///
/// # Safety
/// `node` is null, an expression or a list of expressions.
pub unsafe fn has_call(node: *mut Node, mut function: Oid) -> bool {
    #[pg_guard]
    unsafe extern "C-unwind" fn walk(node: *mut Node, function: *mut c_void) -> bool {
        if node.is_null() {
            return false;
        }
        // SAFETY: `node` is a part of the node that `has_call` was given, and `function` points to
        // the OID.
        unsafe {
            called_function(node) == Some(*function.cast())
                || pg_sys::expression_tree_walker(node, Some(walk), function)
        }
    }
    // SAFETY: see above.
    unsafe { walk(node, (&raw mut function).cast()) }
}
