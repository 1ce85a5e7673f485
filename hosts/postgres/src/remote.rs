//! Asks remote servers for their statistics. All requests are sent before the answers are awaited,
//! so the servers work in parallel.

use std::ffi::{CStr, CString, c_char};

use pgrx::pg_sys::{self, Oid};

use crate::pg::catalog::{self, TableColumn};
use crate::pg::fdw::Connection;
use crate::pg::items;
use crate::pg::text::to_server;
use crate::query::QueryValue;

/// The value of the option `name` of a foreign server, table or column.
///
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

/// Whether a foreign table belongs to postgres_fdw, on a server that is declared to have Tillite.
pub fn is_remote(table: Oid) -> bool {
    // SAFETY: the lookups raise an error in place of returning null.
    unsafe {
        let server = pg_sys::GetForeignServer((*pg_sys::GetForeignTable(table)).serverid);
        let handler = (*pg_sys::GetForeignDataWrapper((*server).fdwid)).fdwhandler;
        let extensions = option((*server).options, c"extensions")
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        let has_tillite = extensions
            .split(',')
            .any(|name| name.trim_matches([' ', '"']) == "tillite");
        catalog::function_name(handler) == "postgres_fdw_handler" && has_tillite
    }
}

/// A foreign table's name on its server, qualified and quoted.
fn remote_table_name(table: Oid) -> *const c_char {
    // SAFETY: the table is foreign and locked, and each string ends in a null.
    unsafe {
        let options = (*pg_sys::GetForeignTable(table)).options;
        let schema = match option(options, c"schema_name") {
            Some(schema) => schema.as_ptr(),
            None => pg_sys::get_namespace_name(pg_sys::get_rel_namespace(table)).cast_const(),
        };
        let name = match option(options, c"table_name") {
            Some(name) => name.as_ptr(),
            None => pg_sys::get_rel_name(table).cast_const(),
        };
        pg_sys::quote_qualified_identifier(schema, name)
    }
}

/// A foreign column's name on its server.
fn remote_column_name(column: TableColumn) -> CString {
    // SAFETY: the table is foreign and locked, and the result is a list of options.
    let configured = unsafe {
        let options = pg_sys::GetForeignColumnOptions(column.table, column.number);
        option(options, c"column_name")
    };
    match configured {
        Some(name) => name.into(),
        None => catalog::column_name(column.table, column.number),
    }
}

/// The remote call of `tillite_statistics`. As postgres_fdw does, this assumes that the extension
/// is in the same schema on the remote server.
fn statistics_sql(query: &QueryValue, column: TableColumn) -> CString {
    let table_name = remote_table_name(column.table);
    let column_name = remote_column_name(column);
    let query_text = CString::new(to_server(&query.to_string())).unwrap_or_default();
    // SAFETY: each string ends in a null.
    unsafe {
        let schema = pg_sys::get_namespace_name(catalog::own_schema());
        let function = pg_sys::quote_qualified_identifier(schema, c"tillite_statistics".as_ptr());
        let function = CStr::from_ptr(function).to_bytes();
        let arguments = [query_text.as_ptr(), table_name, column_name.as_ptr()]
            .map(|text| CStr::from_ptr(pg_sys::quote_literal_cstr(text)).to_bytes())
            .join(&b", "[..]);
        let sql = [b"SELECT ", function, b"(", &arguments, b")"].concat();
        CString::new(sql).unwrap_or_default()
    }
}

struct Request {
    connection: Connection,
    sql: CString,
}

impl Request {
    fn receive(&self) -> String {
        self.connection.receive(&self.sql)
    }
}

#[derive(Default)]
pub struct Requests {
    /// The requests that have been sent. There is at most one for each connection.
    pending: Vec<Request>,
    answers: Vec<String>,
}

impl Requests {
    /// Requests the statistics for those of the foreign `columns` that are [remote](is_remote).
    pub fn send(query: &QueryValue, columns: &[TableColumn], user: Oid) -> Self {
        // Get all connections first, because getting a connection can run a command on it.
        let mut unsent = Vec::new();
        for &column in columns {
            if is_remote(column.table) {
                unsent.push(Request {
                    connection: Connection::for_table(column.table, user),
                    sql: statistics_sql(query, column),
                });
            }
        }
        let mut requests = Self::default();
        for request in unsent {
            requests.wait_until_idle(request.connection);
            request.connection.send(&request.sql);
            requests.pending.push(request);
        }
        requests
    }

    /// Partitions on the same server share a connection, so their requests take turns.
    fn wait_until_idle(&mut self, connection: Connection) {
        let uses_connection = |request: &Request| request.connection == connection;
        if let Some(index) = self.pending.iter().position(uses_connection) {
            let request = self.pending.swap_remove(index);
            self.answers.push(request.receive());
        }
    }

    /// Waits for all the answers. Each is the text of a `tillitequery`.
    pub fn answers(mut self) -> Vec<String> {
        for request in &self.pending {
            self.answers.push(request.receive());
        }
        self.answers
    }
}
