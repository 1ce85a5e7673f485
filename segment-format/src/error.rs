//! What can go wrong with a segment.

use std::io;

/// The result of reading or writing a segment.
pub type Result<T> = std::result::Result<T, Box<Error>>;

/// A segment could not be read or written.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum Error {
    #[error("{object} is damaged at byte {offset}: {cause}")]
    Damaged {
        object: String,
        offset: u64,
        cause: &'static str,
    },
    #[error("{object} has format version {found}, and this release reads up to {supported}")]
    NewerFormat {
        object: String,
        found: u32,
        supported: u32,
    },
    #[error("cannot {action} {object}: {source}")]
    Io {
        action: &'static str,
        object: String,
        source: io::Error,
    },
    #[error("out of memory")]
    OutOfMemory,
}
