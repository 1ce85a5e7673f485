//! The manifest: the schema, the segments and their deletions, and the metadata, as of one batch.

use std::collections::HashSet;

use tillite_segment_format::varint::{self, Reader};
use tillite_segment_format::{Deletes, MAX_DOCS};

use crate::document::{Metadata, Schema};
use crate::snapshot::{Deleted, ObjectId, OpenSegment, segment_settings};
use crate::{Error, Result};
use tillite_segment_format::Object;

const MAGIC: [u8; 8] = *b"TILLMAN\n";
const VERSION: u32 = 1;
/// The magic, and a checksum of all that follows, which starts with the version.
const CHECKED_START: usize = 12;

#[derive(Clone, Debug)]
pub(crate) struct Manifest {
    /// The last batch that the segments hold.
    pub flushed: u64,
    /// The host's log is known to reach this batch.
    pub synced: u64,
    pub schema: Schema,
    /// Oldest first.
    pub segments: Vec<Listed>,
    pub metadata: Metadata,
}

#[derive(Clone, Debug)]
pub(crate) struct Listed {
    pub id: ObjectId,
    pub docs: u32,
    pub deleted: Deleted,
}

impl Listed {
    /// Fails unless `segment` is the one that is described here.
    pub fn require_fit<O: Object>(&self, segment: &OpenSegment<O>, schema: &Schema) -> Result<()> {
        let reader = segment.reader();
        let fits = reader.settings() == segment_settings(self.id, schema)
            && schema.key_kind.is_some()
            && reader.doc_count() == self.docs
            && reader.total_length() >= self.deleted.length;
        if fits {
            Ok(())
        } else {
            Err(reader
                .damaged("it is not the segment that the manifest describes")
                .into())
        }
    }
}

impl Manifest {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = VERSION.to_le_bytes().to_vec();
        varint::put(&mut out, self.flushed);
        varint::put(&mut out, self.synced);
        self.schema.encode(&mut out);
        varint::put(&mut out, self.segments.len() as u64);
        for Listed { id, docs, deleted } in &self.segments {
            out.extend(id.0.to_le_bytes());
            varint::put(&mut out, *docs);
            varint::put(&mut out, deleted.length);
            deleted.docs.encode(*docs, &mut out);
        }
        self.metadata.encode(&mut out);
        [&MAGIC[..], &crc32fast::hash(&out).to_le_bytes(), &out].concat()
    }

    /// `name` stands for the bytes in error messages.
    pub fn decode(bytes: &[u8], name: &str) -> Result<Self> {
        let damaged = |offset: usize, cause| Error::Damaged {
            object: name.into(),
            offset: offset as u64,
            cause,
        };
        let mut reader = Reader(bytes);
        let (magic, crc, version) = (
            reader.array(),
            reader.array().map(u32::from_le_bytes),
            reader.array(),
        );
        let version = version
            .map(u32::from_le_bytes)
            .ok_or_else(|| damaged(bytes.len(), "the manifest is cut short"))?;
        if magic != Some(MAGIC) || crc != Some(crc32fast::hash(&bytes[CHECKED_START..])) {
            return Err(damaged(0, "the manifest fails its checksum"));
        }
        if version > VERSION {
            return Err(Error::NewerFormat {
                object: name.into(),
                found: version,
                supported: VERSION,
            });
        }
        let manifest = Self::decode_body(&mut reader);
        manifest.ok_or_else(|| damaged(bytes.len() - reader.0.len(), "the manifest is malformed"))
    }

    fn decode_body(reader: &mut Reader<'_>) -> Option<Self> {
        let (flushed, synced) = (
            reader.u64().filter(|&flushed| flushed < 1 << 63)?,
            reader.u64()?,
        );
        let schema = Schema::decode(reader)?;
        let (mut segments, mut ids) = (Vec::new(), HashSet::new());
        for _ in 0..reader.u32()? {
            let id = Some(ObjectId(u128::from_le_bytes(reader.array()?)))
                .filter(|&id| ids.insert(id))?;
            let (docs, length) = (
                reader.u32().filter(|&docs| docs <= MAX_DOCS)?,
                reader.u64()?,
            );
            segments.push(Listed {
                id,
                docs,
                deleted: Deleted {
                    docs: Deletes::decode(reader, docs)?,
                    length,
                },
            });
        }
        Some(Self {
            flushed,
            synced,
            schema,
            segments,
            metadata: Metadata::decode(reader)?,
        })
    }

    /// What a segment's footer keeps, so that a lost manifest can be made again.
    pub fn note(flushed: u64, schema: &Schema, metadata: &Metadata) -> Vec<u8> {
        let mut note = Vec::new();
        varint::put(&mut note, flushed);
        schema.encode(&mut note);
        metadata.encode(&mut note);
        note
    }

    pub fn read_note(note: &[u8]) -> Option<(u64, Schema, Metadata)> {
        let mut reader = Reader(note);
        Some((
            reader.u64()?,
            Schema::decode(&mut reader)?,
            Metadata::decode(&mut reader)?,
        ))
    }
}
