//! Stored fields: one record for each document, in small compressed blocks.
//!
//! A block has about 1.5 KiB of records, so that fetching a document decompresses little else. Such
//! small blocks compress well only with a zstd *dictionary*, which is trained on the segment's own
//! records. A dictionary is stored as a block without documents, and a block names its dictionary
//! by the number of blocks between them. So a merge can copy all blocks of an input as they are.
//!
//! Every block that uses a dictionary is lost with it, so a dictionary is stored twice in a row.
//!
//! [`format_1`] has the older layout.

mod cache;
mod compressor;
pub(crate) mod format_1;
mod reader;
mod training;
mod writer;

pub use cache::StoredCache;
pub use reader::StoredBlock;
pub(crate) use reader::{Dictionaries, StoredReader};
pub(crate) use writer::StoredWriter;

/// How many times each dictionary is stored.
const DICTIONARY_COPIES: u32 = 2;
