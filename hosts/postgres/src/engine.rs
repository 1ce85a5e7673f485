//! How rows and searches are put to the engine.

use tillite::embed::{Core, Object, Settings};
use tillite::{Batch, Canceller, Document, Query, Search};

use crate::error::Result;

/// The one field, whose name no query can spell.
pub const FIELD: &str = " ";

/// A search that a cancelled statement unwinds from.
pub fn search(query: Query) -> Search {
    Search::new(query).canceller(Canceller::when(|| {
        crate::pg::check_for_interrupts();
        false
    }))
}

pub fn new_core<O: Object>(analyzer: &str, settings: Settings) -> Result<Core<O>> {
    let mut core = Core::create(
        &settings
            .analyzer(tillite::text::analyzer(analyzer)?)
            .store(false),
    );
    core.declare_text_field(FIELD)?;
    Ok(core)
}

pub fn put(batch: &mut Batch, key: i64, text: &str) -> Result<()> {
    Ok(batch.put(key, Document::new().text(FIELD, text))?)
}
