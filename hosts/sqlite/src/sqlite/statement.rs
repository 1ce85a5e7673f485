//! A connection, and the statements that we run on it.

use std::ffi::{CStr, CString, c_int};
use std::marker::PhantomData;
use std::ptr::null_mut;

use super::api::{Api, Raw, TRANSIENT, UTF8};
use super::{Value, count};
use crate::error::{Error, Result, code};

const ROW: c_int = 100;
const DONE: c_int = 101;
const PREPARE_PERSISTENT: u32 = 1;
/// In place of a length, this means that the text ends at its null character.
const UNTIL_NULL: c_int = -1;
const CONFLICT_IGNORE: c_int = 2;
const CONFLICT_REPLACE: c_int = 5;

/// A statement's ON CONFLICT mode: what to do if the new rowid is already in use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Conflict {
    Ignore,
    Replace,
    /// ABORT, which is the default, FAIL or ROLLBACK. SQLite handles the differences.
    Refuse,
}

#[derive(Clone, Copy)]
pub(crate) struct Db {
    pub(super) api: Api,
    pub(super) raw: Raw,
}

pub(super) fn c_string(sql: &str) -> Result<CString> {
    CString::new(sql).map_err(|_| Error::refusal("a name has a null character"))
}

impl Db {
    /// Turns the result code of a call on this connection into a `Result`.
    pub(super) fn check(self, outcome: c_int) -> Result<()> {
        if outcome == code::OK {
            Ok(())
        } else {
            Err(self.failure(outcome))
        }
    }

    #[cold]
    fn failure(self, outcome: c_int) -> Error {
        // SAFETY: the connection is open.
        let extended = unsafe { self.api.extended_errcode(self.raw) };
        // SAFETY: the connection is open, and the message stays valid until the next call.
        let message = unsafe { CStr::from_ptr(self.api.errmsg(self.raw)) };
        // The connection's extended code is more precise, but only if it is for this failure.
        let is_same_failure = code::primary(extended) == code::primary(outcome);
        let code = if is_same_failure { extended } else { outcome };
        Error::new(code, message.to_string_lossy())
    }

    pub fn execute(self, sql: &str) -> Result<()> {
        let sql = c_string(sql)?;
        // SAFETY: the connection is open.
        self.check(unsafe {
            self.api
                .exec(self.raw, sql.as_ptr(), null_mut(), null_mut(), null_mut())
        })
    }

    pub fn prepare(self, sql: &str) -> Result<Statement> {
        let sql = c_string(sql)?;
        let mut raw = null_mut();
        // SAFETY: the connection is open.
        let outcome = unsafe {
            self.api.prepare_v3(
                self.raw,
                sql.as_ptr(),
                UNTIL_NULL,
                PREPARE_PERSISTENT,
                &mut raw,
                null_mut(),
            )
        };
        self.check(outcome)?;
        Ok(Statement { db: self, raw })
    }

    fn last_insert_rowid(self) -> i64 {
        // SAFETY: the connection is open.
        unsafe { self.api.last_insert_rowid(self.raw) }
    }

    /// Does `work`, whose inserts the user must not see in `last_insert_rowid()`.
    pub fn keeping_last_insert_rowid<T>(self, work: impl FnOnce() -> T) -> T {
        let rowid = self.last_insert_rowid();
        let outcome = work();
        // SAFETY: the connection is open.
        unsafe { self.api.set_last_insert_rowid(self.raw, rowid) };
        outcome
    }

    /// The conflict clause of the statement that is writing to a virtual table. Call this before
    /// running any other statement.
    pub fn on_conflict(self) -> Conflict {
        // SAFETY: the connection is open.
        match unsafe { self.api.vtab_on_conflict(self.raw) } {
            CONFLICT_IGNORE => Conflict::Ignore,
            CONFLICT_REPLACE => Conflict::Replace,
            _ => Conflict::Refuse,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Parameter<'a> {
    Integer(i64),
    Text(&'a str),
    Blob(&'a [u8]),
    Value(Value<'a>),
}

pub(crate) struct Statement {
    pub(super) db: Db,
    pub(super) raw: Raw,
}

impl Statement {
    pub fn bind<'a>(&mut self, parameters: impl IntoIterator<Item = Parameter<'a>>) -> Result<()> {
        let api = self.db.api;
        let raw = self.raw;
        for (place, parameter) in (1..).zip(parameters) {
            // SAFETY: the statement lives, and SQLite copies what it is given.
            self.db.check(unsafe {
                match parameter {
                    Parameter::Integer(number) => api.bind_int64(raw, place, number),
                    Parameter::Text(text) => api.bind_text64(
                        raw,
                        place,
                        text.as_ptr(),
                        text.len() as u64,
                        TRANSIENT,
                        UTF8,
                    ),
                    Parameter::Blob(blob) => {
                        api.bind_blob64(raw, place, blob.as_ptr(), blob.len() as u64, TRANSIENT)
                    }
                    Parameter::Value(value) => api.bind_value(raw, place, value.raw),
                }
            })?;
        }
        Ok(())
    }

    /// Returns whether there is a row.
    pub fn step(&mut self) -> Result<bool> {
        // SAFETY: the statement lives.
        match unsafe { self.db.api.step(self.raw) } {
            ROW => Ok(true),
            DONE => Ok(false),
            failure => Err(self.db.failure(failure)),
        }
    }

    pub fn column_count(&self) -> usize {
        // SAFETY: the statement lives.
        count(unsafe { self.db.api.column_count(self.raw) })
    }

    /// NULL if there is no such column, or no row.
    pub fn column(&self, index: usize) -> Value<'_> {
        // SAFETY: the statement lives, and cannot move on while the value is borrowed.
        let raw = unsafe { self.db.api.column_value(self.raw, index as c_int) };
        Value {
            api: self.db.api,
            raw,
            life: PhantomData,
        }
    }

    /// Releases the statement's locks, and clears its parameters.
    pub fn reset(&mut self) {
        // SAFETY: the statement lives. Any error has been reported by `step`.
        unsafe {
            self.db.api.reset(self.raw);
            self.db.api.clear_bindings(self.raw);
        }
    }
}

impl Drop for Statement {
    fn drop(&mut self) {
        // SAFETY: the statement lives, and is not used again.
        unsafe { self.db.api.finalize(self.raw) };
    }
}
