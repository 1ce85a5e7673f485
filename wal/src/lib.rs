//! Tillite's write-ahead log: checksummed records, group commit and recovery.
//!
//! This crate is internal, and its API may change in any release. Use the `tillite` crate.
//!
//! The log is a chain of files, each named after its first batch. A batch is one record, so it is
//! there whole or not at all. `SPEC.md` gives the layout, and tells a torn tail from damage.

mod error;
mod file;
mod group;
mod reader;
mod record;
mod salvage;
#[cfg(test)]
mod tests;
mod writer;

pub use error::{Error, Result};
pub use group::GroupCommit;
pub use reader::LogReader;
pub use salvage::salvage;
pub use writer::LogWriter;

/// What a log file is called until it has its header.
pub const NEXT_FILE_NAME: &str = "log.next";

/// Every sequence number fits so many digits, so file names sort as their numbers do.
const NAME_DIGITS: usize = 20;

/// The size of a log file without records.
pub const EMPTY_FILE_BYTES: u64 = record::FILE_HEADER_BYTES as u64;

/// The number of a batch. The first is 1, and 0 stands for the time before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sequence(pub u64);

impl Sequence {
    /// The batch after this one.
    #[must_use]
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// The name of the log file that starts with batch `first`.
pub fn file_name(first: Sequence) -> String {
    format!("{:0NAME_DIGITS$}.log", first.0)
}

/// The first batch of the log file called `name`, if that is the name of a log file.
pub fn parse_file_name(name: &str) -> Option<Sequence> {
    let digits = name.strip_suffix(".log")?;
    if digits.len() != NAME_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    digits.parse().ok().map(Sequence)
}
