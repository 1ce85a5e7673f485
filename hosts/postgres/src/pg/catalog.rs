//! Tables, their indexes and their privileges.

use std::ffi::{CStr, CString, c_int};

use pgrx::PgSqlErrorCode::{ERRCODE_INSUFFICIENT_PRIVILEGE, ERRCODE_WRONG_OBJECT_TYPE};
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, NodeTag, Oid};

use super::buffers::Relation;
use super::options::analyzer_of;
use super::{cells, downcast, items};
use crate::error::{Error, Result};

const SHARE: c_int = pg_sys::AccessShareLock as c_int;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Index,
    PartitionedIndex,
    Foreign,
    Other,
}

impl Kind {
    pub fn of(relation: Oid) -> Self {
        // SAFETY: it gives 0 for what is not there.
        match unsafe { pg_sys::get_rel_relkind(relation) } as u8 {
            pg_sys::RELKIND_INDEX => Self::Index,
            pg_sys::RELKIND_PARTITIONED_INDEX => Self::PartitionedIndex,
            pg_sys::RELKIND_FOREIGN_TABLE => Self::Foreign,
            _ => Self::Other,
        }
    }
}

/// What an index is on. In an expression, the table has the number 1.
#[derive(Clone, Copy)]
pub enum Key {
    Column(i16),
    Expression(*mut pg_sys::Node),
}

/// `node` without a cast such as that from `varchar` to `text`.
///
/// # Safety
/// `node` is an expression.
pub unsafe fn unlabelled(mut node: *mut pg_sys::Node) -> *mut pg_sys::Node {
    // SAFETY: see above.
    while let Some(cast) = unsafe { downcast::<pg_sys::RelabelType>(node, NodeTag::T_RelabelType) }
    {
        node = cast.arg.cast();
    }
    node
}

/// A relation that we have opened. Its lock stays until the transaction ends.
pub struct Opened(pg_sys::Relation);

impl Opened {
    pub fn table(table: Oid) -> Result<Self> {
        // SAFETY: it gives null for what is not there.
        let opened = unsafe { pg_sys::try_relation_open(table, SHARE) };
        let missing = || {
            Error::new(
                ERRCODE_WRONG_OBJECT_TYPE,
                format_args!("there is no relation {}", table.to_u32()),
            )
        };
        (!opened.is_null())
            .then(|| Self(opened))
            .ok_or_else(missing)
    }

    /// Its table must have been locked.
    pub fn index(index: Oid) -> Self {
        // SAFETY: it raises an error for what is not an index.
        Self(unsafe { pg_sys::index_open(index, SHARE) })
    }

    /// A finished index of ours that has pages, and whose table the user may read.
    pub fn own_index(index: Oid) -> Result<Self> {
        let wrong = || {
            Error::new(
                ERRCODE_WRONG_OBJECT_TYPE,
                "that is not a valid tillite index, or it is a partitioned one",
            )
        };
        (Kind::of(index) == Kind::Index)
            .then_some(())
            .ok_or_else(wrong)?;
        // SAFETY: it raises an error for what is not an index.
        let table = unsafe { pg_sys::IndexGetRelation(index, false) };
        let name = Self::table(table)?.relation().name();
        if !may_read_all(table, None) {
            return Err(Error::new(
                ERRCODE_INSUFFICIENT_PRIVILEGE,
                format_args!("permission denied for table {name}"),
            ));
        }
        Some(Self::index(index))
            .filter(Self::is_ours)
            .ok_or_else(wrong)
    }

    pub fn relation(&self) -> Relation {
        // SAFETY: callers use it only while this lives.
        unsafe { Relation::new(self.0) }
    }

    pub fn oid(&self) -> Oid {
        self.relation().raw().rd_id
    }

    pub fn kind(&self) -> Kind {
        Kind::of(self.oid())
    }

    pub fn rows(&self) -> f64 {
        // SAFETY: an open relation has its row of pg_class.
        unsafe { (*(*self.0).rd_rel).reltuples.into() }
    }

    fn is_ours(&self) -> bool {
        // SAFETY: an open index has its rows of pg_class and pg_index.
        unsafe { (*(*self.0).rd_rel).relam == own_method() && (*(*self.0).rd_index).indisvalid }
    }

    fn is_on(&self, key: Key) -> bool {
        // SAFETY: our indexes have one key.
        unsafe {
            match key {
                Key::Column(column) => (*(*self.0).rd_index).indkey.values.as_slice(1) == [column],
                Key::Expression(wanted) => items(pg_sys::RelationGetIndexExpressions(self.0))
                    .any(|own| pg_sys::equal(unlabelled(own).cast(), wanted.cast())),
            }
        }
    }

    /// The index that speaks for `key` of this table: the oldest, with partial ones last.
    pub fn index_on(&self, key: Key, analyzer: Option<&str>) -> Option<Self> {
        // SAFETY: the table is open, and the list is one of its indexes' numbers.
        let all = unsafe {
            cells(pg_sys::RelationGetIndexList(self.0))
                .iter()
                .map(|cell| Self::index(cell.oid_value))
        };
        let suits = |index: &Self| {
            index.is_ours()
                && index.is_on(key)
                && analyzer.is_none_or(|wanted| analyzer_of(index.relation()) == wanted)
        };
        // SAFETY: the index is open.
        all.filter(suits)
            .min_by_key(|index| !unsafe { pg_sys::RelationGetIndexPredicate(index.0) }.is_null())
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: it is open.
            unsafe { pg_sys::relation_close(self.0, pg_sys::NoLock as c_int) }
        }
    }
}

/// A table or index and all its partitions, which are locked.
pub fn family(relation: Oid) -> Vec<Oid> {
    unsafe extern "C-unwind" {
        fn find_all_inheritors(
            parent: Oid,
            lock: c_int,
            parents: *mut *mut pg_sys::List,
        ) -> *mut pg_sys::List;
    }
    // SAFETY: it gives a list of numbers.
    unsafe {
        let list =
            pg_guard_ffi_boundary(|| find_all_inheritors(relation, SHARE, std::ptr::null_mut()));
        cells(list).iter().map(|cell| cell.oid_value).collect()
    }
}

pub fn column_name(table: Oid, column: i16) -> CString {
    // SAFETY: it raises an error in place of giving null.
    unsafe { CStr::from_ptr(pg_sys::get_attname(table, column, false)).into() }
}

pub fn column_number(table: Oid, name: &CStr) -> Option<i16> {
    // SAFETY: it gives 0 for what is not there.
    Some(unsafe { pg_sys::get_attnum(table, name.as_ptr()) }).filter(|&number| number > 0)
}

/// Empty for what is not there.
pub fn function_name(function: Oid) -> String {
    // SAFETY: it gives a string or null.
    unsafe {
        pg_sys::get_func_name(function)
            .as_ref()
            .map_or_else(String::new, |name| {
                CStr::from_ptr(name).to_string_lossy().into()
            })
    }
}

/// The access method. That is invalid in a database without the extension.
pub fn own_method() -> Oid {
    // SAFETY: the name ends with a zero.
    unsafe { pg_sys::get_am_oid(c"tillite".as_ptr(), true) }
}

/// The schema of the extension, which is that of its access method's function.
pub fn own_schema() -> Oid {
    // SAFETY: the access method is there, or else that is an error, and so the cache has its row.
    unsafe {
        let method = pg_sys::get_am_oid(c"tillite".as_ptr(), false);
        let row =
            pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::AMOID as c_int, method.into());
        let handler = (*pg_sys::GETSTRUCT(row).cast::<pg_sys::FormData_pg_am>()).amhandler;
        pg_sys::ReleaseSysCache(row);
        pg_sys::get_func_namespace(handler)
    }
}

/// Whether the user may read the table, or one column of it, in every row.
pub fn may_read_all(table: Oid, column: Option<i16>) -> bool {
    use pg_sys::AclResult::ACLCHECK_OK;
    // SAFETY: these raise an error for what is not there.
    unsafe {
        let (user, select) = (pg_sys::GetUserId(), pg_sys::ACL_SELECT as pg_sys::AclMode);
        let may_select = pg_sys::pg_class_aclcheck(table, user, select) == ACLCHECK_OK
            || column.is_some_and(|column| {
                pg_sys::pg_attribute_aclcheck(table, column, user, select) == ACLCHECK_OK
            });
        may_select
            && pg_sys::check_enable_rls(table, Oid::INVALID, true)
                != pg_sys::CheckEnableRlsResult::RLS_ENABLED as c_int
    }
}
