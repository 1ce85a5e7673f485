//! One connection's instance of a vocabulary, and how it finds the table that it lists.

use std::rc::Rc;

use super::target::Target;
use crate::error::{Error, Result, code};
use crate::read::cursor::TableCursor;
use crate::read::request::TABLE;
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

    /// The table, and a statement that keeps a read transaction open on it.
    pub(super) fn find_table(&self) -> Result<(Rc<Table>, Statement)> {
        let schema = quoted(&self.target()?.schema);
        let name = quoted(&self.target()?.table);
        let missing = || Error::refusal(format_args!("no such tillite table: {schema}.{name}"));
        // Finding a Tillite table runs no vocabulary scan. So the name has led to a vocabulary,
        // maybe to this one.
        if self.connection.is_finding_table.get() {
            return Err(missing());
        }
        let open = || {
            let mut statement = self.db.prepare(&format!(
                "SELECT t.{name} FROM {schema}.{name} t WHERE t.{name} MATCH '{}'",
                *TABLE
            ))?;
            let cursor = statement
                .step()?
                .then(|| statement.column(0).handle::<TableCursor>())
                .flatten();
            Ok((Rc::clone(&cursor.ok_or_else(missing)?.table), statement))
        };
        self.connection.is_finding_table.set(true);
        let outcome = open();
        self.connection.is_finding_table.set(false);
        outcome.map_err(|error: Error| {
            if error.code() == code::ERROR {
                missing()
            } else {
                error
            }
        })
    }
}
