//! The `search` command, which answers one query or a file of queries.

use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use tillite::{Answer, Error, FieldType, Hit, Key, Options, Snapshot};
use tillite_common::output::answer::{Report, best_snippet};
use tillite_common::output::search::SearchOptions;
use tillite_common::settings::mapping::one_shot_options;

use crate::input;
use crate::output::{self, printable};
use crate::plain::{Emphasis, print_aggregations, print_fields, print_snippet};

/// A syntax error quotes this many characters on each side of its position.
const ERROR_CONTEXT_CHARS: usize = 30;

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
    #[arg(
        long,
        value_name = "N",
        default_value_t = 1,
        value_parser = clap::value_parser!(u32).range(1..)
    )]
    repeat: u32,
}

impl Search {
    pub fn run(self) -> Result<()> {
        let queries = self.read_queries()?;
        let snapshot = self.open()?;
        self.options.check(&snapshot).map_err(anyhow::Error::msg)?;
        self.warn_of_misread_filters(&snapshot, &queries);

        let mut best_times = vec![Duration::MAX; queries.len()];
        let mut out = output::stdout();
        for round in 1..=self.repeat {
            for (number, query) in queries.iter().enumerate() {
                let start = Instant::now();
                let answer = self.answer(&snapshot, query, number + 1)?;
                let best_time = best_times[number].min(start.elapsed());
                best_times[number] = best_time;
                if round < self.repeat {
                    continue;
                }
                if self.json {
                    self.print_json(&mut out, &snapshot, query, answer, best_time)?;
                } else {
                    self.print_plain(&mut out, &snapshot, query, &answer)?;
                }
            }
        }
        Ok(out.flush()?)
    }

    fn read_queries(&self) -> Result<Vec<String>> {
        match (&self.queries, &self.query) {
            (Some(path), _) => input::read_lines(path),
            (None, Some(query)) => Ok(vec![query.to_string_lossy().into_owned()]),
            (None, None) => Ok(Vec::new()),
        }
    }

    fn open(&self) -> tillite::Result<Snapshot> {
        // A memory mapping pays only if there are many searches.
        let runs_one_query = self.queries.is_none() && self.repeat == 1;
        let options = if runs_one_query {
            one_shot_options(&self.index)
        } else {
            Options::new()
        };
        Ok(options.open_reader(&self.index)?.snapshot())
    }

    /// The web syntax never fails, so a filter that is read as text would otherwise go unnoticed.
    fn warn_of_misread_filters(&self, snapshot: &Snapshot, queries: &[String]) {
        for filter in &self.options.filter {
            check_field_names(snapshot, filter, QueryRole::Filter);
        }
        if !self.options.any {
            for query in queries {
                check_field_names(snapshot, query, QueryRole::Main);
            }
        }
    }

    /// `line` is the query's line in the `--queries` file, if there is such a file.
    fn answer(&self, snapshot: &Snapshot, query: &str, line: usize) -> Result<Answer> {
        let answer = self
            .options
            .build_search(query)
            .and_then(|search| snapshot.answer(search))
            .map_err(|error| quote_syntax_error(error, query));
        match &self.queries {
            Some(path) => answer.with_context(|| format!("{}, line {line}", path.display())),
            None => answer,
        }
    }

    fn print_plain(
        &self,
        out: &mut impl Write,
        snapshot: &Snapshot,
        query: &str,
        answer: &Answer,
    ) -> Result<()> {
        if !self.options.count {
            self.print_hits(out, snapshot, query, &answer.hits)?;
        }
        match answer.aggregations.total() {
            Some(total) if self.options.count => writeln!(out, "{total}")?,
            Some(total) => writeln!(out, "total\t{total}")?,
            None => {}
        }
        print_aggregations(out, &answer.aggregations, self.options.facet_size)
    }

    fn print_json(
        &self,
        out: &mut impl Write,
        snapshot: &Snapshot,
        query: &str,
        answer: Answer,
        elapsed: Duration,
    ) -> Result<()> {
        let report = Report {
            snapshot,
            search: &self.options.build_search(query)?,
            answer,
            elapsed,
            options: &self.options,
            has_documents: self.documents,
        };
        let load_document = |key: &Key| snapshot.get(key).map(Option::unwrap_or_default);
        let json = report.to_json(load_document)?;
        Ok(output::write_json(out, &json)?)
    }

    /// Prints a line for each hit: its key, score and snippet, separated by tabs.
    fn print_hits(
        &self,
        out: &mut impl Write,
        snapshot: &Snapshot,
        query: &str,
        hits: &[Hit],
    ) -> Result<()> {
        let is_terminal = std::io::stdout().is_terminal();
        let emphasis = if is_terminal {
            Emphasis::for_terminal()
        } else {
            Emphasis::NONE
        };
        if self.queries.is_some() {
            writeln!(out, "# {}", printable(query))?;
        } else if hits.is_empty() && is_terminal {
            writeln!(std::io::stderr(), "no hits")?;
        }
        let highlighter = snapshot.highlighter(self.options.build_search(query)?)?;
        for hit in hits {
            write!(out, "{}\t{:.4}", printable(&hit.key.to_string()), hit.score)?;
            let document = snapshot.get(&hit.key)?.unwrap_or_default();
            let mut has_snippet = false;
            if let Some(best) = best_snippet(&highlighter, &document)? {
                has_snippet = print_snippet(out, &best.snippet, emphasis)?;
            }
            if !self.options.fields.is_empty() {
                // The fields keep their columns, whether or not there is a snippet.
                write!(out, "{}", if has_snippet { "" } else { "\t" })?;
                print_fields(out, &document, &self.options.fields)?;
            }
            writeln!(out)?;
            if self.options.explain {
                let search = self.options.build_search(query)?;
                if let Some(explanation) = snapshot.explain(search, &hit.key)? {
                    for line in explanation.to_string().lines() {
                        writeln!(out, "  {}", printable(line))?;
                    }
                }
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum QueryRole {
    /// Here `name:value` may well be meant as text, such as a URL.
    Main,
    Filter,
}

/// Warns of each `name:value` in `query` that will not work as a filter.
fn check_field_names(snapshot: &Snapshot, query: &str, role: QueryRole) {
    for word in query.split(['(', ' ']) {
        let Some((name, value)) = word.trim_start_matches('-').split_once(':') else {
            continue;
        };
        let mut fields = snapshot.fields().iter();
        match fields.find(|field| field.name().eq_ignore_ascii_case(name)) {
            None if role == QueryRole::Filter && !name.starts_with('"') => {
                log::warn!("the index has no field called {name:?}");
            }
            Some(field) if field.types().eq([FieldType::Text]) && value.starts_with(['<', '>']) => {
                log::warn!(
                    "the field {name:?} is text, and cannot be compared: \
                     add it with --timestamp or --float"
                );
            }
            _ => {}
        }
    }
}

/// Adds to a syntax error the piece of the query around the error's position.
fn quote_syntax_error(error: Error, query: &str) -> anyhow::Error {
    let Error::Syntax { offset, .. } = error else {
        return error.into();
    };
    let (before, after) = query.split_at(offset);
    let left_out = before.chars().count().saturating_sub(ERROR_CONTEXT_CHARS);
    let before: String = before.chars().skip(left_out).collect();
    let after: String = after.chars().take(ERROR_CONTEXT_CHARS).collect();
    anyhow!("{error}: {before}<HERE>{after}")
}
