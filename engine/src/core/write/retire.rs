//! Retires the fields that no document uses any more, so that new fields can take their numbers.

use std::sync::Arc;

use tillite_segment_format::Object;

use super::prepare::Prepared;
use crate::core::Core;
use crate::document::{FieldId, is_field_limit};
use crate::snapshot::Context;
use crate::{Batch, Error, Result, Snapshot};

impl<O: Object> Snapshot<O> {
    /// `batch` has failed with `error`. If it only lacks room for its fields, and retiring the
    /// unused ones makes that room, it is prepared for a writer that does so first.
    pub(crate) fn prepare_after_retiring(&self, batch: Batch, error: Error) -> Result<Prepared> {
        let unused = if is_field_limit(&error) {
            self.unused_fields()?
        } else {
            Vec::new()
        };
        if unused.is_empty() {
            return Err(error);
        }
        let mut prepared = Prepared::new(batch, &self.0.context.retiring(&unused))?;
        prepared.needs_retired_fields = true;
        Ok(prepared)
    }
}

impl Context {
    fn retiring(&self, fields: &[FieldId]) -> Self {
        let mut context = self.clone();
        Arc::make_mut(&mut context.schema).retire(fields);
        // This schema does not extend the one before, so what was prepared against that has to be
        // prepared again.
        context.lineage = Arc::default();
        context
    }
}

impl<O: Object> Core<O> {
    /// Says whether it has retired any. The manifest has to be durable before the next batch is
    /// logged, or a replay might find no room for that batch's fields.
    ///
    /// Nothing is retired while a batch is unflushed. A crash could bring back the documents that
    /// it deletes.
    pub(crate) fn retire_unused_fields(&mut self) -> Result<bool> {
        if self.sequence() > self.flushed {
            return Ok(false);
        }
        let unused = self.snapshot().unused_fields()?;
        if !unused.is_empty() {
            self.context = self.context.retiring(&unused);
        }
        Ok(!unused.is_empty())
    }
}
