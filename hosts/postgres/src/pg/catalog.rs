//! Lookups in the system catalogs: relations, columns, functions and privileges.

use std::ffi::{CStr, CString, c_int};

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Oid};

use super::cells;

pub(super) const ACCESS_SHARE: c_int = pg_sys::AccessShareLock as c_int;
/// The values of `missing_ok`, which many of PostgreSQL's lookups take.
const MISSING_OK: bool = true;
const MUST_EXIST: bool = false;

#[derive(Clone, Copy)]
pub struct TableColumn {
    pub table: Oid,
    pub number: i16,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RelationKind {
    Index,
    PartitionedIndex,
    Foreign,
    Other,
}

impl RelationKind {
    pub fn of(relation: Oid) -> Self {
        // SAFETY: it returns 0 if there is no such relation.
        match unsafe { pg_sys::get_rel_relkind(relation) } as u8 {
            pg_sys::RELKIND_INDEX => Self::Index,
            pg_sys::RELKIND_PARTITIONED_INDEX => Self::PartitionedIndex,
            pg_sys::RELKIND_FOREIGN_TABLE => Self::Foreign,
            _ => Self::Other,
        }
    }
}

/// A table or index, followed by all its partitions and inheritance children. This locks them.
pub fn with_partitions(relation: Oid) -> Vec<Oid> {
    unsafe extern "C-unwind" {
        fn find_all_inheritors(
            parent: Oid,
            lock: c_int,
            parents: *mut *mut pg_sys::List,
        ) -> *mut pg_sys::List;
    }
    // SAFETY: it returns a list of OIDs.
    unsafe {
        let list = pg_guard_ffi_boundary(|| {
            find_all_inheritors(relation, ACCESS_SHARE, std::ptr::null_mut())
        });
        cells(list).iter().map(|cell| cell.oid_value).collect()
    }
}

pub fn column_name(table: Oid, column: i16) -> CString {
    // SAFETY: the lookup raises an error in place of returning null.
    unsafe { CStr::from_ptr(pg_sys::get_attname(table, column, MUST_EXIST)).into() }
}

/// Returns `None` for a missing column, and for a system column.
pub fn column_number(table: Oid, name: &CStr) -> Option<i16> {
    // SAFETY: it returns 0 if there is no such column.
    let number = unsafe { pg_sys::get_attnum(table, name.as_ptr()) };
    (number > 0).then_some(number)
}

/// Returns an empty string if there is no such function.
pub fn function_name(function: Oid) -> String {
    // SAFETY: it returns a string or null.
    unsafe {
        let name = pg_sys::get_func_name(function);
        if name.is_null() {
            return String::new();
        }
        CStr::from_ptr(name).to_string_lossy().into()
    }
}

/// The OID of our access method. It is invalid in a database without the extension.
pub fn own_method() -> Oid {
    // SAFETY: the name ends with a zero.
    unsafe { pg_sys::get_am_oid(c"tillite".as_ptr(), MISSING_OK) }
}

/// The extension's schema, which is found as the schema of the access method's handler.
pub fn own_schema() -> Oid {
    // SAFETY: a missing access method raises an error, so the cache has the method's row.
    unsafe {
        let method = pg_sys::get_am_oid(c"tillite".as_ptr(), MUST_EXIST);
        let row =
            pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::AMOID as c_int, method.into());
        let handler = (*pg_sys::GETSTRUCT(row).cast::<pg_sys::FormData_pg_am>()).amhandler;
        pg_sys::ReleaseSysCache(row);
        pg_sys::get_func_namespace(handler)
    }
}

/// Whether the user may SELECT from the table, or from `column` if that is given, with no row-level
/// security in effect.
pub fn may_read_all_rows(table: Oid, column: Option<i16>) -> bool {
    use pg_sys::AclResult::ACLCHECK_OK;
    let select = pg_sys::ACL_SELECT as pg_sys::AclMode;
    // SAFETY: these raise an error if the table or the column is missing.
    unsafe {
        let user = pg_sys::GetUserId();
        let may_select = pg_sys::pg_class_aclcheck(table, user, select) == ACLCHECK_OK
            || column.is_some_and(|column| {
                pg_sys::pg_attribute_aclcheck(table, column, user, select) == ACLCHECK_OK
            });
        if !may_select {
            return false;
        }
        let suppresses_errors = true;
        let row_security = pg_sys::check_enable_rls(table, Oid::INVALID, suppresses_errors);
        row_security != pg_sys::CheckEnableRlsResult::RLS_ENABLED as c_int
    }
}
