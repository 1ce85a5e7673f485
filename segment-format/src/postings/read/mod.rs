//! Reads posting lists. From the outside in:
//!
//! | Module | Job |
//! |---|---|
//! | [`batches`] | The trait [`Postings`], through which search reads any list |
//! | [`decoded`] | `Postings` for lists in plain arrays, such as a shard's |
//! | [`indexed`] | The same with score bounds and a bitmap, for lists that are searched often |
//! | [`list`] | A segment's list, as the dictionary gives it |
//! | [`cursor`], [`scan`] | `Postings` for such a list, and a full decoding for merges |
//! | [`partition`] | The trait that hides a codec from those two |
//! | [`quasi_succinct`], [`gap_coded`] | That trait for the plain and the hybrid codecs |
//! | [`counts`], [`occurrences`], [`positions`] | Term frequencies and positions, in every codec |
//! | [`open_list`], [`skip_list`] | Where a list's partitions are |
//!
//! In the inner modules, `None` means that a list is malformed. The cursor makes an error of it.

mod batches;
mod bitmap;
mod counts;
mod cursor;
mod decoded;
mod gap_coded;
mod indexed;
mod list;
mod occurrences;
mod open_list;
mod partition;
mod positions;
mod quasi_succinct;
mod scan;
mod skip_list;

pub use batches::Postings;
pub use decoded::{Chunks, Decoded, DecodedCursor};
pub use indexed::IndexedList;
pub use list::List;
pub(crate) use open_list::{ListSource, StoredList};
