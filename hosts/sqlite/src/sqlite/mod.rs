//! A safe face on as much of SQLite's extension interface as a virtual table needs. All `unsafe` is
//! in here.
//!
//! Everything starts from a callback of SQLite's, and is kept only in tables and cursors, which
//! SQLite ends before their connection. So a [`Db`] is always open, and its mutex is held by the
//! thread that uses it. Our own SQL can call us back, so callbacks get shared references only.

mod api;
mod callback;
pub(crate) mod entry;
mod function;
mod module;
mod planning;
mod progress;
mod statement;
mod value;
mod virtual_table;

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, Result, code};
pub(crate) use callback::{CALLBACK_FUNCTION, is_callback_forbidden};
pub(crate) use function::{Context, Function};
pub(crate) use planning::{Operator, Planning, ROWID};
pub(crate) use progress::Progress;
pub(crate) use statement::{Conflict, Db, Parameter, Statement};
pub(crate) use value::{Type, Value, Values, legible};
pub(crate) use virtual_table::{Cursor, VirtualTable, WritableTable};

/// Does the work of a callback, which no panic may leave.
#[inline(always)]
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let cause = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref().copied());
        Err(Error::new(
            code::INTERNAL,
            format!("tillite has a bug: {}", cause.unwrap_or("it panicked")),
        ))
    })
}

/// A count that SQLite gives, which is never negative.
fn count(number: c_int) -> usize {
    number.max(0) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let error = guarded::<()>(|| panic!("at row {}", std::hint::black_box(7))).unwrap_err();
        assert_eq!(
            (error.code(), error.message()),
            (code::INTERNAL, "tillite has a bug: at row 7")
        );
    }
}
