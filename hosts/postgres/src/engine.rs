//! How rows and queries are presented to the engine. An index and the operators both go through
//! here, so that they match and score alike.

use tillite::embed::{Core, Object, Settings};
use tillite::{Batch, Canceller, Document, Query, Search};

use crate::error::Result;

/// The name of the only field. No query can spell it.
pub const FIELD: &str = " ";

/// A search that ends when the statement is cancelled.
pub fn search(query: Query) -> Search {
    Search::new(query).canceller(Canceller::when(|| {
        // On cancellation this raises an error, which unwinds through the search.
        crate::pg::check_for_interrupts();
        false
    }))
}

/// The value of `<@>`. An index scan can only ascend, so the best score is the smallest distance.
pub fn distance_of(score: f64) -> f64 {
    // Negating a score of 0 would give -0.
    0.0 - score
}

pub fn new_core<O: Object>(analyzer: &str, settings: Settings) -> Result<Core<O>> {
    let analyzer = tillite::text::analyzer(analyzer)?;
    let mut core = Core::create(&settings.analyzer(analyzer).store(false));
    core.declare_text_field(FIELD)?;
    Ok(core)
}

pub fn put(batch: &mut Batch, key: i64, text: &str) -> Result<()> {
    Ok(batch.put(key, Document::new().text(FIELD, text))?)
}
