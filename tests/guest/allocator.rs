//! An allocator that refuses a thread more than its budget, as `ulimit -d` refuses a process.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static FREE_BYTES: Cell<isize> = const { Cell::new(UNLIMITED) };
}

const UNLIMITED: isize = isize::MAX / 2;

/// Runs `work` with `budget_bytes` to allocate. If an ordinary allocation exceeds that, the process
/// aborts.
pub fn with_budget<T>(budget_bytes: usize, work: impl FnOnce() -> T) -> T {
    FREE_BYTES.set(budget_bytes as isize);
    let outcome = work();
    FREE_BYTES.set(UNLIMITED);
    outcome
}

/// Says whether the budget allows it. A negative amount gives memory back.
fn take(bytes: isize) -> bool {
    let left = FREE_BYTES.get() - bytes;
    let is_allowed = left >= 0 || std::thread::panicking();
    if is_allowed {
        FREE_BYTES.set(left);
    }
    is_allowed
}

struct Budgeted;

#[global_allocator]
static ALLOCATOR: Budgeted = Budgeted;

// SAFETY: each call is passed on to the system's allocator as it is, or refused with a null
// pointer.
unsafe impl GlobalAlloc for Budgeted {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if take(layout.size() as isize) {
            unsafe { System.alloc(layout) }
        } else {
            std::ptr::null_mut()
        }
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        if take(new_size as isize - layout.size() as isize) {
            unsafe { System.realloc(old, layout, new_size) }
        } else {
            std::ptr::null_mut()
        }
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        take(-(layout.size() as isize));
        unsafe { System.dealloc(old, layout) }
    }
}
