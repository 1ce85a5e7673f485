//! Elasticsearch's partial update: objects are merged, and all other values are replaced.
//!
//! Documents are flat, so the merge works on dotted names.

use anyhow::{Context, Result, ensure};
use serde_json::Value as Json;
use tillite::Document;
use tillite_common::input::record::Record;
use tillite_common::settings::retention::RECEIVED_FIELD;

use super::typing::{Typing, stored_fields};

pub(crate) struct Update {
    fields: Document,
    /// Every dotted name in the update, sorted.
    assignments: Vec<Assignment>,
    /// What to put if there is no document.
    pub upsert: Option<Document>,
    /// Whether an update that changes nothing is skipped.
    detects_noop: bool,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Assignment {
    name: String,
    /// Whether the old fields that are nested in the name are dropped too. They are, unless the new
    /// value is an object.
    replaces_nested: bool,
}

fn collect_assignments(prefix: &str, object: &Json, assignments: &mut Vec<Assignment>) {
    let Some(members) = object.as_object() else {
        return;
    };
    for (name, value) in members {
        assignments.push(Assignment {
            name: format!("{prefix}{name}"),
            replaces_nested: !value.is_object(),
        });
        collect_assignments(&format!("{prefix}{name}."), value, assignments);
    }
}

impl Update {
    /// Reads the body of an update. `record` is scratch space.
    pub fn parse(json: &str, typing: &Typing<'_>, record: &mut Record) -> Result<Self> {
        let body: Json = serde_json::from_str(json).context("invalid JSON")?;
        ensure!(body.get("script").is_none(), "scripts are not supported");
        let partial = &body["doc"];
        ensure!(partial.is_object(), "an update needs an object in \"doc\"");
        let fields = typing.parse(&partial.to_string(), record)?;

        let mut assignments = Vec::new();
        collect_assignments("", partial, &mut assignments);
        assignments.sort();

        let upsert = if body["doc_as_upsert"] == true {
            Some(fields.clone())
        } else if let Some(upsert) = body.get("upsert") {
            Some(typing.parse(&upsert.to_string(), record)?)
        } else {
            None
        };
        Ok(Self {
            fields,
            assignments,
            upsert,
            detects_noop: body["detect_noop"] != false,
        })
    }

    /// The updated document, or `None` if the update is skipped because it changes nothing.
    pub fn apply(&self, old: &Document) -> Option<Document> {
        let mut new = Document::new();
        for (name, value) in old.values() {
            if !self.replaces(name) {
                new.push(name, value);
            }
        }
        for (name, value) in self.fields.values() {
            new.push(name, value);
        }
        if self.detects_noop && stored_fields(&new) == stored_fields(old) {
            return None;
        }
        Some(new)
    }

    /// Whether the old values of the field `name` are dropped.
    fn replaces(&self, name: &str) -> bool {
        // The update's own fields have a new time of arrival.
        if name == RECEIVED_FIELD || self.assignment(name).is_some() {
            return true;
        }
        name.match_indices('.')
            .filter_map(|(dot, _)| self.assignment(&name[..dot]))
            .any(|outer| outer.replaces_nested)
    }

    fn assignment(&self, name: &str) -> Option<&Assignment> {
        let position = self
            .assignments
            .binary_search_by(|assignment| assignment.name.as_str().cmp(name));
        Some(&self.assignments[position.ok()?])
    }
}
