//! The shadow tables, which hold all of an index's state. SPEC.md has their format.
//!
//! [`Shadow`] is the handle on one virtual table's shadow tables. This file creates, drops and
//! renames the tables, and `statements` runs SQL on them. `config`, `log` and `objects` each read
//! and write one table.

mod cache;
mod checksum;
pub(crate) mod config;
pub(crate) mod connection;
mod fts5;
pub(crate) mod log;
pub(crate) mod objects;
pub(crate) mod pins;
pub(crate) mod random;
mod record;
mod sql;
mod statements;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use self::cache::ChunkCache;
use crate::definition::Definition;
use crate::error::{Error, Result};
use crate::shadow::connection::Connection;
use crate::sql_text::quoted;
use crate::sqlite::{Db, Progress, Statement};
pub(crate) use record::{LogEnd, Operation};
pub(crate) use sql::Sql;
pub(crate) use statements::Rows;

/// The shadow tables of a table `t` are `t_config` and so on. `content` is last, because not every
/// table has it.
pub(crate) const SUFFIXES: &[&str] = &["config", "idx", "data", "content"];

pub(crate) struct Shadow {
    pub db: Db,
    pub connection: Rc<Connection>,
    pub progress: Rc<Progress>,
    pub definition: Definition,
    /// For each kind of [`Sql`], the prepared statements that are not in use.
    idle_statements: [RefCell<Vec<Statement>>; Sql::COUNT],
    /// Whether a statement on these tables is being prepared or run, further up the stack.
    is_busy: Cell<bool>,
    chunk_cache: RefCell<ChunkCache>,
    /// `None` until it is first needed.
    has_fts5_tables: Cell<Option<bool>>,
}

impl Shadow {
    pub fn new(db: Db, connection: Rc<Connection>, definition: Definition) -> Rc<Self> {
        Rc::new(Self {
            db,
            connection,
            progress: Progress::new(db),
            definition,
            idle_statements: std::array::from_fn(|_| RefCell::default()),
            is_busy: Cell::new(false),
            chunk_cache: RefCell::default(),
            has_fts5_tables: Cell::new(None),
        })
    }

    /// The suffixes of the shadow tables that this table needs.
    fn suffixes(&self) -> &'static [&'static str] {
        if self.definition.has_content_table() {
            SUFFIXES
        } else {
            &SUFFIXES[..SUFFIXES.len() - 1]
        }
    }

    /// [`Self::suffixes`], and the suffix of any extra table that FTS5 has left.
    fn existing_suffixes(&self) -> Result<Vec<&'static str>> {
        let mut suffixes = self.suffixes().to_vec();
        if self.has_docsize_table()? {
            suffixes.push(fts5::DOCSIZE);
        }
        Ok(suffixes)
    }

    /// A shadow table's name, qualified and quoted for SQL.
    fn table(&self, suffix: &str) -> String {
        let name = format!("{}_{suffix}", self.definition.name);
        format!("{}.{}", quoted(&self.definition.schema), quoted(&name))
    }

    pub fn create(&self) -> Result<()> {
        let mut sql = String::new();
        for suffix in self.suffixes() {
            let columns = self.column_definitions(suffix);
            sql += &format!("CREATE TABLE {}{};", self.table(suffix), columns);
        }
        self.db.execute(&sql)
    }

    pub fn destroy(&self) -> Result<()> {
        let mut sql = String::new();
        for suffix in self.existing_suffixes()? {
            sql += &format!("DROP TABLE IF EXISTS {};", self.table(suffix));
        }
        self.db.execute(&sql)
    }

    /// Renames the shadow tables. This instance keeps the old name, since a rollback may restore
    /// that name. SQLite connects another instance for the new name.
    pub fn rename(&self, name: &str) -> Result<()> {
        let mut sql = String::new();
        for suffix in self.existing_suffixes()? {
            let new_name = quoted(&format!("{name}_{suffix}"));
            sql += &format!("ALTER TABLE {} RENAME TO {};", self.table(suffix), new_name);
        }
        self.db.execute(&sql)
    }

    /// The error for damage in the shadow table that has `suffix`.
    pub fn damaged(&self, suffix: &str, cause: impl std::fmt::Display) -> Error {
        Error::corrupt(format_args!(
            "{}_{suffix} is damaged: {cause}",
            self.definition.name
        ))
    }
}
