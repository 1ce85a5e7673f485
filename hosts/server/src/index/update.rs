//! Elasticsearch's partial update: objects are merged, and all else is replaced.

use anyhow::{Context, Result, ensure};
use serde_json::Value as Json;
use tillite::Document;
use tillite_common::input::record::Record;
use tillite_common::settings::retention::RECEIVED_FIELD;

use super::{Typing, stored_fields};

pub(crate) struct Update {
    fields: Document,
    /// The names that get a new value, and whether that replaces what is nested in them.
    replaced: Vec<(String, bool)>,
    /// What to put if there is no document.
    pub upsert: Option<Document>,
    detects_noop: bool,
}

impl Update {
    pub fn parse(json: &str, typing: &Typing<'_>, record: &mut Record) -> Result<Self> {
        fn list(prefix: &str, object: &Json, replaced: &mut Vec<(String, bool)>) {
            for (name, value) in object.as_object().into_iter().flatten() {
                replaced.push((format!("{prefix}{name}"), !value.is_object()));
                list(&format!("{prefix}{name}."), value, replaced);
            }
        }
        let (body, mut replaced) = (
            serde_json::from_str::<Json>(json).context("invalid JSON")?,
            Vec::new(),
        );
        ensure!(body.get("script").is_none(), "scripts are not supported");
        ensure!(
            body["doc"].is_object(),
            "an update needs an object in \"doc\""
        );
        let fields = typing.parse(&body["doc"].to_string(), record)?;
        list("", &body["doc"], &mut replaced);
        replaced.sort();
        let upsert = match body.get("upsert") {
            _ if body["doc_as_upsert"] == true => Some(fields.clone()),
            upsert => upsert
                .map(|upsert| typing.parse(&upsert.to_string(), record))
                .transpose()?,
        };
        Ok(Self {
            fields,
            replaced,
            upsert,
            detects_noop: body["detect_noop"] != false,
        })
    }

    /// `None` if nothing would change.
    pub fn apply(&self, old: &Document) -> Option<Document> {
        let find = |name: &str| {
            self.replaced
                .binary_search_by(|(other, _)| (**other).cmp(name))
                .ok()
        };
        let is_replaced = |name: &str| {
            let mut outers = name
                .match_indices('.')
                .filter_map(|(dot, _)| find(&name[..dot]));
            name == RECEIVED_FIELD
                || find(name).is_some()
                || outers.any(|outer| self.replaced[outer].1)
        };
        let mut new = Document::new();
        let kept = old.values().filter(|(name, _)| !is_replaced(name));
        kept.chain(self.fields.values())
            .for_each(|(name, value)| new.push(name, value));
        (!self.detects_noop || stored_fields(&new) != stored_fields(old)).then_some(new)
    }
}
