//! What can go wrong with the log.

use std::io;
use std::path::{Path, PathBuf};

/// The result of reading or writing the log.
pub type Result<T> = std::result::Result<T, Error>;

/// The log could not be read or written.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages describe the variants")]
pub enum Error {
    #[error("{path} is damaged at byte {offset}: {cause}")]
    Damaged {
        path: PathBuf,
        offset: u64,
        cause: &'static str,
    },
    #[error("{path} has format version {found}, and this release reads up to {supported}")]
    NewerFormat {
        path: PathBuf,
        found: u32,
        supported: u32,
    },
    #[error("cannot {action} {path}: {source}")]
    Io {
        action: &'static str,
        path: PathBuf,
        source: io::Error,
    },
}

/// Says what was being done to which file.
pub(crate) fn failed<'a>(
    action: &'static str,
    path: &'a Path,
) -> impl FnOnce(io::Error) -> Error + 'a {
    move |source| Error::Io {
        action,
        path: path.into(),
        source,
    }
}
