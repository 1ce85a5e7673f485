//! Finds documents by key.

use tillite_segment_format::{DocId, Object, Rank, StoredCache, memory};

use super::{SegmentPart, ShardPart, Snapshot};
use crate::search::{DocAddress, Part};
use crate::{Document, Key, Result};

impl<O: Object> Snapshot<O> {
    /// The document with `key`. In an index without stored fields, the document is empty.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Document>> {
        let Some(address) = self.locate(&key.into())? else {
            return Ok(None);
        };
        self.stored(address, &mut StoredCache::default()).map(Some)
    }

    /// The same with only the named `fields`.
    pub fn get_fields(
        &self,
        key: impl Into<Key>,
        fields: &[impl AsRef<str>],
    ) -> Result<Option<Document>> {
        let mut document = self.get(key)?;
        if let Some(document) = &mut document {
            document.retain(|name| fields.iter().any(|field| field.as_ref() == name));
        }
        Ok(document)
    }

    /// Whether there is a document with `key`.
    pub fn contains(&self, key: impl Into<Key>) -> Result<bool> {
        Ok(self.locate(&key.into())?.is_some())
    }

    /// The greatest key, if there is a document.
    pub fn last_key(&self) -> Result<Option<Key>> {
        let mut last_docs = Vec::new();
        for segment in &self.0.segments {
            last_docs.push(last_in_segment(segment)?);
        }
        for shard in &self.0.shards {
            last_docs.push(last_in_shard(shard)?);
        }
        let corpus = self.corpus();
        let mut last_key = None;
        let mut buffer = Vec::new();
        for (part, doc) in last_docs.into_iter().enumerate() {
            if let Some(doc) = doc {
                last_key = last_key.max(Some(corpus.key(part, doc, &mut buffer)?));
            }
        }
        Ok(last_key)
    }

    /// Where the live document with `key` is.
    pub(crate) fn locate(&self, key: &Key) -> Result<Option<DocAddress>> {
        if self.key_kind() != Some(key.kind()) {
            return Ok(None);
        }
        let segments = self.0.segments.iter().map(|part| part as &dyn Part);
        let shards = self.0.shards.iter().map(|part| part as &dyn Part);
        let indexes = 0..self.0.segments.len() + self.0.shards.len();
        key.with_bytes(|key| {
            for (part, index) in segments.chain(shards).rev().zip(indexes.rev()) {
                if let Some(DocId(doc)) = part.find(key)? {
                    return Ok(Some(DocAddress { part: index, doc }));
                }
            }
            Ok(None)
        })
    }

    /// A document's stored fields. `cache` belongs to the document's part.
    pub(super) fn stored(&self, address: DocAddress, cache: &mut StoredCache) -> Result<Document> {
        let segments = &self.0.segments;
        let (part, bytes): (&dyn Part, &[u8]) = match segments.get(address.part) {
            Some(part) => (
                part,
                part.segment.reader().stored(DocId(address.doc), cache)?,
            ),
            None => {
                let part = &self.0.shards[address.part - segments.len()];
                (part, part.shard.documents.stored(address.doc))
            }
        };
        memory::require(bytes.len())?;
        Document::from_bytes(bytes.into())
            .ok_or_else(|| part.damaged("a stored document is malformed"))
    }
}

/// The live document with the greatest key.
fn last_in_segment<O: Object>(part: &SegmentPart<O>) -> Result<Option<u32>> {
    for rank in (0..part.doc_count()).rev() {
        let doc = part.segment.reader().doc_at(Rank(rank))?;
        if !part.deletes().contains(doc) {
            return Ok(Some(doc.0));
        }
    }
    Ok(None)
}

fn last_in_shard(part: &ShardPart) -> Result<Option<u32>> {
    let order = part.key_order()?;
    let mut live_docs = (0..part.docs).filter(|&doc| !part.deletes().contains(DocId(doc)));
    Ok(if order.is_by_number() {
        live_docs.next_back()
    } else {
        live_docs.max_by(|&a, &b| order.compare(a, b))
    })
}
