//! The one error type.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The result of a call to Tillite.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. The message names the cause, and is meant to be shown as it is.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The storage refused.
    #[error("cannot {action} {object}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was being done.
        action: &'static str,
        /// The file, or the name of a stored object.
        object: String,
        /// The storage's own error.
        cause: Arc<io::Error>,
    },

    /// Stored bytes are wrong or missing.
    #[error("{object} is damaged at byte {offset}: {cause}")]
    #[non_exhaustive]
    Damaged {
        /// The file, or the name of a stored object.
        object: String,
        /// Where the damaged page, record or structure starts.
        offset: u64,
        /// What is wrong there.
        cause: &'static str,
    },

    /// A later release wrote this data.
    #[error(
        "{object} has format version {found}, and this release reads up to {supported}: upgrade Tillite"
    )]
    #[non_exhaustive]
    NewerFormat {
        /// The file, or the name of a stored object.
        object: String,
        /// Its version.
        found: u32,
        /// The latest version that this release reads.
        supported: u32,
    },

    /// There is no index in this place, and none may be created there.
    #[error("{path} is not a Tillite index: {cause}")]
    #[non_exhaustive]
    NotAnIndex {
        /// The folder.
        path: PathBuf,
        /// What is there instead.
        cause: &'static str,
    },

    /// Another writer has the index open.
    #[error("{path} is locked: another writer has it open")]
    #[non_exhaustive]
    Locked {
        /// The index's folder.
        path: PathBuf,
    },

    /// The index was created with other settings than those asked for, or with an analyzer that is
    /// not at hand.
    #[error("the index has {recorded}, but {requested}")]
    #[non_exhaustive]
    SettingsDiffer {
        /// The index's setting.
        recorded: String,
        /// What the caller gave.
        requested: String,
    },

    /// Something is larger than its [limit](crate::limits).
    #[error("{what} exceeds the limit of {limit}")]
    #[non_exhaustive]
    LimitExceeded {
        /// What is too large.
        what: &'static str,
        /// The most that is allowed.
        limit: u64,
    },

    /// Memory for a large document, batch or search could not be allocated. Nothing was changed.
    #[error("out of memory")]
    OutOfMemory,

    /// A key, value, query or option that cannot be used.
    #[error("{cause}")]
    #[non_exhaustive]
    Invalid {
        /// Why not.
        cause: String,
    },

    /// A query in a strict syntax is malformed.
    #[error("syntax error at byte {offset} of the query: {cause}")]
    #[non_exhaustive]
    Syntax {
        /// The place in the query.
        offset: usize,
        /// What was expected there.
        cause: String,
    },

    /// A search passed its deadline.
    #[error("the search passed its deadline")]
    TimedOut,

    /// A search was cancelled.
    #[error("the search was cancelled")]
    Cancelled,

    /// An [analyzer](crate::text::Analyzer) panicked. Nothing was changed, and the index can still
    /// be used.
    #[error("the analyzer {analyzer:?} panicked: {message}")]
    #[non_exhaustive]
    AnalyzerPanicked {
        /// The analyzer's name.
        analyzer: String,
        /// The panic's own message.
        message: String,
    },

    /// A thread that was working on the index panicked.
    #[error("a thread panicked while it was writing to the index: reopen the index")]
    Panicked,
}

impl Error {
    pub(crate) fn invalid(cause: impl Into<String>) -> Self {
        Self::Invalid {
            cause: cause.into(),
        }
    }

    pub(crate) fn io(action: &'static str, object: impl ToString, cause: io::Error) -> Self {
        // The operating system's own ENOMEM stays an error of the storage.
        if cause.kind() == io::ErrorKind::OutOfMemory && cause.raw_os_error().is_none() {
            return Self::OutOfMemory;
        }
        Self::Io {
            action,
            object: object.to_string(),
            cause: Arc::new(cause),
        }
    }

    /// Whether the storage refused for lack of space. The same call may work once there is room.
    pub fn is_storage_full(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if is_storage_full(cause))
    }

    /// Says what was being done to which file.
    pub(crate) fn on_file(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::io(action, path.display(), cause)
    }
}

pub(crate) fn is_storage_full(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
    )
}

#[doc(hidden)]
impl From<Box<tillite_segment_format::Error>> for Error {
    fn from(error: Box<tillite_segment_format::Error>) -> Self {
        use tillite_segment_format::Error::{Damaged, Io, NewerFormat, OutOfMemory};
        match *error {
            Damaged {
                object,
                offset,
                cause,
            } => Self::Damaged {
                object,
                offset,
                cause,
            },
            NewerFormat {
                object,
                found,
                supported,
            } => Self::NewerFormat {
                object,
                found,
                supported,
            },
            Io {
                action,
                object,
                source,
            } => Self::io(action, object, source),
            OutOfMemory => Self::OutOfMemory,
        }
    }
}

#[doc(hidden)]
impl From<tillite_wal::Error> for Error {
    fn from(error: tillite_wal::Error) -> Self {
        use tillite_wal::Error::{Damaged, Io, NewerFormat};
        match error {
            Damaged {
                path,
                offset,
                cause,
            } => Self::Damaged {
                object: path.display().to_string(),
                offset,
                cause,
            },
            NewerFormat {
                path,
                found,
                supported,
            } => Self::NewerFormat {
                object: path.display().to_string(),
                found,
                supported,
            },
            Io {
                action,
                path,
                source,
            } => Self::io(action, path.display(), source),
        }
    }
}
