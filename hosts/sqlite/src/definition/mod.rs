//! A table's definition: what its `CREATE VIRTUAL TABLE … USING tillite(…)` says.
//!
//! An existing table must stay droppable even if this release does not support its arguments. So
//! parsing records most errors, and reports them only when the table is created or used.

mod arguments;

use std::collections::HashSet;

use tillite::embed::Settings;
use tillite::{Layout, Reorder};

use self::arguments::Arguments;
use crate::error::{Error, Result};
use crate::sql_text::quoted;
use crate::sqlite::TableArguments;
use crate::tokenizer::Tokenizer;
pub(crate) use arguments::{Column, Content, Detail};

pub(crate) struct Definition {
    pub schema: String,
    pub name: String,
    pub columns: Vec<Column>,
    /// The column of each of the index's fields. The indexed columns come first, because a row that
    /// uses only the first field is the cheapest to store.
    pub fields: Vec<usize>,
    pub content: Content,
    pub detail: Detail,
    /// The option `columnsize`, which says whether FTS5 would make a `_docsize` table.
    pub has_column_sizes: bool,
    pub tokenizer: Tokenizer,
    /// The option `prefix`.
    prefix_lengths: Vec<u32>,
    /// Why the table cannot be used. FTS5 or a later release may have created it.
    refusal: Option<Error>,
}

impl Definition {
    /// Fails only if the columns could not be declared to SQLite. [`Self::require_supported`]
    /// reports any other fault.
    pub fn parse(table: TableArguments<'_>) -> Result<Self> {
        let mut arguments = Arguments::default();
        let mut refusals = Vec::new();
        for argument in table.module_arguments {
            if let Err(refusal) = arguments.add(argument) {
                refusals.push(refusal);
            }
        }
        if arguments.columns.is_empty() {
            refusals.push(Error::refusal("a table needs a column"));
        }
        let tokenizer = match Tokenizer::parse(arguments.tokenize.as_deref().unwrap_or_default()) {
            Ok(tokenizer) => tokenizer,
            Err(refusal) => {
                refusals.push(refusal);
                // The default tokenizer is a placeholder, since the table cannot be used.
                Tokenizer::parse("")?
            }
        };
        if let Err(refusal) = arguments.require_consistent() {
            refusals.push(refusal);
        }

        let content = arguments.content();
        let columns = arguments.columns;
        let mut fields = Vec::from_iter(0..columns.len());
        fields.sort_by_key(|&column| !columns[column].is_indexed);
        let definition = Self {
            schema: table.schema.to_owned(),
            name: table.name.to_owned(),
            content,
            columns,
            fields,
            detail: arguments.detail,
            has_column_sizes: !arguments.omits_column_sizes,
            tokenizer,
            prefix_lengths: arguments.prefix_lengths,
            refusal: refusals.into_iter().next(),
        };
        definition.require_free_names(&definition.name)?;
        Ok(definition)
    }

    /// Fails unless the table can be created and used.
    pub fn require_supported(&self) -> Result<()> {
        match &self.refusal {
            Some(refusal) => Err(refusal.clone()),
            None => Ok(()),
        }
    }

    /// Fails if two columns would have the same name in a table called `table`. That includes the
    /// rowid and the hidden columns.
    pub fn require_free_names(&self, table: &str) -> Result<()> {
        let mut taken = HashSet::from(["rank".to_owned()]);
        for Column { name, .. } in &self.columns {
            let is_new = taken.insert(name.to_ascii_lowercase());
            if !is_new || name.eq_ignore_ascii_case("rowid") {
                return Err(Error::refusal(format_args!(
                    "the column name {name:?} is reserved, or given twice"
                )));
            }
        }
        if taken.contains(&table.to_ascii_lowercase()) {
            return Err(Error::refusal(format_args!(
                "the table name {table:?} is that of one of its columns"
            )));
        }
        Ok(())
    }

    /// The number of the hidden column that has the table's name.
    #[inline]
    pub fn table_column(&self) -> usize {
        self.columns.len()
    }

    /// The number of the hidden column `rank`.
    #[inline]
    pub fn rank_column(&self) -> usize {
        self.columns.len() + 1
    }

    /// The columns to declare to SQLite: the user's columns, and then the two hidden columns.
    pub fn declaration(&self) -> String {
        let own: String = self
            .columns
            .iter()
            .map(|column| quoted(&column.name) + ", ")
            .collect();
        format!("{own}{} HIDDEN, rank HIDDEN", quoted(&self.name))
    }

    /// The value of `columns` in `_config`, which SPEC.md defines. It covers everything that
    /// decides what is indexed, except the tokenizer, which the manifest records.
    pub fn fingerprint(&self) -> String {
        let kind = if self.content == Content::Own {
            'c'
        } else {
            '-'
        };
        let mut flags = String::new();
        let mut names = Vec::new();
        for column in &self.columns {
            flags.push(if column.is_indexed { 'i' } else { 'u' });
            names.push(quoted(&column.name));
        }
        format!("{kind}{} {}", flags, names.join(" "))
    }

    /// The names of the index's fields, in order.
    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.fields
            .iter()
            .map(|&column| &*self.columns[column].name)
    }

    /// The numbers of the indexed columns, in order.
    pub fn indexed_columns(&self) -> impl Iterator<Item = usize> + '_ {
        self.fields
            .iter()
            .copied()
            .take_while(|&column| self.columns[column].is_indexed)
    }

    /// Whether the `_content` table has a column's values.
    pub fn stores(&self, column: usize) -> bool {
        match self.content {
            Content::Own => true,
            Content::None {
                stores_unindexed, ..
            } => stores_unindexed && !self.columns[column].is_indexed,
            Content::External { .. } => false,
        }
    }

    pub fn has_content_table(&self) -> bool {
        match self.content {
            Content::Own => true,
            Content::None {
                stores_unindexed, ..
            } => stores_unindexed,
            Content::External { .. } => false,
        }
    }

    /// Whether a column's values can be read back.
    pub fn can_read(&self, column: usize) -> bool {
        self.stores(column) || matches!(self.content, Content::External { .. })
    }

    /// The engine's settings. Merges restore rowid order, because most queries want that order.
    pub fn settings(&self) -> Settings {
        Settings::new()
            .analyzer(self.tokenizer.analyzer.clone())
            .positions(true)
            .store(false)
            .prefix_index(self.prefix_lengths.iter().copied())
            .layout(Layout::new().reorder(Reorder::Key))
    }
}
