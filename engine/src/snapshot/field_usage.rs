//! Which fields the live documents use.

use tillite_segment_format::{ColumnId, DocId, Entries, Object};

use super::{Contents, SegmentPart, ShardPart, Snapshot};
use crate::document::{FieldId, FieldUsage};
use crate::search::Part;
use crate::{FieldType, Result};

impl<O: Object> Snapshot<O> {
    /// The fields that can be retired. This is maintenance, which never reads through a mapping.
    pub(crate) fn unused_fields(&self) -> Result<Vec<FieldId>> {
        let parts = Parts {
            segments: &self.reopen_for_scan()?,
            shards: &self.0.shards,
        };
        self.0.context.schema.unused_fields(&parts)
    }
}

impl<O: Object> FieldUsage for Contents<O> {
    fn is_used(&self, field: FieldId, field_type: FieldType) -> Result<bool> {
        let parts = Parts {
            segments: &self.segments,
            shards: &self.shards,
        };
        parts.is_used(field, field_type)
    }
}

struct Parts<'a, O> {
    segments: &'a [SegmentPart<O>],
    shards: &'a [ShardPart],
}

impl<O: Object> FieldUsage for Parts<'_, O> {
    fn is_used(&self, field: FieldId, field_type: FieldType) -> Result<bool> {
        let kind = field_type.column_kind();
        // A segment's columns are ready to be read, unlike a shard's. The newest segments are the
        // likeliest to have a field that is in use.
        let segments = self.segments.iter().rev().map(|part| part as &dyn Part);
        let shards = self.shards.iter().map(|part| part as &dyn Part);
        for part in segments.chain(shards) {
            if has_live_value(part, ColumnId { field, kind })? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn has_live_value(part: &dyn Part, id: ColumnId) -> Result<bool> {
    let stripes = part.stripes();
    let deletes = part.deletes();
    let mut entries = Entries::default();
    for index in 0..stripes.stripe_count() {
        let Some(column) = stripes.stripe(index)?.column(id)? else {
            continue;
        };
        if column.doc_count() > deletes.len() {
            return Ok(true);
        }
        // Old documents are likelier to be deleted.
        for block in (0..column.block_count()).rev() {
            entries.clear();
            column.read_block(block, &mut entries)?;
            if entries
                .docs
                .iter()
                .any(|&doc| !deletes.contains(DocId(doc)))
            {
                return Ok(true);
            }
        }
    }
    Ok(false)
}
