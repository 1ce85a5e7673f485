//! The virtual table `tillite`: routes each of SQLite's calls to `read`, `write` or `index`.

use std::ffi::CStr;
use std::rc::Rc;

use crate::definition::{Content, Definition};
use crate::error::Result;
use crate::index::{CheckScope, Index};
use crate::read::{Plan, TableCursor, functions};
use crate::shadow::connection::Connection;
use crate::shadow::{SUFFIXES, Shadow};
use crate::sqlite::{Db, Function, Planning, TableArguments, Values, VirtualTable, WritableTable};
use crate::table::Table;
use crate::write::Writer;

impl Table {
    /// Runs a write, and lets the connection's open cursors know of it.
    fn writing<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.index.shadow.refuse_recursion()?;
        let outcome = self.index.shadow.db.keeping_last_insert_rowid(work);
        self.connection.count_write();
        outcome
    }
}

impl VirtualTable for Table {
    type Shared = Rc<Connection>;
    type Cursor = TableCursor;

    /// Connecting reads nothing, so that even a damaged or unsupported table can be dropped.
    fn connect(
        db: Db,
        connection: &Rc<Connection>,
        arguments: TableArguments<'_>,
        is_new: bool,
    ) -> Result<(Rc<Self>, String)> {
        let definition = Definition::parse(arguments)?;
        let index = Index::new(Shadow::new(db, Rc::clone(connection), definition));
        let table = Self {
            index,
            connection: Rc::clone(connection),
            writer: Writer::default(),
        };
        if is_new {
            table.definition().require_supported()?;
            table.writing(|| {
                table.index.shadow.create()?;
                table.index.clear()
            })?;
        }
        let columns = table.definition().declaration();
        Ok((Rc::new(table), columns))
    }

    fn plan(&self, planning: &mut Planning<'_>) -> Result<bool> {
        self.index.shadow.refuse_recursion()?;
        Plan::choose(self.definition(), planning)
    }

    fn open(self: Rc<Self>) -> Rc<TableCursor> {
        TableCursor::new(self)
    }

    fn destroy(&self) -> Result<()> {
        self.index.shadow.destroy()
    }
}

impl WritableTable for Table {
    const SHADOW_SUFFIXES: &[&str] = SUFFIXES;
    const OVERLOADS: &[(&CStr, Function)] = functions::OVERLOADS;

    fn update(&self, values: Values<'_>) -> Result<i64> {
        self.writing(|| self.writer.update(&self.index, values))
    }

    fn sync(&self) -> Result<()> {
        if self.writer.has_written() {
            self.writing(|| self.writer.prepare_commit(&self.index))
        } else {
            Ok(())
        }
    }

    fn rolled_back(&self) {
        self.connection.count_rollback();
    }

    fn rename(&self, name: &str) -> Result<()> {
        self.definition().require_supported()?;
        self.definition().require_free_names(name)?;
        // Flush now, because at the commit the instances that have written will look for the shadow
        // tables under their old names.
        self.writing(|| self.writer.prepare_commit(&self.index))?;
        self.index.shadow.rename(name)
    }

    fn check(&self, is_quick: bool) -> Result<()> {
        let scope = if !is_quick && self.definition().content == Content::Own {
            CheckScope::IndexAndContent
        } else {
            CheckScope::IndexOnly
        };
        self.index.check(scope)
    }
}
