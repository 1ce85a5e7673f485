//! Named bytes that batches set. They are logged and flushed together with the documents.

use std::collections::BTreeMap;
use std::sync::Arc;

use tillite_segment_format::varint::{self, Reader};

use super::batch::Batch;
use crate::{Result, limits};

#[derive(Clone, Debug, Default)]
pub(crate) struct Metadata(Arc<BTreeMap<String, Arc<[u8]>>>);

impl Metadata {
    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.0.get(name).map(|value| &**value)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The metadata after `batch`. The map is copied only if the batch changes it.
    pub fn after(&self, batch: &Batch) -> Result<Self> {
        let mut after = self.clone();
        for (name, value) in batch.metadata() {
            let entries = Arc::make_mut(&mut after.0);
            match value {
                Some(value) => entries.insert(name.into(), value.into()),
                None => entries.remove(name),
            };
        }
        if !Arc::ptr_eq(&self.0, &after.0) {
            let size_bytes = after
                .0
                .iter()
                .map(|(name, value)| name.len() + value.len())
                .sum();
            limits::check(
                "the size of the metadata in bytes",
                size_bytes,
                limits::METADATA_BYTES,
            )?;
        }
        Ok(after)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        for (name, value) in &*self.0 {
            varint::put_bytes(out, name.as_bytes());
            varint::put_bytes(out, value);
        }
    }

    /// Takes all that is left.
    pub fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let mut entries = BTreeMap::new();
        while !reader.0.is_empty() {
            entries.insert(reader.text()?.into(), reader.bytes()?.into());
        }
        Some(Self(Arc::new(entries)))
    }
}
