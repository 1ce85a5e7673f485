//! Wrappers around PostgreSQL's C interface. This file has the helpers for tuple ids, lists and
//! nodes.

pub mod buffers;
pub mod call;
pub mod catalog;
pub mod fdw;
pub mod locks;
pub mod open_relation;
pub mod options;
pub mod text;
pub mod visibility;

use pgrx::pg_sys::{self, ItemPointerData, List, NodeTag};

/// Lets a `static` hold one of PostgreSQL's tables of methods, which contain raw pointers.
pub struct MethodTable<T>(pub T);

// SAFETY: a backend has one thread.
unsafe impl<T> Sync for MethodTable<T> {}

/// Raises an error if the statement has been cancelled.
#[inline]
pub fn check_for_interrupts() {
    pgrx::check_for_interrupts!();
}

/// A row's key in the index, which is its tuple id: the 32-bit block number, and then the 16-bit
/// offset number. So key order is the heap's order.
pub fn key_of(tid: ItemPointerData) -> i64 {
    (i64::from(tid.ip_blkid.bi_hi) << 32)
        | (i64::from(tid.ip_blkid.bi_lo) << 16)
        | i64::from(tid.ip_posid)
}

/// The heap block of the row with `key`.
pub fn block_of(key: i64) -> u32 {
    (key >> 16) as u32
}

/// The inverse of [`key_of`].
pub fn tid_of(key: i64) -> ItemPointerData {
    let ip_blkid = pg_sys::BlockIdData {
        bi_hi: (key >> 32) as u16,
        bi_lo: (key >> 16) as u16,
    };
    ItemPointerData {
        ip_blkid,
        ip_posid: key as u16,
    }
}

/// # Safety
/// `list` is null or a list, which outlives the slice.
pub unsafe fn cells<'a>(list: *const List) -> &'a [pg_sys::ListCell] {
    // SAFETY: see above.
    unsafe {
        list.as_ref().map_or(&[], |list| {
            std::slice::from_raw_parts(list.elements, list.length as usize)
        })
    }
}

/// # Safety
/// `list` is null or a list of pointers to `T`.
pub unsafe fn items<T>(list: *const List) -> impl Iterator<Item = *mut T> {
    // SAFETY: see above.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

pub fn list_of(items: impl IntoIterator<Item = *mut pg_sys::Node>) -> *mut List {
    // The empty list is null.
    let mut list = std::ptr::null_mut();
    for item in items {
        // SAFETY: a list only stores the pointers.
        list = unsafe { pg_sys::lappend(list, item.cast()) };
    }
    list
}

/// `node`, if it is of the kind that has `tag`.
///
/// # Safety
/// `node` is null or a node that outlives the reference, and `T` is the structure of that kind.
pub unsafe fn downcast<'a, T>(node: *mut pg_sys::Node, tag: NodeTag) -> Option<&'a mut T> {
    // SAFETY: see above.
    unsafe {
        if node.is_null() || (*node).type_ != tag {
            return None;
        }
        Some(&mut *node.cast())
    }
}

/// `node` without any binary-compatible casts around it, such as from `varchar` to `text`.
///
/// # Safety
/// `node` is an expression.
pub unsafe fn strip_relabeling(mut node: *mut pg_sys::Node) -> *mut pg_sys::Node {
    // SAFETY: see above.
    while let Some(cast) = unsafe { downcast::<pg_sys::RelabelType>(node, NodeTag::T_RelabelType) }
    {
        node = cast.arg.cast();
    }
    node
}

/// Allocates a zeroed node in the current memory context.
pub fn new_node<T>(tag: NodeTag) -> *mut T {
    // SAFETY: every node starts with its tag.
    unsafe {
        let node = pg_sys::palloc0(size_of::<T>().max(size_of::<NodeTag>()));
        node.cast::<NodeTag>().write(tag);
        node.cast()
    }
}
