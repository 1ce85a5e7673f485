//! The search route. Its URL parameters are the options of `tillite search`.

use std::time::Instant;

use axum::extract::{Path, Query, State};
use axum::response::Response;
use clap::ValueEnum;
use tillite::{Canceller, Document, Key};
use tillite_common::output::answer::Report;
use tillite_common::output::search::{
    SearchOptions, Syntax, parse_b, parse_histogram, parse_k1, parse_timeout, parse_weight,
};

use super::json::json_response;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::OpenIndex;
use crate::{Server, Shared};

/// The most that `offset` and `k` may add up to.
const MAX_RESULT_WINDOW: usize = 10_000;
/// What a number or timestamp counts for in the size of a document.
const NUMBER_BYTES: usize = 8;

#[derive(Default)]
struct Parameters {
    query: Option<String>,
    options: SearchOptions,
    includes_documents: bool,
}

fn parse_bool(value: &str) -> Result<bool, &'static str> {
    match value {
        "" | "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err("give true or false"),
    }
}

fn parse_count(value: &str) -> Result<usize, &'static str> {
    value.parse().map_err(|_| "give a whole number")
}

fn size_bytes(document: &Document) -> usize {
    document
        .values()
        .map(|(name, value)| name.len() + value.as_str().map_or(NUMBER_BYTES, str::len))
        .sum()
}

impl Parameters {
    fn set(&mut self, name: &str, value: String) -> Result<(), String> {
        let options = &mut self.options;
        match name {
            "q" => self.query = Some(value),
            "k" => options.k = parse_count(&value)?,
            "offset" => options.offset = parse_count(&value)?,
            "count" => options.count = parse_bool(&value)?,
            "any" => options.any = parse_bool(&value)?,
            "syntax" => {
                let ignore_case = false;
                options.syntax =
                    Syntax::from_str(&value, ignore_case).map_err(|_| "give web or fts5")?;
            }
            "filter" => options.filter.push(value),
            "require" => options.require.push(value),
            "optional" => options.optional.push(value),
            "min_match" => options.min_match = Some(parse_count(&value)?),
            "key" => options.key.push(value),
            "sort" => options.sort.push(value),
            "after" => options.after = Some(value.parse().map_err(|_| "give an answer's next")?),
            "total" => options.total = parse_bool(&value)?,
            "facet" => options.facet.push(value),
            "facet_size" => options.facet_size = parse_count(&value)?,
            "histogram" => options.histogram.push(parse_histogram(&value)?),
            "summary" => options.summary.push(value),
            "fields" => options.fields.extend(value.split(',').map(String::from)),
            "field_lengths" => options.field_lengths = parse_bool(&value)?,
            "weight" => options.weight.push(parse_weight(&value)?),
            "k1" => options.k1 = parse_k1(&value)?,
            "b" => options.b = parse_b(&value)?,
            "timeout" => options.timeout = Some(parse_timeout(&value)?),
            "explain" => options.explain = parse_bool(&value)?,
            "documents" => self.includes_documents = parse_bool(&value)?,
            _ => return Err("there is none of that name".into()),
        }
        Ok(())
    }

    fn answer(mut self, server: &Server, name: &str, canceller: Canceller) -> Result<Response> {
        let text = self
            .query
            .ok_or_else(|| Error::invalid("give a query as q, or q=* for every document"))?;
        let options = &mut self.options;
        if options.offset.saturating_add(options.k) > MAX_RESULT_WINDOW && !options.count {
            return Err(Error::invalid(format!(
                "offset and k together exceed the limit of {MAX_RESULT_WINDOW}: page with after"
            )));
        }
        if options.any && options.syntax != Syntax::Web {
            return Err(Error::invalid(
                "with any, the query is plain text, and has no syntax",
            ));
        }
        // A client may shorten the server's timeout, but not extend it.
        let max_timeout = server.flags.timeout;
        options.timeout = Some(options.timeout.unwrap_or(max_timeout).min(max_timeout));
        let snapshot = server
            .catalog
            .with_index(name, Need::Read, OpenIndex::snapshot)?;

        options.check(&snapshot).map_err(Error::invalid)?;

        let start = Instant::now();
        let search = options.build_search(&text)?.canceller(canceller);
        let answer = snapshot.answer(&search)?;
        let report = Report {
            snapshot: &snapshot,
            search: &search,
            answer,
            elapsed: start.elapsed(),
            options,
            has_documents: self.includes_documents,
        };

        let mut loaded_bytes = 0;
        let load_document = |key: &Key| {
            if start.elapsed() > max_timeout {
                return Err(tillite::Error::TimedOut.into());
            }
            if loaded_bytes > server.flags.max_body_bytes {
                return Err(Error::invalid(
                    "the hits' documents exceed the limit of a body (--max-body): ask for fewer",
                ));
            }
            let document = snapshot.get(key)?.unwrap_or_default();
            loaded_bytes += size_bytes(&document);
            Ok(document)
        };
        json_response(&report.to_json(load_document)?)
    }
}

/// Cancels a search if its client disconnects, which drops the handler's future. The search page
/// abandons a search at each keystroke.
struct CancelOnDrop(Canceller);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

pub(super) async fn search(
    State(server): Shared,
    Path(name): Path<String>,
    Query(pairs): Query<Vec<(String, String)>>,
) -> Result<Response> {
    let mut parameters = Parameters::default();
    for (name, value) in pairs {
        parameters
            .set(&name, value)
            .map_err(|cause| Error::invalid(format!("the parameter {name:?}: {cause}")))?;
    }
    let canceller = Canceller::new();
    let _cancel_on_drop = CancelOnDrop(canceller.clone());
    server
        .read(move |server| parameters.answer(server, &name, canceller))
        .await
}
