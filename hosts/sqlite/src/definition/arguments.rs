//! Parses the columns and options of `CREATE VIRTUAL TABLE … USING tillite(…)`, as FTS5 does.

use crate::error::{Error, Result};
use crate::sql_text::Words;

/// An option's name may be shortened to any prefix. As in FTS5, the first name here that starts
/// with the prefix is meant.
const OPTION_NAMES: [&str; 10] = [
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

/// Where the rows' values are stored.
#[derive(PartialEq, Eq)]
pub(crate) enum Content {
    /// In the `_content` shadow table.
    Own,
    /// In a table that belongs to the user, who keeps the index in step with it.
    External { table: String, rowid: String },
    /// Nowhere: the table is contentless. It may still store its unindexed columns.
    None {
        allows_delete: bool,
        stores_unindexed: bool,
    },
}

/// How much FTS5 would record of each occurrence. The index always records everything, but a
/// vocabulary table shows only this much.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Detail {
    #[default]
    Full,
    Column,
    None,
}

impl Detail {
    /// A level's name may be shortened to any prefix that is not empty.
    fn parse(value: &str) -> Option<Self> {
        let prefix = value.to_ascii_lowercase();
        if prefix.is_empty() {
            None
        } else if "full".starts_with(&prefix) {
            Some(Self::Full)
        } else if "columns".starts_with(&prefix) {
            Some(Self::Column)
        } else if "none".starts_with(&prefix) {
            Some(Self::None)
        } else {
            None
        }
    }
}

#[derive(Default)]
pub(super) struct Arguments {
    pub columns: Vec<Column>,
    pub tokenize: Option<String>,
    pub omits_column_sizes: bool,
    pub detail: Detail,
    pub prefix_lengths: Vec<u32>,
    content: Option<String>,
    content_rowid: Option<String>,
    allows_delete: bool,
    stores_unindexed: bool,
}

impl Arguments {
    /// Adds one argument: `column`, `column UNINDEXED` or `option = value`.
    pub fn add(&mut self, argument: &str) -> Result<()> {
        let malformed = || Error::refusal(format_args!("parse error in {argument:?}"));
        let mut words = Words::new(argument);
        let name = words.next_word().ok_or_else(malformed)?;
        let is_option = words.skip_sign('=');
        let mut remaining_words = words.all().ok_or_else(malformed)?;
        if remaining_words.len() > 1 {
            return Err(malformed());
        }
        let last_word = remaining_words.pop();
        if is_option {
            return self.set_option(&name, last_word.unwrap_or_default());
        }
        // The column is added even if its option is refused, so that the table can be declared.
        self.columns.push(Column {
            name,
            is_indexed: last_word.is_none(),
        });
        match last_word {
            Some(option) if !option.eq_ignore_ascii_case("unindexed") => Err(Error::refusal(
                format_args!("unrecognized column option: {option}"),
            )),
            _ => Ok(()),
        }
    }

    fn set_option(&mut self, name: &str, value: String) -> Result<()> {
        let prefix = name.to_ascii_lowercase();
        let Some(name) = OPTION_NAMES
            .into_iter()
            .find(|option| option.starts_with(&prefix))
        else {
            return Err(Error::refusal(format_args!(
                "unrecognized option: {name:?}"
            )));
        };
        match name {
            "tokenize" => set_once(&mut self.tokenize, name, value)?,
            "content" => set_once(&mut self.content, name, value)?,
            "content_rowid" => set_once(&mut self.content_rowid, name, value)?,
            "contentless_delete" => self.allows_delete = parse_flag(name, &value)?,
            "contentless_unindexed" => self.stores_unindexed = parse_flag(name, &value)?,
            "columnsize" => self.omits_column_sizes = !parse_flag(name, &value)?,
            "detail" => {
                self.detail = Detail::parse(&value)
                    .ok_or_else(|| wrong_value(name, &value, "full, column or none"))?;
            }
            "prefix" => {
                for length in value.split([' ', ',']).filter(|length| !length.is_empty()) {
                    let Ok(length @ 1..=999) = length.parse() else {
                        return Err(wrong_value(name, &value, "lengths from 1 to 999"));
                    };
                    self.prefix_lengths.push(length);
                }
            }
            // `locale` and `tokendata`.
            _ => {
                if parse_flag(name, &value)? {
                    return Err(Error::refusal(format_args!("{name}=1 is not supported")));
                }
            }
        }
        Ok(())
    }

    pub fn content(&self) -> Content {
        let has_unindexed = self.columns.iter().any(|column| !column.is_indexed);
        match self.content.clone() {
            Some(table) if table.is_empty() => Content::None {
                allows_delete: self.allows_delete,
                stores_unindexed: self.stores_unindexed && has_unindexed,
            },
            Some(table) => Content::External {
                table,
                rowid: self.content_rowid.clone().unwrap_or("rowid".into()),
            },
            None => Content::Own,
        }
    }

    /// Fails if an option for contentless tables is set on another kind of table.
    pub fn require_consistent(&self) -> Result<()> {
        if self.content.as_deref() == Some("") {
            return Ok(());
        }
        let name = if self.allows_delete {
            "contentless_delete"
        } else if self.stores_unindexed {
            "contentless_unindexed"
        } else {
            return Ok(());
        };
        Err(Error::refusal(format_args!(
            "{name}=1 requires a contentless table"
        )))
    }
}

fn set_once(option: &mut Option<String>, name: &str, value: String) -> Result<()> {
    let was_set = option.is_some();
    *option = Some(value);
    if was_set {
        return Err(Error::refusal(format_args!("{name} is given twice")));
    }
    Ok(())
}

fn parse_flag(name: &str, value: &str) -> Result<bool> {
    match value {
        "0" => Ok(false),
        "1" => Ok(true),
        _ => Err(wrong_value(name, value, "0 or 1")),
    }
}

fn wrong_value(name: &str, value: &str, wanted: &str) -> Error {
    Error::refusal(format_args!("{name} must be {wanted}, and is {value:?}"))
}
