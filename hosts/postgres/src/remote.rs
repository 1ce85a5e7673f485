//! Asks remote servers for their statistics, all at once.
//!
//! postgres_fdw has no way to call a remote function, but its library exports what it connects
//! with. Going through that shares the query's own connection, remote transaction and user mapping,
//! and its cleaning up after an error.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Oid};

use crate::pg::text::{from_server, to_server};
use crate::pg::{catalog, items};
use crate::query::QueryValue;

type Connection = *mut c_void;
type Outcome = *mut c_void;
const TUPLES_OK: c_int = 2;

/// Calls a function of postgres_fdw, or of the libpq that it links.
macro_rules! fdw {
    ($name:literal($($argument:expr => $type:ty),*) -> $result:ty) => {{
        let found = pg_sys::load_external_function(c"$libdir/postgres_fdw".as_ptr(), $name.as_ptr(), true, null_mut());
        let function = std::mem::transmute::<*mut c_void, unsafe extern "C-unwind" fn($($type),*) -> $result>(found);
        pg_guard_ffi_boundary(|| function($($argument),*))
    }};
}

/// # Safety
/// `options` is a list of `DefElem`s.
unsafe fn option<'a>(options: *mut pg_sys::List, name: &CStr) -> Option<&'a CStr> {
    // SAFETY: see above.
    unsafe {
        let found = items::<pg_sys::DefElem>(options)
            .find(|&option| CStr::from_ptr((*option).defname) == name)?;
        Some(CStr::from_ptr(pg_sys::defGetString(found)))
    }
}

/// Whether a foreign table is one of postgres_fdw, on a server that is declared to have Tillite.
pub fn is_remote(table: Oid) -> bool {
    // SAFETY: these raise an error in place of giving null.
    unsafe {
        let server = pg_sys::GetForeignServer((*pg_sys::GetForeignTable(table)).serverid);
        let handler = (*pg_sys::GetForeignDataWrapper((*server).fdwid)).fdwhandler;
        let extensions = option((*server).options, c"extensions")
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        catalog::function_name(handler) == "postgres_fdw_handler"
            && extensions
                .split(',')
                .any(|name| name.trim_matches([' ', '"']) == "tillite")
    }
}

/// As postgres_fdw does, this takes the extension to be in the same schema there.
fn request(query: &QueryValue, table: Oid, column: i16) -> CString {
    // SAFETY: the table is foreign and locked, and each string ends in a null.
    unsafe {
        let options = (*pg_sys::GetForeignTable(table)).options;
        let schema = option(options, c"schema_name").map_or(
            pg_sys::get_namespace_name(pg_sys::get_rel_namespace(table)).cast_const(),
            CStr::as_ptr,
        );
        let name = option(options, c"table_name")
            .map_or(pg_sys::get_rel_name(table).cast_const(), CStr::as_ptr);
        let own_name = catalog::column_name(table, column);
        let column = option(
            pg_sys::GetForeignColumnOptions(table, column),
            c"column_name",
        )
        .unwrap_or(&own_name);
        let home = pg_sys::get_namespace_name(catalog::own_schema());
        let text = CString::new(to_server(&query.to_string())).unwrap_or_default();
        let literal =
            |text: *const c_char| CStr::from_ptr(pg_sys::quote_literal_cstr(text)).to_bytes();
        let function = CStr::from_ptr(pg_sys::quote_qualified_identifier(
            home,
            c"tillite_statistics".as_ptr(),
        ))
        .to_bytes();
        let arguments = [
            text.as_ptr(),
            pg_sys::quote_qualified_identifier(schema, name),
            column.as_ptr(),
        ]
        .map(literal);
        CString::new(
            [
                b"SELECT ",
                function,
                b"(",
                &arguments.join(&b", "[..]),
                b")",
            ]
            .concat(),
        )
        .unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Requests {
    pending: Vec<(Connection, CString)>,
    answers: Vec<String>,
}

impl Requests {
    pub fn send(query: &QueryValue, columns: &[(Oid, i16)], user: Oid) -> Self {
        let connect = |&(table, column): &(Oid, i16)| {
            // SAFETY: this is the function's signature in PostgreSQL 15.
            let connection = unsafe {
                let user = if user == Oid::INVALID {
                    pg_sys::GetUserId()
                } else {
                    user
                };
                let mapping =
                    pg_sys::GetUserMapping(user, (*pg_sys::GetForeignTable(table)).serverid);
                fdw!(c"GetConnection"(mapping => *mut pg_sys::UserMapping, false => bool, null_mut() => *mut c_void) -> Connection)
            };
            (connection, request(query, table, column))
        };
        let (all, mut requests) = (
            Vec::from_iter(
                columns
                    .iter()
                    .filter(|(table, _)| is_remote(*table))
                    .map(connect),
            ),
            Self::default(),
        );
        for (connection, sql) in all {
            if let Some(earlier) = requests
                .pending
                .iter()
                .position(|(other, _)| *other == connection)
            {
                let (_, earlier) = requests.pending.swap_remove(earlier);
                requests.answers.push(receive(connection, &earlier));
            }
            // SAFETY: the connection is open and idle.
            if unsafe {
                fdw!(c"PQsendQuery"(connection => Connection, sql.as_ptr() => *const c_char) -> c_int)
            } == 0
            {
                fail(null_mut(), connection, &sql);
            }
            requests.pending.push((connection, sql));
        }
        requests
    }

    pub fn answers(mut self) -> Vec<String> {
        self.answers.extend(
            self.pending
                .iter()
                .map(|(connection, sql)| receive(*connection, sql)),
        );
        self.answers
    }
}

fn fail(outcome: Outcome, connection: Connection, sql: &CStr) {
    // SAFETY: it frees the outcome, and raises its error.
    unsafe {
        fdw!(c"pgfdw_report_error"(
            pg_sys::PGERROR as c_int => c_int, outcome => Outcome, connection => Connection, true => bool, sql.as_ptr() => *const c_char
        ) -> ())
    }
}

fn receive(connection: Connection, sql: &CStr) -> String {
    // SAFETY: the connection has been sent `sql`, and libpq gives null for a cell that is not
    // there.
    unsafe {
        let outcome = fdw!(c"pgfdw_get_result"(connection => Connection, sql.as_ptr() => *const c_char) -> Outcome);
        if fdw!(c"PQresultStatus"(outcome => Outcome) -> c_int) != TUPLES_OK {
            fail(outcome, connection, sql);
        }
        let cell = fdw!(c"PQgetvalue"(outcome => Outcome, 0 => c_int, 0 => c_int) -> *const c_char);
        let answer = if cell.is_null() {
            Vec::new()
        } else {
            CStr::from_ptr(cell).to_bytes().to_vec()
        };
        fdw!(c"PQclear"(outcome => Outcome) -> ());
        from_server(&answer).into_owned()
    }
}
