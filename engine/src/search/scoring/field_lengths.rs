//! BM25F, in which each field is normalized by its own length.
//!
//! ```text
//! tf    = sum over the fields of  count * field weight / (1 - b + b * field length / its average)
//! score = weight * tf / (tf + k1)
//! ```
//!
//! That is BM25 with b = 0, where an occurrence counts by a *factor* that depends on its field and
//! its document. A field's average is over the documents that have words in it.

use tillite_segment_format::{ColumnId, Entries, ValueKind};

use crate::Result;
use crate::document::FieldId;
use crate::search::part::{Corpus, FieldTotals, Part};

pub(crate) fn lengths_of(field: FieldId) -> ColumnId {
    let kind = ValueKind::TextLength;
    ColumnId { field, kind }
}

impl FieldTotals {
    pub fn average_length(self) -> f32 {
        (self.total_length.max(1) as f64 / self.documents.max(1) as f64) as f32
    }
}

impl<'a> Corpus<'a> {
    /// The totals of each field, by number.
    pub(crate) fn totals_by_field(&self) -> Result<&'a [FieldTotals]> {
        if let Some(totals) = self.field_totals.get() {
            return Ok(totals);
        }
        let mut totals = vec![FieldTotals::default(); self.schema.fields.len()];
        for &part in &self.parts {
            add_live_totals(part, &mut totals)?;
        }
        Ok(self.field_totals.get_or_init(|| totals))
    }
}

/// A column has the totals of all its documents, so only the deleted ones are read.
fn add_live_totals(part: &dyn Part, totals: &mut [FieldTotals]) -> Result<()> {
    let all_deleted = Vec::from_iter(part.deletes().iter().map(|doc| doc.0));
    let mut later_deleted = &all_deleted[..];
    let mut entries = Entries::default();
    let stripes = part.stripes();
    for index in 0..stripes.stripe_count() {
        let stripe = stripes.stripe(index)?;
        let deleted_count = later_deleted.partition_point(|&doc| doc < stripe.docs().end);
        let deleted = later_deleted.split_off(..deleted_count).unwrap_or_default();
        for id in stripe.column_ids() {
            if id.kind == ValueKind::TextLength
                && let Some(totals) = totals.get_mut(id.field as usize)
                && let Some(column) = stripe.column(id)?
            {
                entries.clear();
                column.gather(deleted, &mut entries)?;
                let live_docs = column.doc_count().saturating_sub(entries.docs.len() as u32);
                let deleted_lengths = entries.codes.iter().copied();
                let live_length = deleted_lengths.fold(column.total_length(), u64::saturating_sub);
                totals.documents += u64::from(live_docs);
                totals.total_length = totals.total_length.saturating_add(live_length);
            }
        }
    }
    Ok(())
}
