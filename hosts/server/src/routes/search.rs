//! Searches, with the options of `tillite search`.

use std::time::Instant;

use axum::extract::{Path, Query, State};
use axum::response::Response;
use clap::ValueEnum;
use tillite::{Canceller, Key};
use tillite_common::output::search::{
    SearchOptions, Syntax, parse_b, parse_k1, parse_timeout, parse_weight,
};

use super::{Shared, json};
use crate::Server;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::Served;

/// The most that `offset` and `k` may add up to.
const REACH: usize = 10_000;

#[derive(Default)]
struct Parameters {
    query: Option<String>,
    options: SearchOptions,
    has_documents: bool,
}

impl Parameters {
    fn set(&mut self, name: &str, value: String) -> Result<(), String> {
        let truth = || match &*value {
            "" | "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err("give true or false"),
        };
        let (number, options) = (
            || value.parse().map_err(|_| "give a whole number"),
            &mut self.options,
        );
        match name {
            "q" => self.query = Some(value),
            "k" => options.k = number()?,
            "offset" => options.offset = number()?,
            "count" => options.count = truth()?,
            "any" => options.any = truth()?,
            "syntax" => {
                options.syntax = Syntax::from_str(&value, false).map_err(|_| "give web or fts5")?
            }
            "filter" => options.filter.push(value),
            "sort" => options.sort = Some(value),
            "weight" => options.weight.push(parse_weight(&value)?),
            "k1" => options.k1 = parse_k1(&value)?,
            "b" => options.b = parse_b(&value)?,
            "timeout" => options.timeout = Some(parse_timeout(&value)?),
            "explain" => options.explain = truth()?,
            "documents" => self.has_documents = truth()?,
            _ => return Err("there is none of that name".into()),
        }
        Ok(())
    }

    fn answer(mut self, server: &Server, name: &str, canceller: Canceller) -> Result<Response> {
        let text = self
            .query
            .ok_or_else(|| Error::invalid("give a query as q, or q=* for every document"))?;
        let (options, limit) = (&mut self.options, server.flags.timeout);
        if options.offset.saturating_add(options.k) > REACH && !options.count {
            return Err(Error::invalid(format!(
                "offset and k together exceed the limit of {REACH}"
            )));
        }
        if options.any && options.syntax != Syntax::Web {
            return Err(Error::invalid(
                "with any, the query is plain text, and has no syntax",
            ));
        }
        options.timeout = Some(options.timeout.map_or(limit, |timeout| timeout.min(limit)));
        let snapshot = server.catalog.with(name, Need::Read, Served::snapshot)?;

        let start = Instant::now();
        let search = options.request(&text)?.canceller(canceller);
        let answer = (options.answer(&snapshot, search.clone())?, start.elapsed());
        let (mut size_bytes, most_bytes) = (0, server.flags.max_body_bytes);
        let load = |key: &Key| {
            if start.elapsed() > limit {
                return Err(tillite::Error::TimedOut.into());
            }
            if size_bytes > most_bytes {
                return Err(Error::invalid(
                    "the hits' documents exceed the limit of a body (--max-body): ask for fewer",
                ));
            }
            let document = snapshot.get(key)?.unwrap_or_default();
            size_bytes += document
                .values()
                .map(|(name, value)| name.len() + value.as_str().map_or(8, str::len))
                .sum::<usize>();
            Ok(document)
        };
        json(&options.json(
            &snapshot,
            &search,
            answer,
            self.has_documents.then_some(load),
        )?)
    }
}

/// Stops a search whose client has gone, as the page's do at each key that is typed.
struct Waiting(Canceller);

impl Drop for Waiting {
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
    let _waiting = Waiting(canceller.clone());
    server
        .read(move |server| parameters.answer(server, &name, canceller))
        .await
}
