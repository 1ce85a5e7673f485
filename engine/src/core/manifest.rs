//! The manifest: the schema, the segments and their deletions, and the metadata, as of one batch.

use std::collections::HashSet;

use tillite_segment_format::Object;
use tillite_segment_format::varint::{self, Reader};
use tillite_segment_format::{Deletes, MAX_DOCS};

use crate::document::{Metadata, Schema};
use crate::snapshot::{Deleted, ObjectId, OpenSegment, segment_settings};
use crate::{Error, Result};

const MAGIC: [u8; 8] = *b"TILLMAN\n";
/// Version 2 only adds to version 1, so one decoder reads both.
const VERSION: u32 = 2;
/// The checksum follows the magic, and covers everything from here on.
const CHECKED_START: usize = MAGIC.len() + size_of::<u32>();
/// No batch has a higher number, so counting on from a manifest's cannot overflow.
const MAX_SEQUENCE: u64 = i64::MAX as u64;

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

/// A segment, as a manifest lists it.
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
        if !fits {
            return Err(reader
                .damaged("it is not the segment that the manifest describes")
                .into());
        }
        Ok(())
    }

    fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let id = ObjectId(u128::from_le_bytes(reader.array()?));
        let docs = reader.u32().filter(|&docs| docs <= MAX_DOCS)?;
        let length = reader.u64()?;
        let deleted = Deleted {
            docs: Deletes::decode(reader, docs)?,
            length,
        };
        Some(Self { id, docs, deleted })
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
        let magic = reader.array();
        let checksum = reader.array().map(u32::from_le_bytes);
        let Some(version) = reader.array().map(u32::from_le_bytes) else {
            return Err(damaged(bytes.len(), "the manifest is cut short"));
        };
        // The checksum comes first, so that damage is never taken for a newer version.
        if magic != Some(MAGIC) || checksum != Some(crc32fast::hash(&bytes[CHECKED_START..])) {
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
        let bytes_read = bytes.len() - reader.0.len();
        manifest.ok_or_else(|| damaged(bytes_read, "the manifest is malformed"))
    }

    fn decode_body(reader: &mut Reader<'_>) -> Option<Self> {
        let flushed = reader.u64().filter(|&flushed| flushed <= MAX_SEQUENCE)?;
        let synced = reader.u64()?;
        let schema = Schema::decode(reader)?;
        let mut segments = Vec::new();
        let mut ids = HashSet::new();
        for _ in 0..reader.u32()? {
            let listed = Listed::decode(reader)?;
            let is_new = ids.insert(listed.id);
            if !is_new {
                return None;
            }
            segments.push(listed);
        }
        let metadata = Metadata::decode(reader)?;
        Some(Self {
            flushed,
            synced,
            schema,
            segments,
            metadata,
        })
    }
}

/// The part of a manifest that each segment's footer repeats, so that a lost manifest can be made
/// again.
pub(crate) struct Note {
    pub flushed: u64,
    pub schema: Schema,
    pub metadata: Metadata,
}

impl Note {
    pub fn encode(flushed: u64, schema: &Schema, metadata: &Metadata) -> Vec<u8> {
        let mut note = Vec::new();
        varint::put(&mut note, flushed);
        schema.encode(&mut note);
        metadata.encode(&mut note);
        note
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        Some(Self {
            flushed: reader.u64()?,
            schema: Schema::decode(&mut reader)?,
            metadata: Metadata::decode(&mut reader)?,
        })
    }
}
