//! What `CREATE VIRTUAL TABLE … USING tillite(…)` says.

use tillite::embed::Settings;
use tillite::{Layout, Reorder};

use crate::error::{Error, Result};
use crate::sql_text::{Words, quoted};
use crate::tokenizer::Tokenizer;

/// FTS5 takes any start of a name for the first of these that has it.
const OPTIONS: [&str; 10] = [
    "prefix",
    "tokenize",
    "content",
    "contentless_delete",
    "contentless_unindexed",
    "content_rowid",
    "columnsize",
    "locale",
    "detail",
    "tokendata",
];

pub(crate) struct Column {
    pub name: String,
    pub is_indexed: bool,
}

/// Where the rows' values are.
#[derive(PartialEq, Eq)]
pub(crate) enum Content {
    /// In a shadow table.
    Own,
    /// In a table of the user's, who keeps the index in step with it.
    External { table: String, rowid: String },
    /// Nowhere, unless those that are not indexed are kept.
    None {
        allows_delete: bool,
        keeps_unindexed: bool,
    },
}

/// How much FTS5 would record of each occurrence. The index always has all of it, but a vocabulary
/// table shows no more.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Detail {
    #[default]
    Full,
    Column,
    None,
}

pub(crate) struct Definition {
    pub schema: String,
    pub name: String,
    pub columns: Vec<Column>,
    /// The column of each of the index's fields. The indexed ones come first, since a row that has
    /// only the first field is the cheapest.
    pub fields: Vec<usize>,
    pub content: Content,
    pub detail: Detail,
    /// The option `columnsize`, which says whether FTS5 would make a `_docsize` table.
    pub has_column_sizes: bool,
    pub tokenizer: Tokenizer,
    /// Why the table cannot be used. FTS5 or a later release may have created it, and it must still
    /// be droppable.
    refusal: Option<Error>,
}

#[derive(Default)]
struct Options {
    tokenize: Option<String>,
    content: Option<String>,
    content_rowid: Option<String>,
    allows_delete: bool,
    keeps_unindexed: bool,
    omits_column_sizes: bool,
    detail: Detail,
}

impl Options {
    fn set(&mut self, name: &str, value: String) -> Result<()> {
        let known = OPTIONS
            .into_iter()
            .find(|option| option.starts_with(&name.to_ascii_lowercase()));
        let name =
            known.ok_or_else(|| Error::refusal(format_args!("unrecognized option: {name:?}")))?;
        let malformed =
            |wanted| Error::refusal(format_args!("{name} must be {wanted}, and is {value:?}"));
        let flag = || {
            matches!(&*value, "0" | "1")
                .then(|| value == "1")
                .ok_or_else(|| malformed("0 or 1"))
        };
        let once = match name {
            "tokenize" => &mut self.tokenize,
            "content" => &mut self.content,
            "content_rowid" => &mut self.content_rowid,
            "contentless_delete" => return flag().map(|is_set| self.allows_delete = is_set),
            "contentless_unindexed" => return flag().map(|is_set| self.keeps_unindexed = is_set),
            "columnsize" => return flag().map(|is_set| self.omits_column_sizes = !is_set),
            "locale" | "tokendata" if flag()? => {
                return Err(Error::refusal(format_args!("{name}=1 is not supported")));
            }
            "detail" => {
                let levels = [
                    ("full", Detail::Full),
                    ("columns", Detail::Column),
                    ("none", Detail::None),
                ];
                let start = value.to_ascii_lowercase();
                let named = levels
                    .iter()
                    .find(|(level, _)| !start.is_empty() && level.starts_with(&start));
                self.detail = named.ok_or_else(|| malformed("full, column or none"))?.1;
                return Ok(());
            }
            // The rest only tune FTS5's own storage.
            "prefix" => {
                let mut lengths = value.split([' ', ',']).filter(|length| !length.is_empty());
                let is_valid = lengths.all(|length| matches!(length.parse(), Ok(1..1000)));
                return if is_valid {
                    Ok(())
                } else {
                    Err(malformed("lengths from 1 to 999"))
                };
            }
            _ => return flag().map(drop),
        };
        match once.replace(value) {
            Some(_) => Err(Error::refusal(format_args!("{name} is given twice"))),
            None => Ok(()),
        }
    }

    fn content(&self, has_unindexed: bool) -> Content {
        match self.content.clone() {
            Some(table) if table.is_empty() => Content::None {
                allows_delete: self.allows_delete,
                keeps_unindexed: self.keeps_unindexed && has_unindexed,
            },
            Some(table) => Content::External {
                table,
                rowid: self.content_rowid.clone().unwrap_or("rowid".into()),
            },
            None => Content::Own,
        }
    }

    fn require_consistent(&self) -> Result<()> {
        if self.content.as_deref() != Some("") && (self.allows_delete || self.keeps_unindexed) {
            let name = if self.allows_delete {
                "contentless_delete"
            } else {
                "contentless_unindexed"
            };
            return Err(Error::refusal(format_args!(
                "{name}=1 requires a contentless table"
            )));
        }
        Ok(())
    }
}

/// Adds one of the user's arguments to `columns` or `options`.
fn read_argument(argument: &str, columns: &mut Vec<Column>, options: &mut Options) -> Result<()> {
    let mut words = Words(argument);
    let name = words.word();
    let is_option = words.eat('=');
    match (name, words.all().as_deref()) {
        (Some(name), Some(value @ ([] | [_]))) if is_option => {
            options.set(&name, value.concat())?
        }
        (Some(name), Some([])) => columns.push(Column {
            name,
            is_indexed: true,
        }),
        (Some(name), Some([option])) => {
            columns.push(Column {
                name,
                is_indexed: false,
            });
            if !option.eq_ignore_ascii_case("unindexed") {
                return Err(Error::refusal(format_args!(
                    "unrecognized column option: {option}"
                )));
            }
        }
        _ => return Err(Error::refusal(format_args!("parse error in {argument:?}"))),
    }
    Ok(())
}

impl Definition {
    /// `arguments` are the names of the module, the schema and the table, and then the user's. This
    /// fails only if SQLite could not be told the columns. [`Self::require_supported`] reports any
    /// other fault.
    pub fn parse(arguments: &[String]) -> Result<Self> {
        let mut columns = Vec::new();
        let mut options = Options::default();
        let mut refusals = Vec::new();
        for argument in &arguments[3..] {
            refusals.extend(read_argument(argument, &mut columns, &mut options).err());
        }
        if columns.is_empty() {
            refusals.push(Error::refusal("a table needs a column"));
        }
        let tokenizer = Tokenizer::parse(options.tokenize.as_deref().unwrap_or_default()).or_else(
            |refusal| {
                refusals.push(refusal);
                Tokenizer::parse("")
            },
        )?;
        refusals.extend(options.require_consistent().err());

        let mut fields = Vec::from_iter(0..columns.len());
        fields.sort_by_key(|&column| !columns[column].is_indexed);
        let definition = Self {
            schema: arguments[1].clone(),
            name: arguments[2].clone(),
            content: options.content(columns.iter().any(|column| !column.is_indexed)),
            columns,
            fields,
            detail: options.detail,
            has_column_sizes: !options.omits_column_sizes,
            tokenizer,
            refusal: refusals.into_iter().next(),
        };
        definition.require_free_names(&definition.name)?;
        Ok(definition)
    }

    /// Fails unless the table can be created and used.
    pub fn require_supported(&self) -> Result<()> {
        self.refusal.clone().map_or(Ok(()), Err)
    }

    /// Fails if a table called `table` could not have these columns, beside its hidden ones.
    pub fn require_free_names(&self, table: &str) -> Result<()> {
        let mut taken = std::collections::HashSet::from(["rank".to_owned()]);
        for name in self.columns.iter().map(|column| &*column.name) {
            if name.eq_ignore_ascii_case("rowid") || !taken.insert(name.to_ascii_lowercase()) {
                return Err(Error::refusal(format_args!(
                    "the column name {name:?} is reserved, or given twice"
                )));
            }
        }
        match taken.contains(&table.to_ascii_lowercase()) {
            true => Err(Error::refusal(format_args!(
                "the table name {table:?} is that of one of its columns"
            ))),
            false => Ok(()),
        }
    }

    /// The columns as SQLite is told of them: the user's, one with the table's name, and `rank`.
    pub fn declaration(&self) -> String {
        let own: String = self
            .columns
            .iter()
            .map(|column| quoted(&column.name) + ", ")
            .collect();
        format!("{own}{} HIDDEN, rank HIDDEN", quoted(&self.name))
    }

    /// Changes with all that decides what is indexed, but for the tokenizer, which the manifest
    /// records.
    pub fn fingerprint(&self) -> String {
        let columns = self
            .columns
            .iter()
            .map(|column| if column.is_indexed { 'i' } else { 'u' });
        let kind = if self.content == Content::Own {
            'c'
        } else {
            '-'
        };
        let names: Vec<_> = self
            .columns
            .iter()
            .map(|column| quoted(&column.name))
            .collect();
        format!("{kind}{} {}", String::from_iter(columns), names.join(" "))
    }

    /// The numbers of the indexed columns, in order.
    pub fn indexed(&self) -> impl Iterator<Item = usize> + '_ {
        self.fields
            .iter()
            .copied()
            .take_while(|&column| self.columns[column].is_indexed)
    }

    /// Whether the `_content` table has a column's values.
    pub fn keeps(&self, column: usize) -> bool {
        match self.content {
            Content::Own => true,
            Content::None {
                keeps_unindexed, ..
            } => keeps_unindexed && !self.columns[column].is_indexed,
            Content::External { .. } => false,
        }
    }

    pub fn has_content_table(&self) -> bool {
        matches!(
            self.content,
            Content::Own
                | Content::None {
                    keeps_unindexed: true,
                    ..
                }
        )
    }

    /// Whether a column's values can be read back.
    pub fn can_read(&self, column: usize) -> bool {
        self.keeps(column) || matches!(self.content, Content::External { .. })
    }

    /// Merges restore rowid order, in which most rows are asked for.
    pub fn settings(&self) -> Settings {
        Settings::new()
            .analyzer(self.tokenizer.analyzer.clone())
            .positions(true)
            .store(false)
            .layout(Layout::new().reorder(Reorder::Key))
    }
}
