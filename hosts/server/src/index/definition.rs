//! What an index is created with. The part that only the server knows of is kept in the index's metadata, so it
//! goes wherever a backup does.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use tillite::{Batch, Options, Snapshot, limits};
use tillite_common::retention::{RECEIVED, Retention, parse_age, parse_retained_size};

use crate::error::{Error, Result};

const METADATA: &str = "tillite.server";
const VERSION: u64 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Declared {
    Text,
    Keyword,
    Integer,
    Float,
    Timestamp,
    /// Left out, with all that is nested in it.
    Ignore,
}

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

#[derive(Default)]
pub(crate) struct Settings {
    pub key: Option<String>,
    pub fields: BTreeMap<String, Declared>,
    pub retention: Retention,
}

/// Takes `{"age": "30d", "field": "time", "size": "20GiB"}`, or numbers of seconds and bytes.
pub(crate) fn parse_retention(json: Json) -> Result<Retention> {
    #[derive(Default, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    struct Given {
        age: Option<Json>,
        field: Option<String>,
        size: Option<Json>,
    }
    let invalid = |cause: String| Error::invalid(format!("the retention: {cause}"));
    let given: Option<Given> = serde_json::from_value(json).map_err(|error| invalid(error.to_string()))?;
    let Given { age, field, size } = given.unwrap_or_default();
    if field.is_some() && age.is_none() {
        return Err(invalid("a field needs an age".into()));
    }
    let text = |json: Json, unit: &str| json.as_str().map_or_else(|| format!("{json}{unit}"), String::from);
    Ok(Retention {
        age: age.map(|age| parse_age(&text(age, "s"))).transpose().map_err(invalid)?,
        size_bytes: size.map(|size| parse_retained_size(&text(size, ""))).transpose().map_err(invalid)?,
        field,
    })
}

pub(crate) fn retention_json(Retention { age, field, size_bytes }: &Retention) -> Json {
    json!({ "age": age.map(|age| age.as_secs()), "field": field, "size": size_bytes })
}

impl Definition {
    /// From the body with which Elasticsearch creates an index. Only the types of its mappings count.
    pub fn of_mappings(body: &Json) -> Self {
        fn add(prefix: &str, mapping: &Json, fields: &mut BTreeMap<String, Declared>) {
            for (name, mapping) in mapping["properties"].as_object().into_iter().flatten() {
                let declared = match mapping["type"].as_str().unwrap_or_default() {
                    _ if mapping["enabled"] == false => Some(Declared::Ignore),
                    "text" | "match_only_text" => Some(Declared::Text),
                    "keyword" | "constant_keyword" | "wildcard" | "ip" | "boolean" => Some(Declared::Keyword),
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

    fn settings(&self) -> Result<Settings> {
        if self.fields.len() > limits::FIELDS || self.fields.contains_key(RECEIVED) {
            return Err(Error::invalid(format!(
                "declare up to {} fields, and not {RECEIVED}",
                limits::FIELDS
            )));
        }
        let retention = parse_retention(self.retention.clone())?;
        Ok(Settings { key: self.key.clone(), fields: self.fields.clone(), retention })
    }

    pub fn create(&self, path: &Path) -> Result<()> {
        let (batch, analyzer) = (self.settings()?.batch()?, self.analyzer.as_deref().unwrap_or("standard"));
        let options = Options::new().analyzer(tillite::text::analyzer(analyzer)?).background_threads(false);
        let index =
            options.store(self.store != Some(false)).positions(self.positions != Some(false)).open(path)?;
        index.write(batch)?;
        Ok(index.close()?)
    }
}

impl Settings {
    pub fn of(snapshot: &Snapshot) -> Result<Self> {
        let Some(bytes) = snapshot.metadata(METADATA) else { return Ok(Self::default()) };
        let unreadable =
            |cause| Error::internal(format!("cannot read the index's metadata {METADATA:?}: {cause}"));
        let (version, definition): (u64, Json) =
            serde_json::from_slice(bytes).map_err(|error| unreadable(error.to_string()))?;
        if version != VERSION {
            return Err(unreadable(format!(
                "it has version {version}, and this release reads {VERSION}: upgrade Tillite"
            )));
        }
        serde_json::from_value::<Definition>(definition)
            .map_err(|error| unreadable(error.to_string()))?
            .settings()
    }

    pub fn key(&self) -> &str {
        self.key.as_deref().unwrap_or("id")
    }

    pub fn json(&self) -> Json {
        json!({ "key": self.key(), "fields": self.fields, "retention": retention_json(&self.retention) })
    }

    pub fn batch(&self) -> Result<Batch> {
        let mut batch = Batch::new();
        batch.set_metadata(METADATA, json!([VERSION, self.json()]).to_string())?;
        Ok(batch)
    }
}
