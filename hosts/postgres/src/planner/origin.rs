//! Finds the table that an expression's text comes from, through subqueries too.

use pgrx::pg_sys::{self, Node, NodeTag, Oid, RTEKind};

use crate::pg::catalog::{Key, Opened, unlabelled};
use crate::pg::{downcast, items};

pub struct Origin {
    pub table: Oid,
    pub key: Key,
    /// Whether its partitions are read too.
    pub has_family: bool,
    /// The owner of the view through which it is read, if any.
    pub user: Oid,
}

impl Origin {
    /// `levels` is the query that has `expression`, after those around it.
    ///
    /// # Safety
    /// They are well formed.
    unsafe fn within(levels: &[*mut pg_sys::Query], expression: *mut Node) -> Option<Self> {
        // SAFETY: see above.
        unsafe {
            pg_sys::check_stack_depth();
            let expression = unlabelled(expression);
            if let Some(held) = downcast::<pg_sys::PlaceHolderVar>(expression, NodeTag::T_PlaceHolderVar) {
                return Self::within(
                    &levels[..levels.len().checked_sub(held.phlevelsup as usize)?],
                    held.phexpr.cast(),
                );
            }
            let column = downcast::<pg_sys::Var>(expression, NodeTag::T_Var).map(|column| &*column);
            let flags = pg_sys::PVC_INCLUDE_AGGREGATES
                | pg_sys::PVC_INCLUDE_WINDOWFUNCS
                | pg_sys::PVC_INCLUDE_PLACEHOLDERS;
            let source = match column {
                Some(column) => column,
                None if pg_sys::contain_vars_of_level(expression, 1)
                    || pg_sys::contain_subplans(expression) =>
                {
                    return None;
                }
                None => {
                    let mut columns = items(pg_sys::pull_var_clause(expression, flags as i32))
                        .map(|node| downcast::<pg_sys::Var>(node, NodeTag::T_Var).map(|column| &*column));
                    let first = columns.next()??;
                    columns
                        .all(|other| other.is_some_and(|other| other.varno == first.varno))
                        .then_some(first)?
                }
            };
            let levels = &levels[..levels.len().checked_sub(source.varlevelsup as usize)?];
            let entry = &*items::<pg_sys::RangeTblEntry>((**levels.last()?).rtable)
                .nth((source.varno as usize).checked_sub(1)?)?;
            let (levels, inner) = match entry.rtekind {
                RTEKind::RTE_RELATION => {
                    let key = match column {
                        Some(column) => Key::Column(Some(column.varattno).filter(|&number| number > 0)?),
                        None => {
                            let copy = pg_sys::copyObjectImpl(expression.cast()).cast();
                            pg_sys::ChangeVarNodes(copy, source.varno, 1, 0);
                            Key::Expression(copy)
                        }
                    };
                    return Some(Self {
                        table: entry.relid,
                        key,
                        has_family: entry.inh,
                        user: entry.checkAsUser,
                    });
                }
                RTEKind::RTE_SUBQUERY => (levels, entry.subquery),
                RTEKind::RTE_CTE if !entry.self_reference => {
                    let levels = &levels[..levels.len().checked_sub(entry.ctelevelsup as usize)?];
                    let is_named = |found: &*mut pg_sys::CommonTableExpr| {
                        std::ffi::CStr::from_ptr((**found).ctename) == std::ffi::CStr::from_ptr(entry.ctename)
                    };
                    (levels, (*items((**levels.last()?).cteList).find(is_named)?).ctequery.cast())
                }
                _ => return None,
            };
            let is_plain = |inner: &&pg_sys::Query| {
                inner.commandType == pg_sys::CmdType::CMD_SELECT && inner.setOperations.is_null()
            };
            let target =
                pg_sys::get_tle_by_resno(inner.as_ref().filter(is_plain)?.targetList, column?.varattno)
                    .as_ref()?;
            Self::within(&[levels, &[inner]].concat(), target.expr.cast())
        }
    }

    /// # Safety
    /// `expression` belongs to the query that `root` plans.
    pub unsafe fn of(root: *mut pg_sys::PlannerInfo, expression: *mut Node) -> Option<Self> {
        // SAFETY: see above.
        unsafe {
            let roots = std::iter::successors(root.as_ref(), |root| root.parent_root.as_ref());
            let mut levels: Vec<_> =
                roots.map(|root| root.parse).take_while(|query| !query.is_null()).collect();
            levels.reverse();
            Self::within(&levels, expression)
        }
    }

    pub fn index(&self, analyzer: Option<&str>) -> Option<Opened> {
        Opened::table(self.table).ok()?.index_on(self.key, analyzer)
    }
}
