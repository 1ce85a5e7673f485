//! SQLite's callbacks as closures. Each stays installed until its guard is dropped.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;

use rusqlite::ffi;

use crate::support::Db;

type Callback<'a> = Box<dyn FnMut(c_int) -> bool + 'a>;

pub struct Hook<'a> {
    db: &'a Db,
    callback: *mut Callback<'a>,
    remove: unsafe fn(*mut ffi::sqlite3),
}

impl Db {
    /// Calls `stops` once in so many instructions, and interrupts the statement if it returns true.
    pub fn on_progress<'a>(
        &'a self,
        instructions: c_int,
        mut stops: impl FnMut() -> bool + 'a,
    ) -> Hook<'a> {
        unsafe extern "C" fn call(callback: *mut c_void) -> c_int {
            // SAFETY: the guard keeps the callback alive.
            unsafe { (*callback.cast::<Callback<'_>>())(0).into() }
        }
        unsafe fn remove(db: *mut ffi::sqlite3) {
            // SAFETY: the connection is open.
            unsafe { ffi::sqlite3_progress_handler(db, 0, None, null_mut()) };
        }
        let callback = Box::into_raw(Box::new(Box::new(move |_| stops()) as Callback<'a>));
        // SAFETY: the connection is open.
        unsafe {
            ffi::sqlite3_progress_handler(
                self.0.handle(),
                instructions,
                Some(call),
                callback.cast(),
            )
        };
        Hook {
            db: self,
            callback,
            remove,
        }
    }

    /// Calls `denies` with each action of a statement that is being prepared. Installing it makes
    /// SQLite prepare every statement again.
    pub fn on_authorize<'a>(&'a self, denies: impl FnMut(c_int) -> bool + 'a) -> Hook<'a> {
        type Name = *const c_char;
        unsafe extern "C" fn call(
            callback: *mut c_void,
            action: c_int,
            _: Name,
            _: Name,
            _: Name,
            _: Name,
        ) -> c_int {
            // SAFETY: the guard keeps the callback alive.
            let is_denied = unsafe { (*callback.cast::<Callback<'_>>())(action) };
            if is_denied {
                ffi::SQLITE_DENY
            } else {
                ffi::SQLITE_OK
            }
        }
        unsafe fn remove(db: *mut ffi::sqlite3) {
            // SAFETY: the connection is open.
            unsafe { ffi::sqlite3_set_authorizer(db, None, null_mut()) };
        }
        let callback = Box::into_raw(Box::new(Box::new(denies) as Callback<'a>));
        // SAFETY: the connection is open.
        unsafe { ffi::sqlite3_set_authorizer(self.0.handle(), Some(call), callback.cast()) };
        Hook {
            db: self,
            callback,
            remove,
        }
    }
}

impl Drop for Hook<'_> {
    fn drop(&mut self) {
        // SAFETY: the connection is open, and no longer has the callback when that is freed.
        unsafe {
            (self.remove)(self.db.0.handle());
            drop(Box::from_raw(self.callback));
        }
    }
}
