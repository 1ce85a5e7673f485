//! The shadow tables, which hold all that there is of an index. SPEC.md has their format.

mod cache;
pub(crate) mod config;
pub(crate) mod connection;
mod fts5;
pub(crate) mod log;
pub(crate) mod objects;
pub(crate) mod pins;
mod sql;
pub(crate) mod stamps;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use self::cache::ChunkCache;
use crate::definition::{Content, Definition};
use crate::error::{Error, Result, code};
use crate::shadow::connection::Connection;
use crate::sql_text::quoted;
use crate::sqlite::{Db, Parameter, Progress, Statement, Value, is_callback_forbidden};
pub(crate) use sql::Sql;

pub(crate) const SUFFIXES: &[&str] = &["config", "idx", "data", "content"];
/// A content table may be another Tillite table, and each level of such a chain takes stack.
const MAX_NESTED_STATEMENTS: u32 = 16;

pub(crate) struct Shadow {
    pub db: Db,
    pub connection: Rc<Connection>,
    pub progress: Rc<Progress>,
    pub definition: Definition,
    /// The statements of each kind that are not in use.
    idle: [RefCell<Vec<Statement>>; Sql::COUNT],
    /// Whether one of them is being prepared or run, further up the stack.
    is_busy: Cell<bool>,
    chunks: RefCell<ChunkCache>,
    /// Found out when it is first needed.
    has_fts5_tables: Cell<Option<bool>>,
}

impl Shadow {
    pub fn new(db: Db, connection: Rc<Connection>, definition: Definition) -> Rc<Self> {
        Rc::new(Self {
            db,
            connection,
            progress: Progress::new(db),
            definition,
            idle: std::array::from_fn(|_| RefCell::default()),
            is_busy: Cell::new(false),
            chunks: RefCell::default(),
            has_fts5_tables: Cell::new(None),
        })
    }

    fn suffixes(&self) -> &'static [&'static str] {
        &SUFFIXES[..SUFFIXES.len() - usize::from(!self.definition.has_content_table())]
    }

    /// The same with any that FTS5 has left.
    fn existing_suffixes(&self) -> Result<Vec<&'static str>> {
        let docsize = self.has_docsize_table()?.then_some(fts5::DOCSIZE);
        Ok(self.suffixes().iter().copied().chain(docsize).collect())
    }

    /// A shadow table's name, as SQL.
    fn table(&self, suffix: &str) -> String {
        format!(
            "{}.{}",
            quoted(&self.definition.schema),
            quoted(&format!("{}_{suffix}", self.definition.name))
        )
    }

    pub fn create(&self) -> Result<()> {
        let create = |suffix: &&str| {
            format!(
                "CREATE TABLE {}{};",
                self.table(suffix),
                self.layout(suffix)
            )
        };
        self.db
            .execute(&self.suffixes().iter().map(create).collect::<String>())
    }

    pub fn destroy(&self) -> Result<()> {
        let drop = |suffix: &&str| format!("DROP TABLE IF EXISTS {};", self.table(suffix));
        self.db.execute(
            &self
                .existing_suffixes()?
                .iter()
                .map(drop)
                .collect::<String>(),
        )
    }

    /// This instance goes on with the old name, since a rollback may bring that back. SQLite
    /// connects another.
    pub fn rename(&self, name: &str) -> Result<()> {
        let rename = |suffix: &&str| {
            format!(
                "ALTER TABLE {} RENAME TO {};",
                self.table(suffix),
                quoted(&format!("{name}_{suffix}"))
            )
        };
        self.db.execute(
            &self
                .existing_suffixes()?
                .iter()
                .map(rename)
                .collect::<String>(),
        )
    }

    pub fn damaged(&self, suffix: &str, cause: impl std::fmt::Display) -> Error {
        Error::corrupt(format_args!(
            "{}_{suffix} is damaged: {cause}",
            self.definition.name
        ))
    }

    /// Fails if our own SQL has led back here, as it does through a content table that is a view of
    /// this one.
    pub fn refuse_recursion(&self) -> Result<()> {
        let name = &self.definition.name;
        match self.is_busy.get() {
            true => Err(Error::refusal(format_args!(
                "{name} is used by its own content or shadow tables"
            ))),
            false => Ok(()),
        }
    }

    fn attempt<T>(&self, sql: Sql, work: impl FnOnce() -> Result<T>) -> Result<T> {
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
        let is_users = sql.suffix() == "content"
            && matches!(self.definition.content, Content::External { .. });
        outcome.map_err(|error| match error.code() & 0xff {
            code::ERROR | code::CONSTRAINT | code::MISMATCH if !is_users => {
                self.damaged(sql.suffix(), error)
            }
            _ => error,
        })
    }

    fn statement(&self, sql: Sql) -> Result<Statement> {
        if let Some(idle) = self.idle[sql as usize].borrow_mut().pop() {
            return Ok(idle);
        }
        self.definition.require_supported()?;
        self.attempt(sql, || self.db.prepare(&self.text(sql)?))
    }

    /// Does `work`, and takes back all its writes if it fails.
    ///
    /// A statement that writes one row has no journal, so SQLite would keep our earlier writes.
    /// `work` therefore runs inside an INSERT that might write many rows, for which SQLite opens
    /// one.
    ///
    /// If an authorizer forbids the function that this takes, `work` runs without a journal of its
    /// own.
    pub fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut work = Some(work);
        let outcome = self.statement(Sql::OpenJournal).and_then(|mut statement| {
            let outcome = statement.run_calling(&mut work);
            self.idle[Sql::OpenJournal as usize]
                .borrow_mut()
                .push(statement);
            outcome
        });
        match (outcome, work) {
            (Err(error), Some(work)) if is_callback_forbidden(&error) => work(),
            (outcome, _) => outcome,
        }
    }

    /// A statement that stands before its first row.
    pub fn query<'a>(
        self: &Rc<Self>,
        sql: Sql,
        parameters: impl IntoIterator<Item = Parameter<'a>>,
    ) -> Result<Rows> {
        let mut statement = self.statement(sql)?;
        self.attempt(sql, || statement.bind(parameters))?;
        Ok(Rows {
            shadow: Rc::clone(self),
            sql,
            statement: Some(statement),
        })
    }

    /// A statement that stands at its first row, if it has one.
    pub fn first<'a>(
        self: &Rc<Self>,
        sql: Sql,
        parameters: impl IntoIterator<Item = Parameter<'a>>,
    ) -> Result<Option<Rows>> {
        let mut rows = self.query(sql, parameters)?;
        Ok(rows.advance()?.then_some(rows))
    }

    pub fn execute<'a>(
        self: &Rc<Self>,
        sql: Sql,
        parameters: impl IntoIterator<Item = Parameter<'a>>,
    ) -> Result<()> {
        self.first(sql, parameters).map(drop)
    }
}

/// A statement in use. It goes back when this is dropped, unless it has failed.
pub(crate) struct Rows {
    shadow: Rc<Shadow>,
    sql: Sql,
    statement: Option<Statement>,
}

impl Rows {
    /// Says whether there is another row.
    pub fn advance(&mut self) -> Result<bool> {
        let Some(mut statement) = self.statement.take() else {
            return Ok(false);
        };
        let has_row = self.shadow.attempt(self.sql, || statement.step())?;
        self.statement = Some(statement);
        Ok(has_row)
    }

    /// Only while there is a row.
    pub fn get(&self, column: usize) -> Value<'_> {
        self.statement
            .as_ref()
            .expect("there is a row")
            .column(column)
    }
}

impl Drop for Rows {
    fn drop(&mut self) {
        if let Some(mut statement) = self.statement.take() {
            statement.reset();
            self.shadow.idle[self.sql as usize]
                .borrow_mut()
                .push(statement);
        }
    }
}
