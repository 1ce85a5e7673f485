//! Which fields the live documents use.
//!
//! A segment does not list its fields, so its rows are searched for a live document that has the
//! field: a *witness*. The search stops at the first one, and goes on from there when another field
//! is asked for. So a common field costs a few rows, and all rare ones together cost one pass over
//! the rows.

use std::collections::HashMap;

use parking_lot::Mutex;
use tillite_segment_format::DocId;

use crate::document::{FieldId, for_each_span, for_each_value};
use crate::search::Part;
use crate::{FieldType, Result};

/// How many documents are looked at before the search checks whether it is done.
const STEP_DOCS: u32 = 128;

type TypedField = (FieldId, FieldType);

/// The witnesses of one segment or shard, whose deletions only grow.
#[derive(Default)]
pub(crate) struct FieldWitnesses(Mutex<Search>);

#[derive(Default)]
struct Search {
    witnesses: HashMap<TypedField, u32, foldhash::fast::RandomState>,
    /// A field without a witness is in no document before this one that is still live.
    next_doc: u32,
    /// How many documents were deleted when the search last went on.
    deleted_docs: u32,
}

impl FieldWitnesses {
    pub fn is_used(&self, part: &dyn Part, wanted: TypedField) -> Result<bool> {
        let mut search = self.0.lock();
        if search.has_live_witness(part, wanted) {
            return Ok(true);
        }
        if part.deletes().len() < search.deleted_docs {
            // This snapshot is older, and may have documents that the search has passed over as
            // deleted.
            drop(search);
            return Search::default().find(part, wanted);
        }
        search.find(part, wanted)
    }
}

impl Search {
    /// A shard's witness may be newer than the snapshot that `part` belongs to.
    fn has_live_witness(&self, part: &dyn Part, wanted: TypedField) -> bool {
        let is_live = |&doc: &u32| doc < part.doc_count() && !part.deletes().contains(DocId(doc));
        self.witnesses.get(&wanted).is_some_and(is_live)
    }

    fn find(&mut self, part: &dyn Part, wanted: TypedField) -> Result<bool> {
        let is_deleted = |doc: u32| part.deletes().contains(DocId(doc));
        self.deleted_docs = part.deletes().len();
        if self
            .witnesses
            .get(&wanted)
            .is_some_and(|&doc| is_deleted(doc))
        {
            // All deleted witnesses are replaced in one pass, since one document may have been
            // thousands of them.
            for (_, doc) in self.witnesses.extract_if(|_, doc| is_deleted(*doc)) {
                self.next_doc = self.next_doc.min(doc);
            }
        }
        while !self.witnesses.contains_key(&wanted) && self.next_doc < part.doc_count() {
            let end = part.doc_count().min(self.next_doc + STEP_DOCS);
            let docs: Vec<u32> = (self.next_doc..end)
                .filter(|&doc| !is_deleted(doc))
                .collect();
            self.note_fields(part, &docs)?;
            self.next_doc = end;
        }
        Ok(self.has_live_witness(part, wanted))
    }

    fn note_fields(&mut self, part: &dyn Part, docs: &[u32]) -> Result<()> {
        let mut lengths = vec![0; docs.len()];
        part.lengths()?.gather(docs, &mut lengths);
        let mut documents = docs.iter().zip(lengths);
        let mut is_well_formed = true;
        part.for_each_row(docs, &mut |row| {
            let Some((&doc, length)) = documents.next() else {
                return;
            };
            // An empty row stands for text in the first field, or for no value at all.
            if row.is_empty() && length == 0 {
                return;
            }
            let mut note = |field, field_type| {
                self.witnesses.entry((field, field_type)).or_insert(doc);
            };
            for_each_span(row, |span| note(span.field, FieldType::Text));
            is_well_formed &=
                for_each_value(row, |field, value| note(field, value.field_type())).is_some();
        })?;
        if is_well_formed {
            Ok(())
        } else {
            Err(part.malformed_row())
        }
    }
}
