//! Finds the table that an expression's text comes from, looking through subqueries and CTEs.
//!
//! The functions here take `levels`: the nested queries that are in scope, outermost first. The
//! last level is the query that contains the expression.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Node, NodeTag, Oid, Query, RTEKind, RangeTblEntry, Var};

use crate::pg::catalog;
use crate::pg::open_relation::{IndexKey, OpenRelation};
use crate::pg::{downcast, items, strip_relabeling};

/// The range table index that a table has in the expressions of its indexes.
const INDEXED_TABLE_NUMBER: i32 = 1;

pub struct Origin {
    pub table: Oid,
    /// The column or the expression that an index would have to be on.
    pub key: IndexKey,
    /// Whether the table's partitions are read too, as they are without `ONLY`.
    pub includes_partitions: bool,
    /// The owner of the view through which the table is read. It is invalid if there is no view.
    pub user: Oid,
}

/// The levels that are in scope in the query `levels_up` above the last level.
fn outer_levels(levels: &[*mut Query], levels_up: u32) -> Option<&[*mut Query]> {
    let len = levels.len().checked_sub(levels_up as usize)?;
    Some(&levels[..len])
}

/// # Safety
/// `node` is null or a node that outlives the reference.
unsafe fn as_var<'a>(node: *mut Node) -> Option<&'a Var> {
    // SAFETY: see above.
    let var = unsafe { downcast::<Var>(node, NodeTag::T_Var) }?;
    Some(var)
}

/// The first column in `expression`. Returns `None` unless all its columns are ordinary columns of
/// one relation, and it has nothing else that an index expression cannot have.
///
/// # Safety
/// `expression` is an expression that outlives the reference.
unsafe fn first_column_of_one_relation<'a>(expression: *mut Node) -> Option<&'a Var> {
    // SAFETY: see above.
    unsafe {
        if pg_sys::contain_vars_of_level(expression, 1) || pg_sys::contain_subplans(expression) {
            return None;
        }
        // With these flags, such nodes are listed beside the columns, and are then rejected below.
        let flags = pg_sys::PVC_INCLUDE_AGGREGATES
            | pg_sys::PVC_INCLUDE_WINDOWFUNCS
            | pg_sys::PVC_INCLUDE_PLACEHOLDERS;
        let nodes = pg_sys::pull_var_clause(expression, flags as i32);
        let first = as_var(items(nodes).next()?)?;
        for node in items(nodes) {
            let column = as_var(node)?;
            if column.varno != first.varno || column.varattno <= 0 {
                return None;
            }
        }
        Some(first)
    }
}

/// The query of the CTE that `entry` refers to.
///
/// # Safety
/// `entry` refers to a CTE, and `owner` is the query whose WITH clause defines that CTE.
unsafe fn cte_query(owner: *mut Query, entry: &RangeTblEntry) -> Option<*mut Query> {
    // SAFETY: see above.
    unsafe {
        let name = CStr::from_ptr(entry.ctename);
        let cte = items::<pg_sys::CommonTableExpr>((*owner).cteList)
            .find(|&cte| CStr::from_ptr((*cte).ctename) == name)?;
        Some((*cte).ctequery.cast())
    }
}

/// Rewrites `expression`, which uses the outputs of the subquery `inner`, as an expression of
/// `inner` itself.
///
/// # Safety
/// `column` is `expression` or a column in it, and refers to `entry`, whose query is `inner`.
unsafe fn push_into_subquery(
    expression: *mut Node,
    column: &Var,
    entry: &RangeTblEntry,
    inner: &Query,
) -> Option<*mut Node> {
    // The targets of a UNION are the columns of its first branch.
    let targets = if inner.commandType == pg_sys::CmdType::CMD_SELECT {
        inner.targetList
    } else {
        inner.returningList
    };
    // SAFETY: see above.
    unsafe {
        if as_var(expression).is_some() {
            let target = pg_sys::get_tle_by_resno(targets, column.varattno).as_ref()?;
            return Some(target.expr.cast());
        }
        let levels_up = 0;
        let unused_table_number = 0;
        let mut has_sublinks = true;
        Some(pg_sys::ReplaceVarsFromTargetList(
            expression,
            column.varno,
            levels_up,
            std::ptr::from_ref(entry).cast_mut(),
            targets,
            pg_sys::ReplaceVarsNoMatchOption::REPLACEVARS_SUBSTITUTE_NULL,
            unused_table_number,
            &mut has_sublinks,
        ))
    }
}

impl Origin {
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

    /// # Safety
    /// The levels are well formed, and `expression` belongs to the last level.
    unsafe fn within(levels: &[*mut Query], expression: *mut Node) -> Option<Self> {
        // SAFETY: see above.
        unsafe {
            pg_sys::check_stack_depth();
            let expression = strip_relabeling(expression);
            if let Some(placeholder) =
                downcast::<pg_sys::PlaceHolderVar>(expression, NodeTag::T_PlaceHolderVar)
            {
                let levels = outer_levels(levels, placeholder.phlevelsup)?;
                return Self::within(levels, placeholder.phexpr.cast());
            }

            // One of the expression's columns leads to its range table entry.
            let column = match as_var(expression) {
                Some(column) => column,
                None => first_column_of_one_relation(expression)?,
            };
            let mut levels = outer_levels(levels, column.varlevelsup)?;
            let query = *levels.last()?;
            let entry_index = (column.varno as usize).checked_sub(1)?;
            let entry = &*items::<RangeTblEntry>((*query).rtable).nth(entry_index)?;

            let inner = match entry.rtekind {
                RTEKind::RTE_RELATION => return Self::in_table(entry, expression, column),
                RTEKind::RTE_SUBQUERY => entry.subquery,
                RTEKind::RTE_CTE if !entry.self_reference => {
                    levels = outer_levels(levels, entry.ctelevelsup)?;
                    cte_query(*levels.last()?, entry)?
                }
                _ => return None,
            };
            let inner_expression = push_into_subquery(expression, column, entry, inner.as_ref()?)?;
            Self::within(&[levels, &[inner]].concat(), inner_expression)
        }
    }

    /// # Safety
    /// `column` is `expression` or a column in it, and `entry` is a table's entry.
    unsafe fn in_table(entry: &RangeTblEntry, expression: *mut Node, column: &Var) -> Option<Self> {
        // SAFETY: see above.
        unsafe {
            // The planner sometimes simplifies a subquery's expression as if it were its parent's.
            // The column may then lead to the wrong table.
            let column_type = pg_sys::get_atttype(entry.relid, column.varattno);
            if column_type != column.vartype || column.varattno <= 0 {
                return None;
            }
            let key = if as_var(expression).is_some() {
                IndexKey::Column(column.varattno)
            } else {
                let copy = pg_sys::copyObjectImpl(expression.cast()).cast();
                pg_sys::ChangeVarNodes(copy, column.varno, INDEXED_TABLE_NUMBER, 0);
                IndexKey::Expression(copy)
            };
            Some(Self {
                table: entry.relid,
                key,
                includes_partitions: entry.inh,
                user: entry.checkAsUser,
            })
        }
    }

    /// The table's own index on the key, with `analyzer` if that is given.
    pub fn index(&self, analyzer: Option<&str>) -> Option<OpenRelation> {
        OpenRelation::table(self.table)
            .ok()?
            .index_on(self.key, analyzer)
    }

    /// The table, followed by the partitions that are read with it.
    pub fn tables(&self) -> Vec<Oid> {
        if self.includes_partitions {
            catalog::with_partitions(self.table)
        } else {
            vec![self.table]
        }
    }

    /// The table's own index, or else the index of the first partition that has one.
    pub fn any_index(&self) -> Option<OpenRelation> {
        if let Some(index) = self.index(None) {
            return Some(index);
        }
        let IndexKey::Column(column) = self.key else {
            return None;
        };
        // A column may have a different number in each partition, so it is found by its name.
        let name = catalog::column_name(self.table, column);
        let mut partitions = self.tables().into_iter().skip(1);
        partitions.find_map(|partition| {
            let table = OpenRelation::table(partition).ok()?;
            let number = catalog::column_number(partition, &name)?;
            table.index_on(IndexKey::Column(number), None)
        })
    }
}
