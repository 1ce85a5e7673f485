//! Values by document.
//!
//! Lengths, ranks and arrival numbers are [`packed`] arrays, and offsets are [`ascending`] ones.
//! The values of fields are in [`Column`]s, one for each field and [kind](crate::kind) of value.
//! A column holds *codes* that stand for its values.
//!
//! | File | Has |
//! |---|---|
//! | [`block`] | About 256 codes, packed |
//! | [`summary`] | The least and the greatest code of each block, and of each group of blocks |
//! | [`keywords`] | The sorted keywords that a column's codes refer to |
//! | [`column`](mod@column) | Scans and lookups in one column |
//! | [`stripe`] | All columns of a range of documents |
//! | [`transpose`] | Columns in memory, made from the rows of a shard or of format 1 |

pub(crate) mod arrival;
mod ascending;
mod block;
mod column;
mod directory;
mod keywords;
mod packed;
mod stripe;
mod summary;
#[cfg(test)]
mod tests;
mod transpose;
mod writer;

pub(crate) use ascending::{Ascending, AscendingWriter};
pub use block::Entries;
pub use column::Column;
pub(crate) use directory::Directory;
pub use keywords::Keywords;
pub use packed::PackedInts;
pub(crate) use packed::pack;
pub use stripe::{Stripe, Stripes};
pub use summary::Summary;
pub use transpose::{MemoryStripe, RowStripes, StripeBuilder};
pub(crate) use writer::ColumnsWriter;
