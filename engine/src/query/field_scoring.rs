//! The weights of fields, and whether each is normalized by its own length.

use crate::document::FieldId;

/// How an occurrence's field bears on its score.
#[derive(Default)]
pub(crate) struct FieldScoring {
    /// The weight of each field. Empty if all are 1.
    pub weights: Vec<f32>,
    /// Whether each field is normalized by its own length.
    pub has_field_lengths: bool,
}

impl FieldScoring {
    /// Whether the field makes no difference.
    #[inline]
    pub fn is_uniform(&self) -> bool {
        self.weights.is_empty() && !self.has_field_lengths
    }

    #[inline]
    pub fn weight(&self, field: FieldId) -> f32 {
        self.weights.get(field as usize).copied().unwrap_or(1.0)
    }
}
