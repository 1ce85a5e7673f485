//! The type `tillitequery`, and what it makes of one text.

use std::fmt;

use tillite::embed::Settings;
use tillite::{Batch, Query, Search, Snapshot, Statistics};

use crate::engine::{FIELD, new_core, put, search};
use crate::error::{Error, Result, raising};
use crate::memory;
use crate::pg::options::STANDARD;

const VERSION: &str = "1";
/// How often a query's text may be copied before the engine checks its length.
const TEXT_COPIES: usize = 8;

/// A query carries all that an operator needs, since that cannot know which index its column has.
#[derive(Clone, PartialEq)]
pub struct QueryValue {
    pub text: String,
    pub analyzer: Option<String>,
    /// Whether the planner has chosen the analyzer, and so may choose again.
    pub is_inferred: bool,
    pub statistics: Option<Statistics>,
}

impl QueryValue {
    pub fn new(text: &str) -> Self {
        raising(|| memory::require(text.len() * TEXT_COPIES));
        Self {
            text: text.into(),
            analyzer: None,
            is_inferred: false,
            statistics: None,
        }
    }

    pub fn parse(value: &str) -> Result<Self> {
        let Some(rest) = value.strip_prefix('{') else {
            return Ok(Self::new(value));
        };
        memory::require(value.len() * TEXT_COPIES)?;
        let malformed = || {
            Error::invalid(
                "this tillitequery is malformed, or of a later release: make it with tillite_query()",
            )
        };
        let (head, text) = rest.split_once('}').ok_or_else(malformed)?;
        let [VERSION, analyzer, digits] = head.splitn(4, ';').collect::<Vec<_>>()[..] else {
            return Err(malformed());
        };
        let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        let bytes = (0..digits.len())
            .step_by(2)
            .map(byte)
            .collect::<Option<Vec<_>>>()
            .ok_or_else(malformed)?;
        Ok(Self {
            text: text.into(),
            analyzer: (!analyzer.is_empty()).then(|| analyzer.trim_start_matches('~').into()),
            is_inferred: analyzer.starts_with('~'),
            statistics: (!bytes.is_empty())
                .then(|| Statistics::from_bytes(&bytes))
                .transpose()?,
        })
    }

    pub fn analyzer(&self) -> &str {
        self.analyzer.as_deref().unwrap_or(STANDARD)
    }

    pub fn query(&self) -> Query {
        Query::web(&self.text)
    }

    /// Scores `query` with these statistics.
    pub fn scoring(&self, query: Query) -> Search {
        self.statistics
            .iter()
            .cloned()
            .fold(search(query), Search::statistics)
    }

    /// An index with nothing but `text`, which so matches and scores just as in any other.
    pub fn index_of(&self, text: Option<&str>) -> Result<Snapshot<Vec<u8>>> {
        let (mut core, mut batch) = (new_core(self.analyzer(), Settings::new())?, Batch::new());
        if let Some(text) = text {
            put(&mut batch, 0, text)?;
            core.apply(batch)?;
        }
        Ok(core.snapshot())
    }

    /// The stretch of `text` of about so many characters, or all of it, with its matches.
    pub fn marked<'t>(
        &self,
        text: &'t str,
        characters: Option<usize>,
    ) -> Result<tillite::text::Snippet<'t>> {
        let highlighter = self.index_of(None)?.highlighter(search(self.query()))?;
        Ok(match characters {
            Some(most) => highlighter.try_snippet(FIELD, text, most)?,
            None => highlighter.try_highlight(FIELD, text)?,
        })
    }
}

impl fmt::Display for QueryValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.analyzer.is_some() || self.statistics.is_some() || self.text.starts_with('{') {
            let mark = if self.is_inferred { "~" } else { "" };
            write!(
                out,
                "{{{VERSION};{mark}{};",
                self.analyzer.as_deref().unwrap_or_default()
            )?;
            self.statistics
                .iter()
                .flat_map(Statistics::to_bytes)
                .try_for_each(|byte| write!(out, "{byte:02x}"))?;
            out.write_str("}")?;
        }
        out.write_str(&self.text)
    }
}
