//! The SQL type `tillitequery`, and how a query is evaluated on a single document.
//!
//! A value is stored as text. It is either the bare query, or `{version;analyzer;statistics}`
//! followed by the query. The analyzer and the statistics may be empty, and the statistics are in
//! hexadecimal.

use std::fmt;

use tillite::embed::Settings;
use tillite::{Batch, Query, Search, Snapshot, Statistics};

use crate::engine::{FIELD, new_core, put, search};
use crate::error::{Error, Result, raise_on_error};
use crate::memory;
use crate::pg::options::DEFAULT_ANALYZER;

const VERSION: &str = "1";
/// Precedes the name of an analyzer that the planner has chosen.
const INFERRED_MARK: char = '~';
/// How many copies of a query's text may be made before the engine checks its length.
const TEXT_COPIES: usize = 8;

/// A query carries everything that an operator needs, because an operator cannot know which index
/// its column has.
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
        raise_on_error(|| memory::require(text.len() * TEXT_COPIES));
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
                "this tillitequery is malformed, or of a later release: \
                 make it with tillite_query()",
            )
        };
        let (header, text) = rest.split_once('}').ok_or_else(malformed)?;
        // A fourth part is split off only so that it fails the pattern.
        let [VERSION, analyzer, digits] = header.splitn(4, ';').collect::<Vec<_>>()[..] else {
            return Err(malformed());
        };
        let bytes = decode_hex(digits).ok_or_else(malformed)?;
        let statistics = if bytes.is_empty() {
            None
        } else {
            Some(Statistics::from_bytes(&bytes)?)
        };
        let analyzer_name = analyzer.trim_start_matches(INFERRED_MARK);
        Ok(Self {
            text: text.into(),
            analyzer: (!analyzer.is_empty()).then(|| analyzer_name.into()),
            is_inferred: analyzer.starts_with(INFERRED_MARK),
            statistics,
        })
    }

    pub fn analyzer(&self) -> &str {
        self.analyzer.as_deref().unwrap_or(DEFAULT_ANALYZER)
    }

    pub fn query(&self) -> Query {
        Query::web(&self.text)
    }

    /// A search for `query` that scores with this value's statistics, if it has any.
    pub fn scored_search(&self, query: Query) -> Search {
        match &self.statistics {
            Some(statistics) => search(query).statistics(statistics.clone()),
            None => search(query),
        }
    }

    /// An in-memory index whose only document is `text`. Searching it runs the same code as an
    /// index scan, so the operators and the scan agree on matches and scores.
    pub fn scratch_index(&self, text: Option<&str>) -> Result<Snapshot<Vec<u8>>> {
        let mut core = new_core(self.analyzer(), Settings::new())?;
        if let Some(text) = text {
            let mut batch = Batch::new();
            put(&mut batch, 0, text)?;
            core.apply(batch)?;
        }
        Ok(core.snapshot())
    }

    /// Finds the matches in a snippet of about `characters` from `text`, or else in all of `text`.
    pub fn snippet<'t>(
        &self,
        text: &'t str,
        characters: Option<usize>,
    ) -> Result<tillite::text::Snippet<'t>> {
        let highlighter = self
            .scratch_index(None)?
            .highlighter(search(self.query()))?;
        Ok(match characters {
            Some(characters) => highlighter.try_snippet(FIELD, text, characters)?,
            None => highlighter.try_highlight(FIELD, text)?,
        })
    }
}

fn decode_hex(digits: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for start in (0..digits.len()).step_by(2) {
        let pair = digits.get(start..start + 2)?;
        bytes.push(u8::from_str_radix(pair, 16).ok()?);
    }
    Some(bytes)
}

impl fmt::Display for QueryValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A bare query that starts with a brace would be mistaken for a header.
        let needs_header =
            self.analyzer.is_some() || self.statistics.is_some() || self.text.starts_with('{');
        if needs_header {
            write!(out, "{{{VERSION};")?;
            if self.is_inferred {
                write!(out, "{INFERRED_MARK}")?;
            }
            write!(out, "{};", self.analyzer.as_deref().unwrap_or_default())?;
            if let Some(statistics) = &self.statistics {
                for byte in statistics.to_bytes() {
                    write!(out, "{byte:02x}")?;
                }
            }
            out.write_str("}")?;
        }
        out.write_str(&self.text)
    }
}
