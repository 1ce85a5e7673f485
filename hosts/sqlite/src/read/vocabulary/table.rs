//! A vocabulary table, and how it finds the Tillite table whose terms it lists.

use std::rc::Rc;

use super::target::Target;
use crate::error::{Error, Result, code};
use crate::read::cursor::TableCursor;
use crate::read::request::FIND_TABLE_QUERY;
use crate::shadow::connection::Connection;
use crate::sql_text::quoted;
use crate::sqlite::{Db, Statement};
use crate::table::Table;

pub(crate) struct Vocabulary {
    pub(super) db: Db,
    pub(super) connection: Rc<Connection>,
    /// An existing table connects even if its arguments are refused, so that it can be dropped.
    pub(super) target: Result<Target>,
}

impl Vocabulary {
    pub(super) fn target(&self) -> Result<&Target> {
        self.target.as_ref().map_err(Error::clone)
    }

    /// Finds the listed table by running [`FIND_TABLE_QUERY`] on it. Returns the table, and the
    /// running statement, which keeps a read transaction open.
    pub(super) fn find_table(&self) -> Result<(Rc<Table>, Statement)> {
        let schema = quoted(&self.target()?.schema);
        let name = quoted(&self.target()?.table);
        let missing = || Error::refusal(format_args!("no such tillite table: {schema}.{name}"));
        // Finding a Tillite table never starts a vocabulary scan. So if a search is under way, its
        // name has led to a vocabulary table, and going on might recurse for ever.
        if self.connection.is_finding_table.get() {
            return Err(missing());
        }
        let sql = format!(
            "SELECT t.{name} FROM {schema}.{name} t WHERE t.{name} MATCH '{}'",
            *FIND_TABLE_QUERY
        );
        self.connection.is_finding_table.set(true);
        let outcome = self.run_find_query(&sql);
        self.connection.is_finding_table.set(false);
        match outcome {
            Ok(found) => found.ok_or_else(missing),
            // The query is invalid for any other kind of table.
            Err(error) if error.code() == code::ERROR => Err(missing()),
            Err(error) => Err(error),
        }
    }

    /// Returns `None` unless the first row leads to a Tillite table.
    fn run_find_query(&self, sql: &str) -> Result<Option<(Rc<Table>, Statement)>> {
        let mut statement = self.db.prepare(sql)?;
        let has_row = statement.step()?;
        if !has_row {
            return Ok(None);
        }
        let Some(cursor) = statement.column(0).handle::<TableCursor>() else {
            return Ok(None);
        };
        Ok(Some((Rc::clone(&cursor.table), statement)))
    }
}
