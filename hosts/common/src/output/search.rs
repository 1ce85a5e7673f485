//! The options of a search. They are flags of `tillite search`, and URL parameters of the server.

use std::time::{Duration, Instant};

use clap::{Args, ValueEnum};
use tillite::{Order, Query, Result, Search, Snapshot};

use crate::output::answer::Answer;

const MAX_K1: f32 = 1e6;
const MAX_WEIGHT: f32 = 1e6;
const MAX_TIMEOUT_SECONDS: u64 = 1_000_000;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Syntax {
    /// words OR "a phrase" -without prefix* typo~1 field:word price:>3, with no syntax errors
    Web,
    /// The strict syntax of SQLite's FTS5
    Fts5,
}

#[derive(Clone)]
pub struct FieldWeight {
    field: String,
    weight: f32,
}

#[derive(Args, Clone)]
pub struct SearchOptions {
    /// How many hits to give
    #[arg(short, value_name = "N", default_value_t = Self::default().k)]
    pub k: usize,
    /// How many hits to pass over
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub offset: usize,
    /// Give only the number of matches
    #[arg(long)]
    pub count: bool,
    /// The query is plain text, and any of its words may match
    #[arg(long, conflicts_with = "syntax")]
    pub any: bool,
    /// The query's syntax
    #[arg(long, value_enum, default_value_t = Syntax::Web)]
    pub syntax: Syntax,
    /// A further query that hits must match, in the web syntax, such as 'year:>=2020'
    #[arg(long, value_name = "QUERY", allow_hyphen_values = true)]
    pub filter: Vec<String>,
    /// Order by a keyword, number or timestamp field in place of the score
    #[arg(long, value_name = "FIELD[:asc|:desc]")]
    pub sort: Option<String>,
    /// Count words in a field this many times
    #[arg(long, value_name = "FIELD=X", value_parser = parse_weight)]
    pub weight: Vec<FieldWeight>,
    /// BM25: how much repeats of a word count
    #[arg(long, value_name = "X", default_value_t = Self::default().k1, value_parser = parse_k1)]
    pub k1: f32,
    /// BM25: how much a document's length counts against it, from 0 to 1
    #[arg(long, value_name = "X", default_value_t = Self::default().b, value_parser = parse_b)]
    pub b: f32,
    /// Give up on a query after this long
    #[arg(long, value_name = "SECONDS", value_parser = parse_timeout)]
    pub timeout: Option<Duration>,
    /// Say how each hit comes by its score
    #[arg(long)]
    pub explain: bool,
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self {
            k: 10,
            offset: 0,
            count: false,
            any: false,
            syntax: Syntax::Web,
            filter: Vec::new(),
            sort: None,
            weight: Vec::new(),
            k1: 1.2,
            b: 0.75,
            timeout: None,
            explain: false,
        }
    }
}

fn parse_up_to(text: &str, max: f32) -> Result<f32, String> {
    match text.parse() {
        Ok(number) if (0.0..=max).contains(&number) => Ok(number),
        _ => Err(format!("give a number from 0 to {max}")),
    }
}

pub fn parse_k1(text: &str) -> Result<f32, String> {
    parse_up_to(text, MAX_K1)
}

pub fn parse_b(text: &str) -> Result<f32, String> {
    parse_up_to(text, 1.0)
}

/// Reads a number of seconds, or a time with a unit.
pub fn parse_timeout(text: &str) -> Result<Duration, String> {
    if let Ok(seconds) = parse_up_to(text, MAX_TIMEOUT_SECONDS as f32) {
        return Ok(Duration::from_secs_f32(seconds));
    }
    match humantime::parse_duration(text) {
        Ok(timeout) if timeout.as_secs() <= MAX_TIMEOUT_SECONDS => Ok(timeout),
        _ => Err("give up to a million seconds, such as 2.5 or 500ms".into()),
    }
}

pub fn parse_weight(text: &str) -> Result<FieldWeight, String> {
    let (field, weight) = text
        .rsplit_once('=')
        .ok_or("give a field and a weight, such as title=2")?;
    Ok(FieldWeight {
        field: field.into(),
        weight: parse_up_to(weight, MAX_WEIGHT)?,
    })
}

impl SearchOptions {
    /// The search for the query `text`. Its timeout starts now.
    pub fn build_search(&self, text: &str) -> Result<Search> {
        let mut search = Search::new(self.build_query(text)?)
            .limit(self.k)
            .offset(self.offset)
            .k1(self.k1)
            .b(self.b);
        for FieldWeight { field, weight } in &self.weight {
            search = search.weight(field, *weight);
        }
        if let Some(sort) = &self.sort {
            search = match sort.strip_suffix(":desc") {
                Some(field) => search.sort_by(field, Order::Descending),
                None => search.sort_by(sort.strip_suffix(":asc").unwrap_or(sort), Order::Ascending),
            };
        }
        if let Some(timeout) = self.timeout {
            search = search.deadline(Instant::now() + timeout);
        }
        Ok(search)
    }

    fn build_query(&self, text: &str) -> Result<Query> {
        let query = match self.syntax {
            _ if self.any => Query::any_word(text),
            Syntax::Web => Query::web(text),
            Syntax::Fts5 => Query::fts5(text)?,
        };
        if self.filter.is_empty() {
            return Ok(query);
        }
        let mut clauses = vec![query];
        for filter in &self.filter {
            clauses.push(Query::web(filter).unscored());
        }
        Ok(Query::and(clauses))
    }

    pub fn run(&self, snapshot: &Snapshot, search: Search) -> Result<Answer> {
        if self.count {
            snapshot.count(search).map(Answer::Count)
        } else {
            snapshot.search(search).map(Answer::Hits)
        }
    }
}
