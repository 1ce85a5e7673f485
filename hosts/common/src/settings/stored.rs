//! What the server has been told of an index, beyond what the engine knows. It is kept in the
//! index's metadata, so it goes wherever a backup does, and the command reads it too.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use tillite::{Batch, Snapshot, limits};

use crate::settings::metadata;
use crate::settings::retention::{RECEIVED, Retention};

const NAME: &str = "tillite.settings";
pub const DEFAULT_KEY: &str = "id";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Declared {
    Text,
    Keyword,
    Integer,
    Float,
    Timestamp,
    /// Left out, with all that is nested in it.
    Ignore,
}

#[derive(Default)]
pub struct Settings {
    key: Option<String>,
    pub fields: BTreeMap<String, Declared>,
    /// Without one of its own, the index has the server's.
    pub retention: Option<Retention>,
}

impl Settings {
    pub fn new(
        key: Option<String>,
        fields: BTreeMap<String, Declared>,
        retention: Json,
    ) -> Result<Self> {
        let are_valid = fields.len() <= limits::FIELDS && !fields.contains_key(RECEIVED);
        ensure!(
            are_valid,
            "declare up to {} fields, and not {RECEIVED}",
            limits::FIELDS
        );
        Ok(Self {
            key,
            fields,
            retention: Retention::from_json(retention)?,
        })
    }

    pub fn of(snapshot: &Snapshot) -> Result<Self> {
        let Some((key, fields, retention)) = metadata::read(snapshot, NAME)? else {
            return Ok(Self::default());
        };
        Self::new(key, fields, retention).with_context(|| format!("the index's metadata {NAME:?}"))
    }

    pub fn key(&self) -> &str {
        self.key.as_deref().unwrap_or(DEFAULT_KEY)
    }

    pub fn json(&self) -> Json {
        json!({ "key": self.key(), "fields": self.fields, "retention": self.retention.as_ref().map(Retention::json) })
    }

    pub fn batch(&self) -> tillite::Result<Batch> {
        let (mut batch, retention) = (Batch::new(), self.retention.as_ref().map(Retention::json));
        batch.set_metadata(
            NAME,
            metadata::encode(json!([self.key(), self.fields, retention])),
        )?;
        Ok(batch)
    }
}
