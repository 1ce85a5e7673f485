//! The schema and the analyzer, which a batch and a query are both read against.

use std::sync::Arc;

use crate::document::Schema;
use crate::text::Analyzer;

#[derive(Clone)]
pub(crate) struct Context {
    pub schema: Arc<Schema>,
    pub analyzer: Arc<dyn Analyzer>,
    /// Shared by the versions of one schema, each of which extends the one before.
    pub lineage: Arc<()>,
}
