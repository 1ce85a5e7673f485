//! The largest things that Tillite takes. Past one, a call fails with [`Error::LimitExceeded`] and
//! changes nothing. A later release may raise a limit, and will not lower one.
//!
//! Words have no limit: one of over 255 bytes is indexed by its start and a hash of the whole.

use crate::{Error, Result};

/// The bytes of a text key.
pub const KEY_BYTES: usize = 4096;
/// The bytes of all of a document's field names and values.
pub const DOCUMENT_BYTES: usize = 64 << 20;
/// The words of one document.
pub const DOCUMENT_WORDS: usize = 16_000_000;
/// The bytes of all of a batch's keys and documents.
pub const BATCH_BYTES: usize = 1 << 30;
/// The bytes of a field's name.
pub const FIELD_NAME_BYTES: usize = 1024;
/// The fields of an index.
pub const FIELDS: usize = 10_000;
/// The bytes of all the names and values of an index's [metadata](crate::Batch::set_metadata).
pub const METADATA_BYTES: usize = 1 << 20;
/// The bytes of a query's text.
pub const QUERY_BYTES: usize = 1 << 20;
/// The words and filters of a query.
pub const QUERY_WORDS: usize = 10_000;
/// How deeply a query's groups nest.
pub const QUERY_DEPTH: usize = 100;
/// The edits that a typo may be away from a word.
pub const TYPO_EDITS: usize = 2;
/// The words in the index that a query's prefixes and typos stand for, counted once in each
/// segment.
pub const EXPANDED_WORDS: usize = 5_000_000;
/// The documents and positions of those words that a query holds in memory.
pub const EXPANDED_POSTINGS: usize = 64_000_000;
/// The distinct values of a facet among a query's matches.
pub const FACET_VALUES: usize = 1_000_000;
/// The buckets of a histogram that are not empty.
pub const HISTOGRAM_BUCKETS: usize = 65_536;
/// The sort keys of a search, and its facets, histograms and summaries together.
pub const SORT_KEYS_AND_AGGREGATIONS: usize = 1024;

pub(crate) fn check(what: &'static str, amount: usize, limit: usize) -> Result<()> {
    if amount <= limit {
        Ok(())
    } else {
        Err(Error::LimitExceeded {
            what,
            limit: limit as u64,
        })
    }
}
