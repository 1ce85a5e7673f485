//! The schema and the analyzers, which a batch and a query are both read against.

use std::sync::Arc;

use crate::document::Schema;
use crate::text::Analyzers;

#[derive(Clone)]
pub(crate) struct Context {
    pub schema: Arc<Schema>,
    pub analyzers: Analyzers,
    /// An identity that the versions of a schema share, as long as each only extends the one
    /// before. Field numbers mean the same in all versions of one lineage.
    pub lineage: Arc<()>,
}

impl Context {
    pub fn new(schema: Schema, analyzers: Analyzers) -> Self {
        Self {
            schema: Arc::new(schema),
            analyzers,
            lineage: Arc::default(),
        }
    }
}
