//! Which table a vocabulary lists, and in what detail.

use crate::error::{Error, Result};
use crate::sql_text::Words;
use crate::sqlite::TableArguments;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// One row for each term, with its document frequency and its number of occurrences.
    Row,
    /// The same numbers for each term and column.
    Column,
    /// One row for each occurrence.
    Instance,
}

impl Kind {
    pub fn columns(self) -> &'static [&'static str] {
        match self {
            Self::Row => &["term", "doc", "cnt"],
            Self::Column => &["term", "col", "doc", "cnt"],
            Self::Instance => &["term", "doc", "col", "offset"],
        }
    }
}

/// What `CREATE VIRTUAL TABLE … USING tillitevocab(…)` says.
pub(super) struct Target {
    pub schema: String,
    pub table: String,
    pub kind: Kind,
}

impl Target {
    pub fn parse(arguments: TableArguments<'_>) -> Result<Self> {
        let unquoted = |text: &String| Words::new(text).all().unwrap_or_default().concat();
        let given = Vec::from_iter(arguments.module_arguments.iter().map(unquoted));
        let (schema, table, kind) = match &given[..] {
            [table, kind] => (arguments.schema, table, kind),
            [schema, table, kind] if arguments.schema == "temp" => (schema.as_str(), table, kind),
            _ => {
                let usage =
                    "tillitevocab takes a table and a type, and in temp a schema before them";
                return Err(Error::refusal(usage));
            }
        };
        let kind = match &*kind.to_ascii_lowercase() {
            "row" => Kind::Row,
            "col" => Kind::Column,
            "instance" => Kind::Instance,
            _ => {
                return Err(Error::refusal(format!(
                    "{kind:?} is not a type: there are row, col and instance"
                )));
            }
        };
        Ok(Self {
            schema: schema.to_owned(),
            table: table.clone(),
            kind,
        })
    }
}
