//! The definition that an index is created from: the engine's options, and the server's settings.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde_json::Value as Json;
use tillite::{FieldOptions, Options};
use tillite_common::settings::stored::{Declared, Settings};

use crate::error::{Error, Result};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Definition {
    analyzer: Option<String>,
    store: Option<bool>,
    positions: Option<bool>,
    key: Option<String>,
    fields: BTreeMap<String, Declared>,
    field_options: BTreeMap<String, FieldDefinition>,
    retention: Json,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct FieldDefinition {
    analyzer: Option<String>,
    store: Option<bool>,
    index: Option<bool>,
    words_and_value: bool,
}

impl FieldDefinition {
    fn options(&self) -> Result<FieldOptions> {
        let options = FieldOptions::new()
            .store(self.store.unwrap_or(true))
            .index(self.index.unwrap_or(true))
            .words_and_value(self.words_and_value);
        Ok(match &self.analyzer {
            Some(name) => options.analyzer(tillite::text::analyzer(name)?),
            None => options,
        })
    }
}

impl Definition {
    /// Reads the body of Elasticsearch's request to create an index. Only the types in its mappings
    /// are used.
    pub fn of_mappings(body: &Json) -> Self {
        let mut definition = Self::default();
        definition.declare_properties("", &body["mappings"]);
        definition
    }

    /// Declares the fields that are nested in `mapping`, at any depth, under dotted names.
    fn declare_properties(&mut self, prefix: &str, mapping: &Json) {
        let Some(properties) = mapping["properties"].as_object() else {
            return;
        };
        for (name, property) in properties {
            if let Some(declared) = declared_type(property) {
                self.fields.insert(format!("{prefix}{name}"), declared);
            }
            self.declare_properties(&format!("{prefix}{name}."), property);
        }
    }

    /// Creates the index at `path`, and closes it.
    pub fn create(&self, path: &Path) -> Result<()> {
        let settings = Settings::new(
            self.key.clone(),
            self.fields.clone(),
            self.retention.clone(),
        );
        let settings_batch = settings.map_err(Error::invalid)?.to_batch()?;
        let analyzer = self.analyzer.as_deref().unwrap_or("standard");
        let mut options = Options::new();
        for (name, field) in &self.field_options {
            options = options.field(name, field.options()?);
        }
        let index = options
            .analyzer(tillite::text::analyzer(analyzer)?)
            .background_threads(false)
            .store(self.store.unwrap_or(true))
            .positions(self.positions.unwrap_or(true))
            .open(path)?;
        index.write(settings_batch)?;
        Ok(index.close()?)
    }
}

/// Our type for one field of an Elasticsearch mapping, if we have an equivalent.
fn declared_type(property: &Json) -> Option<Declared> {
    if property["enabled"] == false {
        return Some(Declared::Ignore);
    }
    // A date in a custom format might not parse, so its field is left undeclared.
    let has_iso_format = property["format"]
        .as_str()
        .is_none_or(|format| format.contains("date_optional_time"));
    match property["type"].as_str()? {
        "text" | "match_only_text" => Some(Declared::Text),
        "keyword" | "constant_keyword" | "wildcard" | "ip" | "boolean" => Some(Declared::Keyword),
        "long" | "integer" | "short" | "byte" => Some(Declared::Integer),
        "double" | "float" | "half_float" | "scaled_float" => Some(Declared::Float),
        "date" | "date_nanos" if has_iso_format => Some(Declared::Timestamp),
        _ => None,
    }
}
