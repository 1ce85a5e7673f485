//! Tillite as a SQLite virtual table, in place of FTS5.
//!
//! `libtillite_sqlite.so` loads into SQLite 3.40 and later. A Rust program that links SQLite
//! itself, as one that uses rusqlite does, calls [`register`] instead:
//!
//! ```
//! tillite_sqlite::register()?;
//! let db = rusqlite::Connection::open_in_memory()?;
//! db.execute_batch(
//!     "CREATE VIRTUAL TABLE rocks USING tillite(body);
//!      INSERT INTO rocks VALUES ('Glacial till, turned to stone');",
//! )?;
//! let sql = "SELECT highlight(rocks, 0, '[', ']') FROM rocks('till')";
//! let marked: String = db.query_row(sql, [], |row| row.get(0))?;
//! assert_eq!(marked, "Glacial [till], turned to stone");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// `sqlite` binds the C interface, and `dispatch` receives its calls. `read` serves SELECT, and
// `write` serves INSERT, UPDATE and DELETE. Both use `index`, which caches the engine's core, and
// `shadow`, which stores everything in the shadow tables.

mod definition;
mod dispatch;
mod error;
mod index;
mod memory;
mod rank;
mod read;
mod shadow;
mod sql_text;
#[allow(unsafe_code)]
mod sqlite;
mod table;
mod tokenizer;
mod write;

use std::rc::Rc;

use crate::error::Result;
use crate::read::{Vocabulary, functions};
use crate::shadow::connection::Connection;
use crate::sqlite::Db;
use crate::table::Table;
pub use sqlite::entry::register;

/// Adds the modules and functions to one connection.
fn install(db: Db) -> Result<()> {
    let connection = Rc::new(Connection::default());
    db.add_writable_module::<Table>(c"tillite", Rc::clone(&connection))?;
    db.add_module::<Vocabulary>(c"tillitevocab", connection)?;
    db.add_function(c"tillite_query", 1, functions::web_query)?;
    db.add_callback_function()?;
    for (name, _) in functions::OVERLOADS {
        db.allow_overloading(name)?;
    }
    Ok(())
}
