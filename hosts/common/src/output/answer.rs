//! The answer to a search, and its JSON. The command and the server give the same JSON.

use std::time::Duration;

use serde_json::{Map, Value as Json, json};
use tillite::text::Snippet;
use tillite::{Answer, Document, Highlighter, Key, Result, Search, Snapshot, Value};

use crate::output::aggregations::add_aggregations;
use crate::output::search::SearchOptions;
use crate::output::show::{add_fields, float_json, key_json};
use crate::settings::retention::RECEIVED_FIELD;

const SNIPPET_CHARS: usize = 160;
const NANOS_PER_MICRO: f64 = 1000.0;

/// A search that has been run.
pub struct Report<'a> {
    pub snapshot: &'a Snapshot,
    pub search: &'a Search,
    pub answer: Answer,
    pub elapsed: Duration,
    pub options: &'a SearchOptions,
    /// Whether each hit gets its document and a snippet.
    pub has_documents: bool,
}

impl Report<'_> {
    /// `load_document` gives the stored document of a hit, if that is needed.
    pub fn to_json<E: From<tillite::Error>>(
        &self,
        load_document: impl FnMut(&Key) -> Result<Document, E>,
    ) -> Result<Json, E> {
        let mut json = Map::new();
        if !self.options.count {
            json.insert("hits".into(), self.hits_json(load_document)?.into());
        }
        if let Some(cursor) = &self.answer.next {
            json.insert("next".into(), cursor.to_string().into());
        }
        add_aggregations(
            &self.answer.aggregations,
            self.options.facet_size,
            &mut json,
        );
        let micros = self.elapsed.as_nanos() as f64 / NANOS_PER_MICRO;
        json.insert("micros".into(), micros.into());
        Ok(json.into())
    }

    fn hits_json<E: From<tillite::Error>>(
        &self,
        mut load_document: impl FnMut(&Key) -> Result<Document, E>,
    ) -> Result<Vec<Json>, E> {
        let mut highlighter = None;
        if self.has_documents {
            highlighter = Some(self.snapshot.highlighter(self.search)?);
        }
        let fields = &self.options.fields;
        let mut objects = Vec::with_capacity(self.answer.hits.len());
        for hit in &self.answer.hits {
            let mut object = json!({ "key": key_json(&hit.key), "score": float_json(hit.score) });
            if self.has_documents || !fields.is_empty() {
                let document = load_document(&hit.key)?;
                add_document(&document, fields, &mut object);
                if let Some(highlighter) = &highlighter {
                    let best = best_snippet(highlighter, &document)?;
                    object["snippet"] = best.as_ref().map(FieldSnippet::to_json).into();
                }
            }
            if self.options.explain {
                let explanation = self.snapshot.explain(self.search, &hit.key)?;
                object["explanation"] = explanation.as_ref().map(ToString::to_string).into();
            }
            objects.push(object);
        }
        Ok(objects)
    }
}

/// Without `wanted` fields, all are shown.
fn add_document(document: &Document, wanted: &[String], hit: &mut Json) {
    let mut fields = Map::new();
    add_fields(document, &mut fields);
    if !wanted.is_empty() {
        fields.retain(|name, _| wanted.contains(name));
    }
    // The client has not sent this field, so it is shown outside the document.
    if let Some(time) = fields.shift_remove(RECEIVED_FIELD) {
        hit["received"] = time;
    }
    hit["document"] = fields.into();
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
