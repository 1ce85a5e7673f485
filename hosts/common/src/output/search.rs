//! A search's options, and its answer as JSON.

use std::time::{Duration, Instant};

use clap::{Args, ValueEnum};
use serde_json::{Map, Value as Json, json};
use tillite::text::Snippet;
use tillite::{Document, Highlighter, Hit, Key, Order, Query, Result, Search, Snapshot, Value};

use crate::output::show::{add_fields, float_json, key_json};
use crate::settings::retention::RECEIVED;

const SNIPPET_CHARS: usize = 160;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Syntax {
    /// words OR "a phrase" -without prefix* typo~1 field:word price:>3, with no syntax errors
    Web,
    /// The strict syntax of SQLite's FTS5
    Fts5,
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
    pub weight: Vec<(String, f32)>,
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

fn parse_up_to(text: &str, most: f32) -> Result<f32, String> {
    text.parse()
        .ok()
        .filter(|number| (0.0..=most).contains(number))
        .ok_or(format!("give a number from 0 to {most}"))
}

pub fn parse_k1(text: &str) -> Result<f32, String> {
    parse_up_to(text, 1e6)
}

pub fn parse_b(text: &str) -> Result<f32, String> {
    parse_up_to(text, 1.0)
}

pub fn parse_timeout(text: &str) -> Result<Duration, String> {
    let with_unit = || {
        humantime::parse_duration(text)
            .ok()
            .filter(|time| time.as_secs() <= 1_000_000)
    };
    (parse_up_to(text, 1e6)
        .map(Duration::from_secs_f32)
        .ok()
        .or_else(with_unit))
    .ok_or_else(|| "give up to a million seconds, such as 2.5 or 500ms".into())
}

pub fn parse_weight(text: &str) -> Result<(String, f32), String> {
    let (field, weight) = text
        .rsplit_once('=')
        .ok_or("give a field and a weight, such as title=2")?;
    Ok((field.into(), parse_up_to(weight, 1e6)?))
}

pub enum Answer {
    Count(u64),
    Hits(Vec<Hit>),
}

impl SearchOptions {
    pub fn request(&self, text: &str) -> Result<Search> {
        let mut query = match self.syntax {
            _ if self.any => Query::any_word(text),
            Syntax::Web => Query::web(text),
            Syntax::Fts5 => Query::fts5(text)?,
        };
        if !self.filter.is_empty() {
            query = Query::and(
                [query].into_iter().chain(
                    self.filter
                        .iter()
                        .map(|filter| Query::web(filter).unscored()),
                ),
            );
        }
        let mut search = Search::new(query)
            .limit(self.k)
            .offset(self.offset)
            .k1(self.k1)
            .b(self.b);
        search = self.weight.iter().fold(search, |search, (field, weight)| {
            search.weight(field, *weight)
        });
        if let Some(sort) = &self.sort {
            search = match sort.strip_suffix(":desc") {
                Some(field) => search.sort_by(field, Order::Descending),
                None => search.sort_by(sort.strip_suffix(":asc").unwrap_or(sort), Order::Ascending),
            };
        }
        Ok(self.timeout.into_iter().fold(search, |search, timeout| {
            search.deadline(Instant::now() + timeout)
        }))
    }

    pub fn answer(&self, snapshot: &Snapshot, search: Search) -> Result<Answer> {
        if self.count {
            snapshot.count(search).map(Answer::Count)
        } else {
            snapshot.search(search).map(Answer::Hits)
        }
    }

    /// `load` gives each hit's document, if the answer is to have those.
    pub fn json<E: From<tillite::Error>>(
        &self,
        snapshot: &Snapshot,
        search: &Search,
        (answer, time): (Answer, Duration),
        mut load: Option<impl FnMut(&Key) -> Result<Document, E>>,
    ) -> Result<Json, E> {
        let micros = time.as_nanos() as f64 / 1000.0;
        let hits = match answer {
            Answer::Count(count) => return Ok(json!({ "count": count, "micros": micros })),
            Answer::Hits(hits) => hits,
        };
        let highlighter = load
            .is_some()
            .then(|| snapshot.highlighter(search))
            .transpose()?;
        let describe = |hit: &Hit| -> Result<Json, E> {
            let mut json = json!({ "key": key_json(&hit.key), "score": float_json(hit.score) });
            if let (Some(highlighter), Some(load)) = (&highlighter, &mut load) {
                let (document, mut fields) = (load(&hit.key)?, Map::new());
                add_fields(&document, &mut fields);
                if let Some(time) = fields.shift_remove(RECEIVED) {
                    json["received"] = time;
                }
                json["document"] = fields.into();
                json["snippet"] =
                    best_snippet(highlighter, &document)?.map_or(Json::Null, |(field, snippet)| {
                        let marks: Vec<_> = snippet
                            .marks()
                            .iter()
                            .map(|mark| [mark.start, mark.end])
                            .collect();
                        json!({ "field": field, "html": snippet.to_html(), "marks": marks })
                    });
            }
            if self.explain {
                json["explanation"] = snapshot
                    .explain(search, &hit.key)?
                    .map(|e| e.to_string())
                    .into();
            }
            Ok(json)
        };
        Ok(
            json!({ "hits": hits.iter().map(describe).collect::<Result<Vec<_>, E>>()?, "micros": micros }),
        )
    }
}

/// The snippet of the first text value with the most matches.
pub fn best_snippet<'d>(
    highlighter: &Highlighter,
    document: &'d Document,
) -> Result<Option<(&'d str, Snippet<'d>)>> {
    let mut best: Option<(&str, Snippet<'_>)> = None;
    for (field, value) in document.values() {
        let Value::Text(text) = value else { continue };
        let snippet = highlighter.try_snippet(field, text, SNIPPET_CHARS)?;
        if best
            .as_ref()
            .is_none_or(|(_, best)| snippet.marks().len() > best.marks().len())
        {
            best = Some((field, snippet));
        }
    }
    Ok(best)
}
