//! Safe bindings to the part of SQLite's extension interface that a virtual table needs. All of
//! the crate's `unsafe` is in this module.
//!
//! All our code runs inside SQLite's callbacks, and keeps its state only in tables and cursors,
//! which SQLite destroys before their connection. So a [`Db`] is always open, and the thread that
//! uses it holds its mutex. Our own SQL can call us back, so callbacks get shared references only.

mod api;
mod callback;
pub(crate) mod entry;
mod function;
mod module;
mod planning;
mod progress;
mod statement;
mod table_methods;
mod value;
mod virtual_table;

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, Result, code};
pub(crate) use callback::{CALLBACK_FUNCTION, is_callback_forbidden};
pub(crate) use function::{Context, Function};
pub(crate) use planning::{Constraint, Operator, Planning, ROWID, Recheck, SortTerm};
pub(crate) use progress::Progress;
pub(crate) use statement::{Conflict, Db, Parameter, Statement};
pub(crate) use value::{Type, Value, Values, to_utf8_lossy};
pub(crate) use virtual_table::{Cursor, TableArguments, VirtualTable, WritableTable};

/// Runs `work`, and turns a panic into an error. A panic must not unwind into SQLite.
#[inline(always)]
fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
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

/// Converts a count from SQLite, which is never negative.
fn count(number: c_int) -> usize {
    number.max(0) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let error = catch_panic::<()>(|| panic!("at row {}", std::hint::black_box(7))).unwrap_err();
        assert_eq!(
            (error.code(), error.message()),
            (code::INTERNAL, "tillite has a bug: at row 7")
        );
    }
}
