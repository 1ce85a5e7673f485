//! An index's settings beyond those of the engine: its key field, declared types and retention.
//!
//! The server stores them in the index's metadata. So a backup has them, and the command reads them
//! too. The stored value is the JSON array `[key, fields, retention]`.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use tillite::{Batch, Snapshot, limits};

use crate::settings::metadata;
use crate::settings::retention::{RECEIVED_FIELD, Retention};

const METADATA_NAME: &str = "tillite.settings";
pub const DEFAULT_KEY: &str = "id";

/// The type that a client has declared for a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Declared {
    Text,
    Keyword,
    Integer,
    Float,
    Timestamp,
    /// The field is left out, with all fields that are nested in it.
    Ignore,
}

#[derive(Default)]
pub struct Settings {
    key: Option<String>,
    pub fields: BTreeMap<String, Declared>,
    /// If this is `None`, the retention in the server's flags applies.
    pub retention: Option<Retention>,
}

impl Settings {
    pub fn new(
        key: Option<String>,
        fields: BTreeMap<String, Declared>,
        retention: Json,
    ) -> Result<Self> {
        let are_valid = fields.len() <= limits::FIELDS && !fields.contains_key(RECEIVED_FIELD);
        ensure!(
            are_valid,
            "declare up to {} fields, and not {RECEIVED_FIELD}",
            limits::FIELDS
        );
        Ok(Self {
            key,
            fields,
            retention: Retention::from_json(retention)?,
        })
    }

    /// The stored settings, or the defaults if the index has none.
    pub fn of(snapshot: &Snapshot) -> Result<Self> {
        let Some((key, fields, retention)) = metadata::read(snapshot, METADATA_NAME)? else {
            return Ok(Self::default());
        };
        Self::new(key, fields, retention)
            .with_context(|| format!("the index's metadata {METADATA_NAME:?}"))
    }

    /// The name of the field that has a document's key.
    pub fn key(&self) -> &str {
        self.key.as_deref().unwrap_or(DEFAULT_KEY)
    }

    /// The fields that are declared as [`Declared::Ignore`].
    pub fn ignored_fields(&self) -> impl Iterator<Item = &str> {
        self.fields
            .iter()
            .filter(|(_, declared)| **declared == Declared::Ignore)
            .map(|(name, _)| name.as_str())
    }

    /// The settings as they are shown to a client.
    pub fn to_json(&self) -> Json {
        let retention = self.retention.as_ref().map(Retention::to_json);
        json!({ "key": self.key(), "fields": self.fields, "retention": retention })
    }

    /// A batch that stores the settings.
    pub fn to_batch(&self) -> tillite::Result<Batch> {
        let retention = self.retention.as_ref().map(Retention::to_json);
        let stored = json!([self.key(), self.fields, retention]);
        let mut batch = Batch::new();
        batch.set_metadata(METADATA_NAME, metadata::encode(stored))?;
        Ok(batch)
    }
}
