//! The options of a search. They are flags of `tillite search`, and URL parameters of the server.

use std::time::{Duration, Instant};

use clap::{Args, ValueEnum};
use tillite::{Cursor, Key, Order, Query, Result, Search, Snapshot};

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

/// A field, and the width of its histogram's buckets.
#[derive(Clone)]
pub struct HistogramOption {
    field: String,
    step: Step,
}

#[derive(Clone, Copy)]
enum Step {
    Number(f64),
    Time(Duration),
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
    /// A further query that hits must match, and that adds to their scores, X times if it ends in
    /// ^X
    #[arg(long, value_name = "QUERY[^X]", allow_hyphen_values = true)]
    pub require: Vec<String>,
    /// The same, but hits need not match it
    #[arg(long, value_name = "QUERY[^X]", allow_hyphen_values = true)]
    pub optional: Vec<String>,
    /// How many of the --optional queries must match, or without any, how many words of --any
    #[arg(long, value_name = "N")]
    pub min_match: Option<usize>,
    /// Search only the document with this key. Repeat it for several
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    pub key: Vec<String>,
    /// Order by a keyword, number or timestamp field in place of the score. Repeat it to break ties
    #[arg(long, value_name = "FIELD[:asc|:desc]")]
    pub sort: Vec<String>,
    /// Start after the last hit of an earlier answer, whose JSON has the cursor as "next"
    #[arg(long, value_name = "CURSOR")]
    pub after: Option<Cursor>,
    /// Give the number of matches beside the hits
    #[arg(long)]
    pub total: bool,
    /// Count the matches for each value of a keyword, number or timestamp field
    #[arg(long, value_name = "FIELD")]
    pub facet: Vec<String>,
    /// How many values of each facet to give
    #[arg(long, value_name = "N", default_value_t = Self::default().facet_size)]
    pub facet_size: usize,
    /// Count the matches in buckets, as in price:100 or time:10m
    #[arg(long, value_name = "FIELD:STEP", value_parser = parse_histogram)]
    pub histogram: Vec<HistogramOption>,
    /// Give the count, minimum, maximum, sum and mean of a number or timestamp field
    #[arg(long, value_name = "FIELD")]
    pub summary: Vec<String>,
    /// Give these stored fields of each hit
    #[arg(long, value_name = "FIELD,...", value_delimiter = ',')]
    pub fields: Vec<String>,
    /// Normalize each field by its own length (BM25F), so that a title that is the query wins
    #[arg(long)]
    pub field_lengths: bool,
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
            require: Vec::new(),
            optional: Vec::new(),
            min_match: None,
            key: Vec::new(),
            sort: Vec::new(),
            after: None,
            total: false,
            facet: Vec::new(),
            facet_size: 10,
            histogram: Vec::new(),
            summary: Vec::new(),
            fields: Vec::new(),
            field_lengths: false,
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

pub fn parse_histogram(text: &str) -> Result<HistogramOption, String> {
    const HELP: &str = "give a field and a step above 0, such as price:100 or time:10m";
    let (field, step) = text.rsplit_once(':').ok_or(HELP)?;
    let step = match (step.parse::<f64>(), humantime::parse_duration(step)) {
        (Ok(number), _) if number.is_finite() && number > 0.0 => Step::Number(number),
        (_, Ok(duration)) if !duration.is_zero() => Step::Time(duration),
        _ => return Err(HELP.into()),
    };
    let field = field.into();
    Ok(HistogramOption { field, step })
}

/// A query in the web syntax, which may end in `^` and a boost.
fn boosted_query(text: &str) -> Query {
    if let Some((query, boost)) = text.rsplit_once('^')
        && let Ok(boost) = boost.parse()
    {
        return Query::web(query).boost(boost);
    }
    Query::web(text)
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
        if self.field_lengths {
            search = search.field_lengths();
        }
        if self.count {
            search = search.limit(0).total();
        } else {
            search = self.with_order(search);
        }
        search = self.with_aggregations(search);
        if let Some(timeout) = self.timeout {
            search = search.deadline(Instant::now() + timeout);
        }
        Ok(search)
    }

    fn with_order(&self, mut search: Search) -> Search {
        for sort in &self.sort {
            search = match sort.strip_suffix(":desc") {
                Some(field) => search.then_by(field, Order::Descending),
                None => search.then_by(sort.strip_suffix(":asc").unwrap_or(sort), Order::Ascending),
            };
        }
        match &self.after {
            Some(cursor) => search.after(cursor.clone()),
            None => search,
        }
    }

    fn with_aggregations(&self, mut search: Search) -> Search {
        if self.total {
            search = search.total();
        }
        for field in &self.facet {
            search = search.facet(field);
        }
        for HistogramOption { field, step } in &self.histogram {
            search = match *step {
                Step::Number(step) => search.histogram(field, step),
                Step::Time(step) => search.time_histogram(field, step),
            };
        }
        for field in &self.summary {
            search = search.summary(field);
        }
        search
    }

    fn build_query(&self, text: &str) -> Result<Query> {
        let min_words = self.min_match.filter(|_| self.optional.is_empty());
        let query = match (self.syntax, min_words) {
            (_, Some(min)) if self.any => {
                Query::at_least(min, text.split_whitespace().map(Query::any_word))
            }
            _ if self.any => Query::any_word(text),
            (Syntax::Web, _) => Query::web(text),
            (Syntax::Fts5, _) => Query::fts5(text)?,
        };
        let mut clauses = Vec::new();
        clauses.extend(self.filter.iter().map(|text| Query::web(text).unscored()));
        clauses.extend(self.require.iter().map(|text| boosted_query(text)));
        if !self.optional.is_empty() {
            let optional = self.optional.iter().map(|text| boosted_query(text));
            clauses.push(Query::at_least(self.min_match.unwrap_or(0), optional));
        }
        if !self.key.is_empty() {
            // An index ignores the keys that are not of its kind.
            let integers = self.key.iter().filter_map(|key| key.parse().ok());
            let texts = self.key.iter().cloned().map(Key::Text);
            clauses.push(Query::keys(integers.map(Key::Integer).chain(texts)));
        }
        if clauses.is_empty() {
            return Ok(query);
        }
        Ok(Query::and([query].into_iter().chain(clauses)))
    }

    /// Finds the options that make no sense together, or on `snapshot`.
    pub fn check(&self, snapshot: &Snapshot) -> Result<(), &'static str> {
        if self.min_match.is_some() && self.optional.is_empty() && !self.any {
            return Err("a minimum to match needs optional queries, or a query of any words");
        }
        if !self.fields.is_empty() && !snapshot.has_stored_fields() {
            return Err("the index stores no fields");
        }
        Ok(())
    }
}
