//! `search`.

use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use tillite::{Error, FieldType, Hit, Key, Options, Snapshot};
use tillite_common::output::search::{Answer, SearchOptions, best_snippet};
use tillite_common::settings::mapping::one_shot_options;

use crate::input;
use crate::output::{self, printable};

#[derive(Args)]
pub struct Search {
    /// The index's folder
    index: PathBuf,
    /// What to look for. Put -- before a query that starts with a dash
    #[arg(required_unless_present = "queries", conflicts_with = "queries")]
    query: Option<OsString>,
    #[command(flatten)]
    options: SearchOptions,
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

impl Search {
    pub fn run(self) -> Result<()> {
        let queries = match (&self.queries, &self.query) {
            (Some(path), _) => input::read_lines(path)?,
            (None, query) => query
                .iter()
                .map(|query| query.to_string_lossy().into_owned())
                .collect(),
        };
        let runs_one_query = self.queries.is_none() && self.repeat == 1;
        let opening = if runs_one_query {
            one_shot_options(&self.index)
        } else {
            Options::new()
        };
        let snapshot = opening.open_reader(&self.index)?.snapshot();
        let options = &self.options;
        options
            .filter
            .iter()
            .for_each(|filter| warn_of_filters(&snapshot, filter, true));
        queries
            .iter()
            .filter(|_| !options.any)
            .for_each(|query| warn_of_filters(&snapshot, query, false));
        let (mut best_times, mut out) = (vec![Duration::MAX; queries.len()], output::stdout());
        for round in 1..=self.repeat {
            for ((line, text), best_time) in (1..).zip(&queries).zip(&mut best_times) {
                let start = Instant::now();
                let answer = options
                    .request(text)
                    .and_then(|search| options.answer(&snapshot, search));
                *best_time = start.elapsed().min(*best_time);
                let answer = answer.map_err(|error| point_at_place(error, text));
                let answer = match &self.queries {
                    Some(path) => {
                        answer.with_context(|| format!("{}, line {line}", path.display()))?
                    }
                    None => answer?,
                };
                match answer {
                    _ if round < self.repeat => {}
                    answer if self.json => {
                        let load = |key: &Key| snapshot.get(key).map(Option::unwrap_or_default);
                        let json = options.json(
                            &snapshot,
                            &options.request(text)?,
                            (answer, *best_time),
                            self.documents.then_some(load),
                        )?;
                        output::write_json(&mut out, &json)?
                    }
                    Answer::Count(count) => writeln!(out, "{count}")?,
                    Answer::Hits(hits) => self.print(&mut out, &snapshot, text, &hits)?,
                }
            }
        }
        Ok(out.flush()?)
    }

    /// A line for each hit: key, score and snippet, separated by tabs. On a terminal the matches
    /// stand out.
    fn print(
        &self,
        out: &mut impl Write,
        snapshot: &Snapshot,
        text: &str,
        hits: &[Hit],
    ) -> Result<()> {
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
        let highlighter = snapshot.highlighter(self.options.request(text)?)?;
        for hit in hits {
            write!(out, "{}\t{:.4}", printable(&hit.key.to_string()), hit.score)?;
            let document = snapshot.get(&hit.key)?.unwrap_or_default();
            for (number, (piece, is_marked)) in best_snippet(&highlighter, &document)?
                .iter()
                .flat_map(|s| s.1.pieces())
                .enumerate()
            {
                let mut chars: Vec<char> = piece
                    .chars()
                    .map(|c| if c.is_whitespace() { ' ' } else { c })
                    .collect();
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
            if self.options.explain {
                let explanation = snapshot
                    .explain(self.options.request(text)?, &hit.key)?
                    .map(|e| e.to_string());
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
    for (name, value) in text
        .split(['(', ' '])
        .filter_map(|word| word.trim_start_matches('-').split_once(':'))
    {
        match snapshot
            .fields()
            .iter()
            .find(|field| field.name().eq_ignore_ascii_case(name))
        {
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

fn point_at_place(error: Error, query: &str) -> anyhow::Error {
    let Error::Syntax { offset, .. } = error else {
        return error.into();
    };
    let before: Vec<char> = query[..offset].chars().rev().take(30).collect();
    let (before, after): (String, String) = (
        before.iter().rev().collect(),
        query[offset..].chars().take(30).collect(),
    );
    anyhow!("{error}: {before}<HERE>{after}")
}
