//! The answer to a search, and its JSON. The command and the server give the same JSON.

use std::time::Duration;

use serde_json::{Map, Value as Json, json};
use tillite::text::Snippet;
use tillite::{Document, Highlighter, Hit, Key, Result, Search, Snapshot, Value};

use crate::output::show::{add_fields, float_json, key_json};
use crate::settings::retention::RECEIVED_FIELD;

const SNIPPET_CHARS: usize = 160;
const NANOS_PER_MICRO: f64 = 1000.0;

pub enum Answer {
    Count(u64),
    Hits(Vec<Hit>),
}

/// A search that has been run.
pub struct Report<'a> {
    pub snapshot: &'a Snapshot,
    pub search: &'a Search,
    pub answer: Answer,
    pub elapsed: Duration,
    /// Whether each hit gets an explanation of its score.
    pub explains: bool,
}

impl Report<'_> {
    /// With `load_document`, each hit also gets its document and a snippet.
    pub fn to_json<E: From<tillite::Error>>(
        &self,
        load_document: Option<impl FnMut(&Key) -> Result<Document, E>>,
    ) -> Result<Json, E> {
        let micros = self.elapsed.as_nanos() as f64 / NANOS_PER_MICRO;
        match &self.answer {
            Answer::Count(count) => Ok(json!({ "count": count, "micros": micros })),
            Answer::Hits(hits) => {
                let hits = self.hits_json(hits, load_document)?;
                Ok(json!({ "hits": hits, "micros": micros }))
            }
        }
    }

    fn hits_json<E: From<tillite::Error>>(
        &self,
        hits: &[Hit],
        mut load_document: Option<impl FnMut(&Key) -> Result<Document, E>>,
    ) -> Result<Vec<Json>, E> {
        let highlighter = match load_document {
            Some(_) => Some(self.snapshot.highlighter(self.search)?),
            None => None,
        };
        let mut objects = Vec::with_capacity(hits.len());
        for hit in hits {
            let mut object = json!({ "key": key_json(&hit.key), "score": float_json(hit.score) });
            if let Some(load_document) = &mut load_document
                && let Some(highlighter) = &highlighter
            {
                add_document(&load_document(&hit.key)?, highlighter, &mut object)?;
            }
            if self.explains {
                let explanation = self.snapshot.explain(self.search, &hit.key)?;
                object["explanation"] = explanation.as_ref().map(ToString::to_string).into();
            }
            objects.push(object);
        }
        Ok(objects)
    }
}

fn add_document(document: &Document, highlighter: &Highlighter, hit: &mut Json) -> Result<()> {
    let mut fields = Map::new();
    add_fields(document, &mut fields);
    // The client has not sent this field, so it is shown outside the document.
    if let Some(time) = fields.shift_remove(RECEIVED_FIELD) {
        hit["received"] = time;
    }
    hit["document"] = fields.into();
    hit["snippet"] = match best_snippet(highlighter, document)? {
        Some(best) => best.to_json(),
        None => Json::Null,
    };
    Ok(())
}

/// A snippet, and the field that it is from.
pub struct FieldSnippet<'d> {
    pub field: &'d str,
    pub snippet: Snippet<'d>,
}

impl FieldSnippet<'_> {
    fn to_json(&self) -> Json {
        let marks = self.snippet.marks().iter();
        let marks: Vec<_> = marks.map(|mark| [mark.start, mark.end]).collect();
        json!({ "field": self.field, "html": self.snippet.to_html(), "marks": marks })
    }
}

/// The snippet with the most matches among a document's text values. A tie goes to the first.
pub fn best_snippet<'d>(
    highlighter: &Highlighter,
    document: &'d Document,
) -> Result<Option<FieldSnippet<'d>>> {
    let mut best: Option<FieldSnippet<'d>> = None;
    for (field, value) in document.values() {
        let Value::Text(text) = value else { continue };
        let snippet = highlighter.try_snippet(field, text, SNIPPET_CHARS)?;
        let is_better = best
            .as_ref()
            .is_none_or(|best| snippet.marks().len() > best.snippet.marks().len());
        if is_better {
            best = Some(FieldSnippet { field, snippet });
        }
    }
    Ok(best)
}
