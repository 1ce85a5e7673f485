//! Runs a query on a remote server, through postgres_fdw's own connection.
//!
//! postgres_fdw has no way to call a remote function, but its library exports its connection
//! routines. By using them we share the statement's connection, remote transaction and user
//! mapping, and postgres_fdw cleans up after an error.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Oid};

use super::text::from_server;

/// libpq's `PGconn *`, `PGresult *` and `PGRES_TUPLES_OK`.
type RawConnection = *mut c_void;
type RawResult = *mut c_void;
const TUPLES_OK: c_int = 2;

/// Calls a function of postgres_fdw, or of the libpq that it links. Each argument is followed by
/// its C type, and the types must be the function's signature in PostgreSQL 15.
macro_rules! fdw {
    ($name:literal($($argument:expr => $type:ty),*) -> $result:ty) => {{
        let library = c"$libdir/postgres_fdw".as_ptr();
        let address = pg_sys::load_external_function(library, $name.as_ptr(), true, null_mut());
        type Function = unsafe extern "C-unwind" fn($($type),*) -> $result;
        let function = std::mem::transmute::<*mut c_void, Function>(address);
        pg_guard_ffi_boundary(|| function($($argument),*))
    }};
}

/// An open connection, which postgres_fdw owns. It runs one query at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Connection(RawConnection);

impl Connection {
    /// The connection to a foreign table's server, for `user`, or for the current user if `user` is
    /// invalid. The table must belong to postgres_fdw.
    pub fn for_table(table: Oid, user: Oid) -> Self {
        // SAFETY: the lookups raise an error in place of returning null, and the signature is
        // right.
        unsafe {
            let user = if user == Oid::INVALID {
                pg_sys::GetUserId()
            } else {
                user
            };
            let mapping = pg_sys::GetUserMapping(user, (*pg_sys::GetForeignTable(table)).serverid);
            let will_prepare_statements = false;
            Self(fdw!(c"GetConnection"(
                mapping => *mut pg_sys::UserMapping,
                will_prepare_statements => bool,
                null_mut() => *mut c_void
            ) -> RawConnection))
        }
    }

    /// Starts `sql` without waiting for its result. The connection must be idle.
    pub fn send(self, sql: &CStr) {
        // SAFETY: the connection is open and idle.
        let status = unsafe {
            fdw!(c"PQsendQuery"(self.0 => RawConnection, sql.as_ptr() => *const c_char) -> c_int)
        };
        if status == 0 {
            self.raise_error(null_mut(), sql);
        }
    }

    /// Waits for the result of `sql`, which has been sent, and returns the result's first cell.
    pub fn receive(self, sql: &CStr) -> String {
        // SAFETY: the connection has been sent `sql`, and libpq returns null for a missing cell.
        unsafe {
            let result = fdw!(c"pgfdw_get_result"(
                self.0 => RawConnection,
                sql.as_ptr() => *const c_char
            ) -> RawResult);
            let status = fdw!(c"PQresultStatus"(result => RawResult) -> c_int);
            if status != TUPLES_OK {
                self.raise_error(result, sql);
            }
            let cell =
                fdw!(c"PQgetvalue"(result => RawResult, 0 => c_int, 0 => c_int) -> *const c_char);
            // The result is freed before the conversion, which can raise an error.
            let bytes = if cell.is_null() {
                Vec::new()
            } else {
                CStr::from_ptr(cell).to_bytes().to_vec()
            };
            fdw!(c"PQclear"(result => RawResult) -> ());
            from_server(&bytes).into_owned()
        }
    }

    /// Raises the error of `result`, or the connection's error if `result` is null.
    fn raise_error(self, result: RawResult, sql: &CStr) {
        let frees_result = true;
        // SAFETY: the connection is open, and the result is not used again.
        unsafe {
            fdw!(c"pgfdw_report_error"(
                pg_sys::PGERROR as c_int => c_int,
                result => RawResult,
                self.0 => RawConnection,
                frees_result => bool,
                sql.as_ptr() => *const c_char
            ) -> ())
        }
    }
}
