//! Finds the table that an expression's text comes from, through subqueries too.

use pgrx::pg_sys::{self, Node, NodeTag, Oid, RTEKind};

use crate::pg::catalog::{self, Key, Opened, unlabelled};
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
            if let Some(held) =
                downcast::<pg_sys::PlaceHolderVar>(expression, NodeTag::T_PlaceHolderVar)
            {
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
                    let mut columns =
                        items(pg_sys::pull_var_clause(expression, flags as i32)).map(|node| {
                            downcast::<pg_sys::Var>(node, NodeTag::T_Var).map(|column| &*column)
                        });
                    let first = columns.next()?.filter(|first| first.varattno > 0)?;
                    columns
                        .all(|other| {
                            other.is_some_and(|other| {
                                other.varno == first.varno && other.varattno > 0
                            })
                        })
                        .then_some(first)?
                }
            };
            let levels = &levels[..levels.len().checked_sub(source.varlevelsup as usize)?];
            let entry = &*items::<pg_sys::RangeTblEntry>((**levels.last()?).rtable)
                .nth((source.varno as usize).checked_sub(1)?)?;
            let (levels, inner) = match entry.rtekind {
                RTEKind::RTE_RELATION => {
                    // The planner sometimes simplifies a subquery's expression as if it were its
                    // parent's.
                    let is_there =
                        pg_sys::get_atttype(entry.relid, source.varattno) == source.vartype;
                    let key = match column {
                        Some(column) => {
                            Key::Column(Some(column.varattno).filter(|&number| number > 0)?)
                        }
                        None => {
                            let copy = pg_sys::copyObjectImpl(expression.cast()).cast();
                            pg_sys::ChangeVarNodes(copy, source.varno, 1, 0);
                            Key::Expression(copy)
                        }
                    };
                    return is_there.then_some(Self {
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
                        std::ffi::CStr::from_ptr((**found).ctename)
                            == std::ffi::CStr::from_ptr(entry.ctename)
                    };
                    (
                        levels,
                        (*items((**levels.last()?).cteList).find(is_named)?)
                            .ctequery
                            .cast(),
                    )
                }
                _ => return None,
            };
            // The targets of a UNION are the columns of its first part.
            let targets = if inner.as_ref()?.commandType == pg_sys::CmdType::CMD_SELECT {
                (*inner).targetList
            } else {
                (*inner).returningList
            };
            let inside = match column {
                Some(column) => pg_sys::get_tle_by_resno(targets, column.varattno)
                    .as_ref()?
                    .expr
                    .cast(),
                None => {
                    let (entry, missing) = (
                        std::ptr::from_ref(entry).cast_mut(),
                        pg_sys::ReplaceVarsNoMatchOption::REPLACEVARS_SUBSTITUTE_NULL,
                    );
                    pg_sys::ReplaceVarsFromTargetList(
                        expression,
                        source.varno,
                        0,
                        entry,
                        targets,
                        missing,
                        0,
                        &mut true,
                    )
                }
            };
            Self::within(&[levels, &[inner]].concat(), inside)
        }
    }

    /// # Safety
    /// `expression` belongs to the query that `root` plans.
    pub unsafe fn of(root: *mut pg_sys::PlannerInfo, expression: *mut Node) -> Option<Self> {
        // SAFETY: see above.
        unsafe {
            let roots = std::iter::successors(root.as_ref(), |root| root.parent_root.as_ref());
            let mut levels: Vec<_> = roots
                .map(|root| root.parse)
                .take_while(|query| !query.is_null())
                .collect();
            levels.reverse();
            Self::within(&levels, expression)
        }
    }

    pub fn index(&self, analyzer: Option<&str>) -> Option<Opened> {
        Opened::table(self.table).ok()?.index_on(self.key, analyzer)
    }

    /// The table, and the partitions that are read with it.
    pub fn family(&self) -> Vec<Oid> {
        if self.has_family {
            catalog::family(self.table)
        } else {
            vec![self.table]
        }
    }

    /// Its own index, or else that of the first partition that has one.
    pub fn any_index(&self) -> Option<Opened> {
        self.index(None).or_else(|| {
            let Key::Column(column) = self.key else {
                return None;
            };
            let name = catalog::column_name(self.table, column);
            let index_of = |member| {
                Opened::table(member)
                    .ok()?
                    .index_on(Key::Column(catalog::column_number(member, &name)?), None)
            };
            self.family().into_iter().skip(1).find_map(index_of)
        })
    }
}
