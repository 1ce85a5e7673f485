//! Reads posting lists.

mod cursor;
pub(super) mod decoded;
mod gap_coded;
pub(super) mod list;
mod occurrences;
pub(super) mod open_list;
mod partition;
mod positions;
pub(super) mod quasi_succinct;
mod scan;
pub(super) mod skip_list;

use super::{Block, List, ListSource, PARTITION_LEN, POSITION_BITS, Postings};
