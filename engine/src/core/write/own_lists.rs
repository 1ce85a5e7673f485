//! Decides whether a new text field gets posting lists of its own, beside the shared ones.
//!
//! Own lists make a search in the field quick, and index its words twice. One field can do without
//! them: its term frequencies are those of the shared lists, less those of all the others. That
//! should be the field with most of the text, which only the first documents can suggest. A wrong
//! guess costs space or time, and changes no answer.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use tillite_segment_format::varint::Reader;

use crate::document::{Lists, Schema, next_value};
use crate::{Batch, Value};

/// A field that comes later is worth sparing too, if its values are this long on average.
const LONG_VALUE_BYTES: usize = 200;
/// A search in the spared field reads the lists of all fields. So that field must hold at least a
/// third of the text.
const MAX_TEXT_PER_SPARED_BYTE: usize = 3;

#[derive(Clone, Copy, Default)]
struct TextSize {
    bytes: usize,
    values: usize,
}

pub(super) struct ListChoice<'a> {
    batch: &'a Batch,
    /// The schema before the batch.
    schema: &'a Schema,
    /// The field that is to have no lists of its own, if the batch has such a field.
    spared_field: OnceCell<Option<&'a str>>,
}

impl<'a> ListChoice<'a> {
    pub fn new(batch: &'a Batch, schema: &'a Schema) -> Self {
        Self {
            batch,
            schema,
            spared_field: OnceCell::new(),
        }
    }

    pub fn for_new_field(&self, name: &str) -> Lists {
        // Without positions there is no search in one field.
        if !self.schema.has_positions
            || *self.spared_field.get_or_init(|| self.find_spared_field()) == Some(name)
        {
            Lists::Shared
        } else {
            Lists::SharedAndOwn
        }
    }

    /// The field with the most text in the batch, if that is much of all the text, and if no field
    /// is spared yet or its values are long.
    fn find_spared_field(&self) -> Option<&'a str> {
        let mut sizes = BTreeMap::<&str, TextSize>::new();
        for operation in self.batch.operations() {
            let mut reader = Reader(operation.document.unwrap_or_default());
            while let Some((name, value)) = next_value(&mut reader) {
                let settings = self.schema.settings_of(name);
                if let Value::Text(text) = value
                    && settings.is_indexed
                    && settings.analyzer.is_none()
                {
                    let size = sizes.entry(name).or_default();
                    size.bytes += text.len();
                    size.values += 1;
                }
            }
        }
        let total_bytes: usize = sizes.values().map(|size| size.bytes).sum();
        let (name, size) = sizes.into_iter().max_by_key(|(_, size)| size.bytes)?;
        if size.bytes * MAX_TEXT_PER_SPARED_BYTE < total_bytes {
            return None;
        }
        let is_long = size.bytes >= size.values * LONG_VALUE_BYTES;
        let mut text_fields = self.schema.text_fields();
        let is_first = text_fields.all(|(_, field)| field.lists != Lists::Shared);
        (is_first || is_long).then_some(name)
    }
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use super::*;
    use crate::Document;

    #[test]
    fn among_many_similar_fields_none_is_spared() {
        let schema = Schema::new("standard", 1, true, true);
        let lists_of_last = |last_text: &str| {
            let mut document = Document::new();
            for name in ["a", "b", "c", "d"] {
                document.push(name, Value::Text("slate"));
            }
            let mut batch = Batch::new();
            batch.put(1, document.text("last", last_text)).unwrap();
            ListChoice::new(&batch, &schema).for_new_field("last")
        };
        assert_eq!(lists_of_last("granite"), Lists::SharedAndOwn);
        assert_eq!(lists_of_last("granite cools slowly"), Lists::Shared);
    }
}
