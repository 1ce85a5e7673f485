//! The schema and the analyzer, which a batch and a query are both read against.

use std::sync::Arc;

use crate::document::Schema;
use crate::text::Analyzer;

#[derive(Clone)]
pub(crate) struct Context {
    pub schema: Arc<Schema>,
    pub analyzer: Arc<dyn Analyzer>,
    /// An identity that the versions of a schema share, as long as each only extends the one
    /// before. Field numbers mean the same in all versions of one lineage.
    pub lineage: Arc<()>,
}

impl Context {
    pub fn new(schema: Schema, analyzer: Arc<dyn Analyzer>) -> Self {
        Self {
            schema: Arc::new(schema),
            analyzer,
            lineage: Arc::default(),
        }
    }
}
