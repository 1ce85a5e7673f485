//! What a virtual table and its cursor implement.

use std::ffi::CStr;
use std::rc::Rc;

use super::{Context, Db, Function, Planning, Values};
use crate::error::Result;

pub(crate) trait VirtualTable: 'static {
    /// What the tables of one connection have in common.
    type Shared;
    type Cursor: Cursor;

    /// Gives the table, and its columns as in a CREATE TABLE. `arguments` are the names of the
    /// module, the schema and the table, and then the user's.
    fn connect(
        db: Db,
        shared: &Self::Shared,
        arguments: &[String],
        is_new: bool,
    ) -> Result<(Rc<Self>, String)>;

    /// Says whether the query can be run with the constraints that are usable.
    fn plan(&self, planning: &mut Planning<'_>) -> Result<bool>;

    fn open(self: Rc<Self>) -> Rc<Self::Cursor>;

    /// DROP TABLE.
    fn destroy(&self) -> Result<()> {
        Ok(())
    }
}

pub(crate) trait WritableTable: VirtualTable {
    /// What follows the table's name and an underscore in those of its shadow tables.
    const SHADOWS: &[&str];
    /// The functions that mean something else when their first argument is one of its columns.
    const OVERLOADS: &[(&CStr, Function)];

    /// `values` are the old rowid and, unless this is a DELETE, the new one and the columns. Gives
    /// the new rowid.
    fn update(&self, values: Values<'_>) -> Result<i64>;

    /// The transaction is about to commit, but may yet go on.
    fn sync(&self) -> Result<()>;

    /// Some or all of the transaction is rolled back. This is not always told.
    fn undone(&self);

    fn rename(&self, name: &str) -> Result<()>;

    /// `PRAGMA integrity_check`, from SQLite 3.44 on.
    fn check(&self, is_quick: bool) -> Result<()>;
}

/// Both `start` and `advance` say whether there is a row.
pub(crate) trait Cursor: 'static {
    fn start(&self, plan: &str, values: Values<'_>) -> Result<bool>;
    fn advance(&self) -> Result<bool>;
    fn column(&self, index: usize, result: &Context) -> Result<()>;
    fn rowid(&self) -> Result<i64>;
}
