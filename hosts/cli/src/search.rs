//! `search`.

use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::{Args, ValueEnum};
use serde_json::{Map, Value as Json, json};
use tillite::text::Snippet;
use tillite::{Document, Error, FieldType, Highlighter, Hit, Order, Query, Reader, Snapshot, Value};

use crate::input;
use crate::output::{self, printable};

const SNIPPET_CHARS: usize = 160;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Syntax {
    /// words OR "a phrase" -without prefix* typo~1 field:word price:>3, and never an error
    Web,
    /// The strict syntax of SQLite's FTS5
    Fts5,
}

#[derive(Args)]
pub struct Search {
    /// The index's folder
    index: PathBuf,
    /// What to look for. Put -- before a query that starts with a dash
    #[arg(required_unless_present = "queries", conflicts_with = "queries")]
    query: Option<OsString>,
    /// How many hits to print
    #[arg(short, value_name = "N", default_value_t = 10)]
    k: usize,
    /// How many hits to pass over
    #[arg(long, value_name = "N", default_value_t = 0)]
    offset: usize,
    /// Print only the number of matches
    #[arg(long)]
    count: bool,
    /// The query is plain text, and any of its words may match
    #[arg(long, conflicts_with = "syntax")]
    any: bool,
    /// The query's syntax
    #[arg(long, value_enum, default_value_t = Syntax::Web)]
    syntax: Syntax,
    /// A further query that hits must match, in the web syntax, such as 'year:>=2020'
    #[arg(long, value_name = "QUERY", allow_hyphen_values = true)]
    filter: Vec<String>,
    /// Order by a keyword, number or timestamp field in place of the score
    #[arg(long, value_name = "FIELD[:asc|:desc]")]
    sort: Option<String>,
    /// Count words in a field this many times
    #[arg(long, value_name = "FIELD=X", value_parser = parse_weight)]
    weight: Vec<(String, f32)>,
    /// BM25: how much repeats of a word count
    #[arg(long, value_name = "X", default_value_t = 1.2, value_parser = |text: &str| parse_up_to(text, 1e6))]
    k1: f32,
    /// BM25: how much a document's length counts against it, from 0 to 1
    #[arg(long, value_name = "X", default_value_t = 0.75, value_parser = |text: &str| parse_up_to(text, 1.0))]
    b: f32,
    /// Give up on a query after this long
    #[arg(long, value_name = "SECONDS", value_parser = |text: &str| parse_up_to(text, 1e6).map(Duration::from_secs_f32))]
    timeout: Option<Duration>,
    /// Say how each hit comes by its score
    #[arg(long)]
    explain: bool,
    /// Print one line of JSON for each query
    #[arg(long)]
    json: bool,
    /// Give each hit its stored document and a snippet, in the JSON
    #[arg(long, requires = "json")]
    documents: bool,
    /// Answer the queries in this file, one a line. - is standard input
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// Run all queries this many times, and report each one's best time
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    repeat: u32,
}

fn parse_up_to(text: &str, most: f32) -> Result<f32, String> {
    text.parse()
        .ok()
        .filter(|number| (0.0..=most).contains(number))
        .ok_or(format!("give a number from 0 to {most}"))
}

fn parse_weight(text: &str) -> Result<(String, f32), String> {
    let (field, weight) = text.rsplit_once('=').ok_or("give a field and a weight, such as title=2")?;
    Ok((field.into(), parse_up_to(weight, 1e6)?))
}

enum Answer {
    Count(u64),
    Hits(Vec<Hit>),
}

impl Search {
    pub fn run(self) -> Result<()> {
        let queries = match (&self.queries, &self.query) {
            (Some(path), _) => input::read_lines(path)?,
            (None, query) => query.iter().map(|query| query.to_string_lossy().into_owned()).collect(),
        };
        let snapshot = Reader::open(&self.index)?.snapshot();
        self.filter.iter().for_each(|filter| warn_of_filters(&snapshot, filter, true));
        queries.iter().filter(|_| !self.any).for_each(|query| warn_of_filters(&snapshot, query, false));
        let (mut best_times, mut out) = (vec![Duration::MAX; queries.len()], output::stdout());
        for round in 1..=self.repeat {
            for ((line, text), best_time) in (1..).zip(&queries).zip(&mut best_times) {
                let start = Instant::now();
                let answer = self.answer(&snapshot, text);
                *best_time = start.elapsed().min(*best_time);
                let answer = answer.map_err(|error| point_at_place(error, text));
                let answer = match &self.queries {
                    Some(path) => answer.with_context(|| format!("{}, line {line}", path.display()))?,
                    None => answer?,
                };
                match answer {
                    _ if round < self.repeat => {}
                    answer if self.json => {
                        output::write_json(&mut out, &self.json(&snapshot, text, answer, *best_time)?)?
                    }
                    Answer::Count(count) => writeln!(out, "{count}")?,
                    Answer::Hits(hits) => self.print(&mut out, &snapshot, text, &hits)?,
                }
            }
        }
        Ok(out.flush()?)
    }

    fn request(&self, text: &str) -> tillite::Result<tillite::Search> {
        let mut query = match self.syntax {
            _ if self.any => Query::any_word(text),
            Syntax::Web => Query::web(text),
            Syntax::Fts5 => Query::fts5(text)?,
        };
        if !self.filter.is_empty() {
            query = Query::and([query].into_iter().chain(self.filter.iter().map(Query::web)));
        }
        let mut search = tillite::Search::new(query).limit(self.k).offset(self.offset).k1(self.k1).b(self.b);
        search = self.weight.iter().fold(search, |search, (field, weight)| search.weight(field, *weight));
        if let Some(sort) = &self.sort {
            search = match sort.strip_suffix(":desc") {
                Some(field) => search.sort_by(field, Order::Descending),
                None => search.sort_by(sort.strip_suffix(":asc").unwrap_or(sort), Order::Ascending),
            };
        }
        Ok(self.timeout.into_iter().fold(search, |search, timeout| search.deadline(Instant::now() + timeout)))
    }

    fn answer(&self, snapshot: &Snapshot, text: &str) -> tillite::Result<Answer> {
        let search = self.request(text)?;
        if self.count {
            snapshot.count(search).map(Answer::Count)
        } else {
            snapshot.search(search).map(Answer::Hits)
        }
    }

    fn json(&self, snapshot: &Snapshot, text: &str, answer: Answer, time: Duration) -> Result<Json> {
        let micros = time.as_nanos() as f64 / 1000.0;
        let hits = match answer {
            Answer::Count(count) => return Ok(json!({ "count": count, "micros": micros })),
            Answer::Hits(hits) => hits,
        };
        let highlighter = self.documents.then(|| snapshot.highlighter(self.request(text)?)).transpose()?;
        let describe = |hit: &Hit| -> Result<Json> {
            let mut json =
                json!({ "key": output::key_json(&hit.key), "score": output::float_json(hit.score) });
            if let Some(highlighter) = &highlighter {
                let (document, mut fields) = (snapshot.get(&hit.key)?.unwrap_or_default(), Map::new());
                output::add_fields(&document, &mut fields);
                json["document"] = fields.into();
                json["snippet"] =
                    best_snippet(highlighter, &document).map_or(Json::Null, |(field, snippet)| {
                        let marks: Vec<_> =
                            snippet.marks().iter().map(|mark| [mark.start, mark.end]).collect();
                        json!({ "field": field, "html": snippet.to_html(), "marks": marks })
                    });
            }
            if self.explain {
                json["explanation"] =
                    snapshot.explain(self.request(text)?, &hit.key)?.map(|e| e.to_string()).into();
            }
            Ok(json)
        };
        Ok(json!({ "hits": hits.iter().map(describe).collect::<Result<Vec<_>>>()?, "micros": micros }))
    }

    /// A line for each hit: key, score and snippet, parted by tabs. On a terminal the matches stand out.
    fn print(&self, out: &mut impl Write, snapshot: &Snapshot, text: &str, hits: &[Hit]) -> Result<()> {
        let is_terminal = std::io::stdout().is_terminal();
        let is_plain = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let [open, close] = match () {
            () if !is_terminal => ["", ""],
            () if is_plain => ["[", "]"],
            () => ["\x1b[1;31m", "\x1b[0m"],
        };
        if self.queries.is_some() {
            writeln!(out, "# {}", printable(text))?;
        } else if hits.is_empty() && is_terminal {
            writeln!(std::io::stderr(), "no hits")?;
        }
        let highlighter = snapshot.highlighter(self.request(text)?)?;
        for hit in hits {
            write!(out, "{}\t{:.4}", printable(&hit.key.to_string()), hit.score)?;
            let document = snapshot.get(&hit.key)?.unwrap_or_default();
            for (number, (piece, is_marked)) in
                best_snippet(&highlighter, &document).iter().flat_map(|s| s.1.pieces()).enumerate()
            {
                let mut chars: Vec<char> =
                    piece.chars().map(|c| if c.is_whitespace() { ' ' } else { c }).collect();
                chars.dedup_by(|a, b| (*a, *b) == (' ', ' '));
                let [open, close] = if is_marked { [open, close] } else { ["", ""] };
                write!(
                    out,
                    "{}{open}{}{close}",
                    if number == 0 { "\t" } else { "" },
                    printable(&String::from_iter(chars))
                )?;
            }
            writeln!(out)?;
            if self.explain {
                let explanation = snapshot.explain(self.request(text)?, &hit.key)?.map(|e| e.to_string());
                explanation
                    .unwrap_or_default()
                    .lines()
                    .try_for_each(|line| writeln!(out, "  {}", printable(line)))?;
            }
        }
        Ok(())
    }
}

/// The web syntax never fails, so a filter that is read as text would otherwise go unnoticed.
fn warn_of_filters(snapshot: &Snapshot, text: &str, is_filter: bool) {
    for (name, value) in
        text.split(['(', ' ']).filter_map(|word| word.trim_start_matches('-').split_once(':'))
    {
        match snapshot.fields().iter().find(|field| field.name().eq_ignore_ascii_case(name)) {
            None if is_filter && !name.starts_with('"') => {
                log::warn!("the index has no field called {name:?}")
            }
            Some(field) if field.types().eq([FieldType::Text]) && value.starts_with(['<', '>']) => {
                log::warn!(
                    "the field {name:?} is text, and cannot be compared: add it with --timestamp or --float"
                );
            }
            _ => {}
        }
    }
}

/// The snippet of the first text value with the most matches.
fn best_snippet<'d>(highlighter: &Highlighter, document: &'d Document) -> Option<(&'d str, Snippet<'d>)> {
    let snippets = document.values().filter_map(|(field, value)| match value {
        Value::Text(text) => Some((field, highlighter.snippet(field, text, SNIPPET_CHARS))),
        _ => None,
    });
    snippets.min_by_key(|(_, snippet)| std::cmp::Reverse(snippet.marks().len()))
}

fn point_at_place(error: Error, query: &str) -> anyhow::Error {
    let Error::Syntax { offset, .. } = error else { return error.into() };
    let before: Vec<char> = query[..offset].chars().rev().take(30).collect();
    let (before, after): (String, String) =
        (before.iter().rev().collect(), query[offset..].chars().take(30).collect());
    anyhow!("{error}: {before}<HERE>{after}")
}
