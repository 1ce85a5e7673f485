//! Writes posting lists.
//!
//! [`list`] takes the postings, and encodes their term frequencies, positions and score bounds.
//! At the end of a list, [`codec_choice`] picks a codec, and [`docs`] encodes the documents and
//! puts the partitions together.

mod codec_choice;
mod docs;
mod list;
mod partition;
pub(super) mod skip_list;

pub(crate) use list::ListWriter;
