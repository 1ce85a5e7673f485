//! Runs a closure of ours from inside a statement, so that the statement's journal covers what the
//! closure writes.
//!
//! SQLite allows no SAVEPOINT while the user's write is running, so this is the only way to undo
//! several writes.

use std::ffi::CStr;

use super::api::Raw;
use super::function::DIRECT_ONLY;
use super::{Context, Db, Statement, Values};
use crate::error::{Error, Result};

/// The SQL function that calls the closure which is bound to its argument. It returns NULL.
pub(crate) const CALLBACK_FUNCTION: &CStr = c"tillite_callback";
const POINTER_TAG: &CStr = c"tillite callback";

/// Returns whether it succeeded.
type Callback<'a> = &'a mut dyn FnMut() -> bool;

fn call(_: &Context, values: Values<'_>) -> Result<()> {
    let value = values.get(0);
    // SAFETY: SQL cannot make a tagged pointer. `run_calling` binds this pointer only while the
    // closure lives.
    let callback = unsafe {
        value
            .api
            .value_pointer(value.raw, POINTER_TAG.as_ptr())
            .cast::<Callback<'_>>()
            .as_mut()
    };
    let callback =
        callback.ok_or_else(|| Error::refusal("tillite_callback() is for Tillite's own use"))?;
    let has_succeeded = callback();
    if has_succeeded {
        Ok(())
    } else {
        Err(Error::refusal("the write has failed"))
    }
}

/// Whether an authorizer has denied or ignored the function. SQLite has no result code for
/// that, but its message names the function.
pub(crate) fn is_callback_forbidden(error: &Error) -> bool {
    error
        .to_string()
        .contains(&*CALLBACK_FUNCTION.to_string_lossy())
}

impl Db {
    pub fn add_callback_function(self) -> Result<()> {
        self.add_function_with_flags(CALLBACK_FUNCTION, 1, DIRECT_ONLY, call)
    }
}

impl Statement {
    /// Runs this statement, which must pass its only parameter to [`CALLBACK_FUNCTION`], once. If
    /// `work` fails, the statement fails too. `work` is left in place if it was never called.
    pub fn run_calling<T>(&mut self, work: &mut Option<impl FnOnce() -> Result<T>>) -> Result<T> {
        let mut outcome = None;
        let mut callback: Callback<'_> = &mut || {
            outcome = work.take().map(|work| work());
            matches!(outcome, Some(Ok(_)))
        };
        let pointer: Raw = (&raw mut callback).cast();
        // SAFETY: the statement lives, and the reset below unbinds the pointer.
        let bound = unsafe {
            self.db
                .api
                .bind_pointer(self.raw, 1, pointer, POINTER_TAG.as_ptr(), None)
        };
        let stepped = self.db.check(bound).and_then(|()| self.step());
        self.reset();
        // The error from `work` comes first. The statement's error would only say that it failed.
        match (outcome, stepped) {
            (Some(Err(error)), _) | (_, Err(error)) => Err(error),
            (Some(Ok(value)), Ok(_)) => Ok(value),
            (None, Ok(_)) => Err(Error::refusal(
                "an authorizer has made SQLite skip tillite_callback()",
            )),
        }
    }
}
