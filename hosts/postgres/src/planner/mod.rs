//! The extension's part in planning. `bind` gives queries their analyzer and statistics, and `cost`
//! estimates rows and costs. The hook in this file lets `limit` and `count` improve a table's
//! paths.

mod bind;
pub mod cost;
mod count;
mod limit;
mod nodes;
mod origin;

use std::sync::OnceLock;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, NodeTag};

use crate::pg::downcast;
use crate::pg::text::text;
use crate::query::QueryValue;

/// The hook that another extension had installed, if any. Our hook calls it first.
static EARLIER_HOOK: OnceLock<pg_sys::set_rel_pathlist_hook_type> = OnceLock::new();

pub fn register() {
    // SAFETY: a backend has one thread.
    EARLIER_HOOK.get_or_init(|| unsafe {
        (&raw mut pg_sys::set_rel_pathlist_hook).replace(Some(amend_paths))
    });
}

#[pg_guard]
unsafe extern "C-unwind" fn amend_paths(
    root: *mut pg_sys::PlannerInfo,
    relation: *mut pg_sys::RelOptInfo,
    number: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    // SAFETY: the planner passes a relation whose paths have been made.
    unsafe {
        if let Some(&Some(earlier)) = EARLIER_HOOK.get() {
            pg_sys::ffi::pg_guard_ffi_boundary(|| earlier(root, relation, number, entry));
        }
        limit::add_to_paths(&*root, &*relation, &*entry);
        count::add_path(&*root, &mut *relation);
    }
}

/// The query that `node` is, if it is a constant and well formed.
///
/// # Safety
/// `node` is an expression of the type `tillitequery`.
unsafe fn constant_query(node: *mut pg_sys::Node) -> Option<QueryValue> {
    // SAFETY: see above.
    unsafe {
        let constant = downcast::<pg_sys::Const>(node, NodeTag::T_Const)?;
        if constant.constisnull {
            return None;
        }
        QueryValue::parse(&text(constant.constvalue)).ok()
    }
}
