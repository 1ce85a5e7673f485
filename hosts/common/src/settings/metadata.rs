//! Our own metadata in an index, which is JSON with a version.

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};
use tillite::Snapshot;

const VERSION: u64 = 1;

pub fn encode(value: Json) -> Vec<u8> {
    json!([VERSION, value]).to_string().into()
}

pub fn read<T: DeserializeOwned>(snapshot: &Snapshot, name: &str) -> Result<Option<T>> {
    let decode = |bytes| {
        let (version, value): (u64, Json) = serde_json::from_slice(bytes)?;
        ensure!(
            version == VERSION,
            "it has version {version}, and this release reads {VERSION}: upgrade Tillite"
        );
        Ok(serde_json::from_value(value)?)
    };
    snapshot
        .metadata(name)
        .map(decode)
        .transpose()
        .with_context(|| format!("cannot read the index's metadata {name:?}"))
}
