//! The safe traits that a virtual table and its cursor implement.

use std::ffi::CStr;
use std::rc::Rc;

use super::{Context, Db, Function, Planning, Values};
use crate::error::Result;

/// The parts of `CREATE VIRTUAL TABLE schema.name USING module(module_arguments)`.
#[derive(Clone, Copy)]
pub(crate) struct TableArguments<'a> {
    pub schema: &'a str,
    pub name: &'a str,
    pub module_arguments: &'a [String],
}

impl<'a> TableArguments<'a> {
    /// SQLite passes the names of the module, the schema and the table, and then the module's
    /// arguments.
    pub(super) fn new(strings: &'a [String]) -> Self {
        Self {
            schema: &strings[1],
            name: &strings[2],
            module_arguments: &strings[3..],
        }
    }
}

pub(crate) trait VirtualTable: 'static {
    /// What the tables of one connection have in common.
    type Shared;
    type Cursor: Cursor;

    /// Returns the table, and its columns as in a CREATE TABLE. `is_new` is set if the table is
    /// being created.
    fn connect(
        db: Db,
        shared: &Self::Shared,
        arguments: TableArguments<'_>,
        is_new: bool,
    ) -> Result<(Rc<Self>, String)>;

    /// Chooses a plan. Returns `false` if the query cannot run with the usable constraints.
    fn plan(&self, planning: &mut Planning<'_>) -> Result<bool>;

    fn open(self: Rc<Self>) -> Rc<Self::Cursor>;

    /// DROP TABLE.
    fn destroy(&self) -> Result<()> {
        Ok(())
    }
}

pub(crate) trait WritableTable: VirtualTable {
    /// A shadow table's name is the table's name, an underscore, and one of these suffixes.
    const SHADOW_SUFFIXES: &[&str];
    /// The functions that the table implements when their first argument is one of its columns.
    const OVERLOADS: &[(&CStr, Function)];

    /// `values` are the old rowid and, unless this is a DELETE, the new rowid and the columns.
    /// Returns the new rowid.
    fn update(&self, values: Values<'_>) -> Result<i64>;

    /// The transaction is about to commit, but can still continue if the database is busy.
    fn sync(&self) -> Result<()>;

    /// Some or all of the transaction is rolled back. SQLite does not report every rollback.
    fn rolled_back(&self);

    fn rename(&self, name: &str) -> Result<()>;

    /// `PRAGMA integrity_check`, from SQLite 3.44 on.
    fn check(&self, is_quick: bool) -> Result<()>;
}

/// Both `start` and `advance` return whether there is a row.
pub(crate) trait Cursor: 'static {
    fn start(&self, plan: &str, values: Values<'_>) -> Result<bool>;
    fn advance(&self) -> Result<bool>;
    fn column(&self, index: usize, result: &Context) -> Result<()>;
    fn rowid(&self) -> Result<i64>;
}
