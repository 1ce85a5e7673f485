//! Runs statements on the shadow tables, and keeps them prepared for reuse.
//!
//! Any statement can call back into this extension, through a trigger or a content table. So no
//! `RefCell` is borrowed while a statement runs, and recursion is refused.

use std::rc::Rc;

use super::{Shadow, Sql};
use crate::definition::Content;
use crate::error::{Error, Result, code};
use crate::sqlite::{Parameter, Statement, Value, is_callback_forbidden};

/// A content table may be another Tillite table, and each level of such a chain takes stack.
const MAX_NESTED_STATEMENTS: u32 = 16;

impl Shadow {
    /// Fails if our own SQL has led back to this table, as it does when the content table is a view
    /// of this table.
    pub fn refuse_recursion(&self) -> Result<()> {
        if self.is_busy.get() {
            let name = &self.definition.name;
            return Err(Error::refusal(format_args!(
                "{name} is used by its own content or shadow tables"
            )));
        }
        Ok(())
    }

    /// Runs `work`, which prepares, binds or steps a statement for `sql`, with the guards against
    /// recursion in place.
    fn guarded<T>(&self, sql: Sql, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.refuse_recursion()?;
        let depth = self.connection.nested_statements.get();
        if depth >= MAX_NESTED_STATEMENTS {
            return Err(Error::refusal(format_args!(
                "content tables nest more than {depth} deep"
            )));
        }
        self.is_busy.set(true);
        self.connection.nested_statements.set(depth + 1);
        let outcome = work();
        self.connection.nested_statements.set(depth);
        self.is_busy.set(false);
        outcome.map_err(|error| self.classify_error(sql, error))
    }

    /// Our SQL is valid for intact shadow tables, so an SQL error there means damage. An error in
    /// an external content table, which belongs to the user, is passed on unchanged.
    fn classify_error(&self, sql: Sql, error: Error) -> Error {
        let is_external_content = sql.suffix() == "content"
            && matches!(self.definition.content, Content::External { .. });
        match code::primary(error.code()) {
            code::ERROR | code::CONSTRAINT | code::MISMATCH if !is_external_content => {
                self.damaged(sql.suffix(), error)
            }
            _ => error,
        }
    }

    /// Takes an idle statement, or prepares a new statement.
    fn take_statement(&self, sql: Sql) -> Result<Statement> {
        let idle = self.idle_statements[sql as usize].borrow_mut().pop();
        if let Some(statement) = idle {
            return Ok(statement);
        }
        self.definition.require_supported()?;
        self.guarded(sql, || self.db.prepare(&self.text(sql)?))
    }

    /// Keeps a statement that has been reset for reuse.
    fn return_statement(&self, sql: Sql, statement: Statement) {
        self.idle_statements[sql as usize]
            .borrow_mut()
            .push(statement);
    }

    /// Runs `work`, and undoes all its writes if it fails.
    ///
    /// A user's statement that writes one row has no statement journal, so SQLite would keep our
    /// earlier writes. `work` therefore runs inside an INSERT that might write many rows, for which
    /// SQLite opens a journal.
    ///
    /// If an authorizer forbids the callback function in that INSERT, `work` runs without a journal
    /// of its own.
    pub fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut pending_work = Some(work);
        let outcome = self.run_with_journal(&mut pending_work);
        match (outcome, pending_work) {
            (Err(error), Some(work)) if is_callback_forbidden(&error) => work(),
            (outcome, _) => outcome,
        }
    }

    /// Leaves `work` in place if it was never called.
    fn run_with_journal<T>(&self, work: &mut Option<impl FnOnce() -> Result<T>>) -> Result<T> {
        let mut statement = self.take_statement(Sql::OpenJournal)?;
        let outcome = statement.run_calling(work);
        self.return_statement(Sql::OpenJournal, statement);
        outcome
    }

    /// Starts a query. The result is positioned before the first row.
    pub fn query<'a>(
        self: &Rc<Self>,
        sql: Sql,
        parameters: impl IntoIterator<Item = Parameter<'a>>,
    ) -> Result<Rows> {
        let mut statement = self.take_statement(sql)?;
        self.guarded(sql, || statement.bind(parameters))?;
        Ok(Rows {
            shadow: Rc::clone(self),
            sql,
            statement: Some(statement),
        })
    }

    /// Runs a query up to its first row. Returns `None` if there is no row.
    pub fn first_row<'a>(
        self: &Rc<Self>,
        sql: Sql,
        parameters: impl IntoIterator<Item = Parameter<'a>>,
    ) -> Result<Option<Rows>> {
        let mut rows = self.query(sql, parameters)?;
        let has_row = rows.advance()?;
        Ok(has_row.then_some(rows))
    }

    pub fn execute<'a>(
        self: &Rc<Self>,
        sql: Sql,
        parameters: impl IntoIterator<Item = Parameter<'a>>,
    ) -> Result<()> {
        self.first_row(sql, parameters)?;
        Ok(())
    }
}

/// A statement in use. Dropping this makes the statement idle again, unless it has failed.
pub(crate) struct Rows {
    shadow: Rc<Shadow>,
    sql: Sql,
    /// `None` after a failure.
    statement: Option<Statement>,
}

impl Rows {
    /// Moves to the next row. Returns whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        let Some(mut statement) = self.statement.take() else {
            return Ok(false);
        };
        let has_row = self.shadow.guarded(self.sql, || statement.step())?;
        self.statement = Some(statement);
        Ok(has_row)
    }

    /// A column of the current row. Call this only while there is a row.
    pub fn get(&self, column: usize) -> Value<'_> {
        self.statement
            .as_ref()
            .expect("there is a row")
            .column(column)
    }

    /// The id or rowid of the current row, for the queries that select it first.
    pub fn id(&self) -> i64 {
        self.get(0).to_integer()
    }

    /// A user's column in a row of content, where the columns follow the rowid.
    pub fn content_column(&self, column: usize) -> Value<'_> {
        self.get(column + 1)
    }
}

impl Drop for Rows {
    fn drop(&mut self) {
        if let Some(mut statement) = self.statement.take() {
            statement.reset();
            self.shadow.return_statement(self.sql, statement);
        }
    }
}
