//! What an index is created with.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde_json::Value as Json;
use tillite::Options;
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
    retention: Json,
}

impl Definition {
    /// From the body with which Elasticsearch creates an index. Only the types of its mappings
    /// count.
    pub fn of_mappings(body: &Json) -> Self {
        fn add(prefix: &str, mapping: &Json, fields: &mut BTreeMap<String, Declared>) {
            for (name, mapping) in mapping["properties"].as_object().into_iter().flatten() {
                let declared = match mapping["type"].as_str().unwrap_or_default() {
                    _ if mapping["enabled"] == false => Some(Declared::Ignore),
                    "text" | "match_only_text" => Some(Declared::Text),
                    "keyword" | "constant_keyword" | "wildcard" | "ip" | "boolean" => {
                        Some(Declared::Keyword)
                    }
                    "long" | "integer" | "short" | "byte" => Some(Declared::Integer),
                    "double" | "float" | "half_float" | "scaled_float" => Some(Declared::Float),
                    // A date in a format of its own is kept as it comes.
                    "date" | "date_nanos"
                        if mapping["format"]
                            .as_str()
                            .is_none_or(|format| format.contains("date_optional_time")) =>
                    {
                        Some(Declared::Timestamp)
                    }
                    _ => None,
                };
                fields.extend(declared.map(|declared| (format!("{prefix}{name}"), declared)));
                add(&format!("{prefix}{name}."), mapping, fields);
            }
        }
        let mut definition = Self::default();
        add("", &body["mappings"], &mut definition.fields);
        definition
    }

    pub fn create(&self, path: &Path) -> Result<()> {
        let (key, fields, retention) = (
            self.key.clone(),
            self.fields.clone(),
            self.retention.clone(),
        );
        let batch = Settings::new(key, fields, retention)
            .map_err(Error::invalid)?
            .to_batch()?;
        let analyzer = self.analyzer.as_deref().unwrap_or("standard");
        let options = Options::new()
            .analyzer(tillite::text::analyzer(analyzer)?)
            .background_threads(false);
        let index = options
            .store(self.store != Some(false))
            .positions(self.positions != Some(false))
            .open(path)?;
        index.write(batch)?;
        Ok(index.close()?)
    }
}
