//! The format of the metadata that the command and the server store in an index.
//!
//! Each entry is the JSON array `[version, value]`. An entry of another version is refused.

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};
use tillite::Snapshot;

const VERSION: u64 = 1;

pub fn encode(value: Json) -> Vec<u8> {
    json!([VERSION, value]).to_string().into()
}

/// The value of the entry `name`, or `None` if the index has no such entry.
pub fn read<T: DeserializeOwned>(snapshot: &Snapshot, name: &str) -> Result<Option<T>> {
    let Some(bytes) = snapshot.metadata(name) else {
        return Ok(None);
    };
    let value =
        decode(bytes).with_context(|| format!("cannot read the index's metadata {name:?}"))?;
    Ok(Some(value))
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let (version, value): (u64, Json) = serde_json::from_slice(bytes)?;
    ensure!(
        version == VERSION,
        "it has version {version}, and this release reads {VERSION}: upgrade Tillite"
    );
    Ok(serde_json::from_value(value)?)
}
