//! Which table a vocabulary lists, and in what detail.

use crate::error::{Error, Result};
use crate::sql_text::Words;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// For each term, how many rows have it and how often it occurs.
    Row,
    /// The same for each term and column.
    Column,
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
    pub fn parse(arguments: &[String]) -> Result<Self> {
        let unquoted = |text: &String| Words(text).all().unwrap_or_default().concat();
        let given = Vec::from_iter(arguments[3..].iter().map(unquoted));
        let (schema, table, kind) = match &given[..] {
            [table, kind] => (&arguments[1], table, kind),
            [schema, table, kind] if arguments[1] == "temp" => (schema, table, kind),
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
            schema: schema.clone(),
            table: table.clone(),
            kind,
        })
    }
}
