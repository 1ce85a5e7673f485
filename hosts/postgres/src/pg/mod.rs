//! Safe ways into PostgreSQL.

pub mod buffers;
pub mod call;
pub mod catalog;
pub mod options;
pub mod text;
pub mod visibility;

use pgrx::pg_sys::{self, ItemPointerData, List, NodeTag};

/// A table of methods, for a `static`.
pub struct Shared<T>(pub T);

// SAFETY: a backend has one thread.
unsafe impl<T> Sync for Shared<T> {}

#[inline]
pub fn check_for_interrupts() {
    pgrx::check_for_interrupts!();
}

/// A row's key in the index.
pub fn key_of(row: ItemPointerData) -> i64 {
    i64::from(row.ip_blkid.bi_hi) << 32
        | i64::from(row.ip_blkid.bi_lo) << 16
        | i64::from(row.ip_posid)
}

pub fn row_of(key: i64) -> ItemPointerData {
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
    // SAFETY: a list only keeps the pointers.
    items
        .into_iter()
        .fold(std::ptr::null_mut(), |list, item| unsafe {
            pg_sys::lappend(list, item.cast())
        })
}

/// `node`, if it is of the kind that has `tag`.
///
/// # Safety
/// `node` is null or a node that outlives the reference, and `T` is the structure of that kind.
pub unsafe fn downcast<'a, T>(node: *mut pg_sys::Node, tag: NodeTag) -> Option<&'a mut T> {
    // SAFETY: see above.
    unsafe {
        node.as_ref()
            .filter(|node| node.type_ == tag)
            .map(|_| &mut *node.cast())
    }
}

/// A node with nothing set, in the current memory context.
pub fn new_node<T>(tag: NodeTag) -> *mut T {
    // SAFETY: every node starts with its tag.
    unsafe {
        let node = pg_sys::palloc0(size_of::<T>().max(size_of::<NodeTag>()));
        node.cast::<NodeTag>().write(tag);
        node.cast()
    }
}
