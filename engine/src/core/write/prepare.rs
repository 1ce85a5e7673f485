//! Analyzes a batch: turns its texts into terms, and its other values into rows. This needs no
//! lock.

use std::fmt;
use std::sync::Arc;

use tillite_segment_format::{Object, memory};

use super::preparer::{Preparer, Put};
use crate::document::Schema;
use crate::shard::Inverted;
use crate::snapshot::Context;
use crate::{Batch, Result, Snapshot, limits};

/// About what a shard takes for a put or a delete, apart from its terms and its bytes.
const OPERATION_BYTES: usize = 128;

/// A batch whose text has been analyzed, which is most of the work of writing it. See
/// [`Snapshot::prepare`](crate::Snapshot::prepare).
pub struct Prepared {
    pub(crate) batch: Batch,
    /// What it was analyzed against.
    pub(crate) base: Context,
    /// The base's schema with the batch's new fields. It is the same `Arc` if there are none.
    pub(crate) schema: Arc<Schema>,
    pub(crate) puts: Vec<Put>,
    pub(crate) rows: Vec<u8>,
    /// The documents less their fields that are not stored. Empty unless there are such fields.
    pub(crate) stored: Vec<u8>,
    pub(crate) inverted: Inverted,
    /// Whether its new fields fit only once the unused ones have been retired.
    pub(crate) needs_retired_fields: bool,
}

/// What analyzing a batch gives.
pub(crate) struct Analysis {
    schema: Arc<Schema>,
    puts: Vec<Put>,
    rows: Vec<u8>,
    stored: Vec<u8>,
    inverted: Inverted,
}

impl Prepared {
    /// The batch itself.
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// Whether the batch adds a field, a type of a field, or the kind of key.
    pub(crate) fn extends_schema(&self) -> bool {
        !Arc::ptr_eq(&self.schema, &self.base.schema)
    }

    /// The memory that logging and applying the batch take, apart from its terms.
    pub(crate) fn commit_bytes(&self) -> usize {
        // The log makes one copy. The shard makes another of the documents, or else only of their
        // keys.
        let logged_bytes = self.batch.as_bytes().len();
        let kept_bytes = if self.schema.has_stored {
            logged_bytes
        } else {
            logged_bytes.min(self.puts.len() * limits::KEY_BYTES)
        };
        logged_bytes + kept_bytes + self.rows.len() + self.batch.len() * OPERATION_BYTES
    }

    pub(crate) fn new(batch: Batch, base: &Context) -> Result<Self> {
        let analysis = Analysis::of(&batch, base)?;
        Ok(Self::analyzed(batch, base, analysis))
    }

    pub(crate) fn analyzed(batch: Batch, base: &Context, analysis: Analysis) -> Self {
        let Analysis {
            schema,
            puts,
            rows,
            stored,
            inverted,
        } = analysis;
        Self {
            batch,
            base: base.clone(),
            schema,
            puts,
            rows,
            stored,
            inverted,
            needs_retired_fields: false,
        }
    }
}

impl Analysis {
    pub fn of(batch: &Batch, base: &Context) -> Result<Self> {
        let mut preparer = Preparer::new(batch, base);
        let mut puts = Vec::new();
        memory::reserve(&mut puts, batch.len())?;
        for operation in batch.operations() {
            if let Some(document) = operation.document {
                preparer.require_key_kind(operation.key_kind, operation.key)?;
                puts.push(preparer.put(document)?);
            }
        }
        let Preparer {
            schema,
            inverter,
            rows,
            stored,
            ..
        } = preparer;
        Ok(Self {
            schema,
            puts,
            rows,
            stored,
            inverted: inverter.inverted,
        })
    }
}

impl<O: Object> Snapshot<O> {
    /// Analyzes `batch` for this index, on the calling thread.
    ///
    /// Writing a batch does that anyway. Call this to let one thread analyze while another writes,
    /// and still keep the batches in order.
    pub fn prepare(&self, batch: Batch) -> Result<Prepared> {
        match Analysis::of(&batch, &self.0.context) {
            Ok(analysis) => Ok(Prepared::analyzed(batch, &self.0.context, analysis)),
            Err(error) => self.prepare_after_retiring(batch, error),
        }
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Prepared").field(&self.batch).finish()
    }
}
