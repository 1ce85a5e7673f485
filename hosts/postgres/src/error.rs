//! Failures, on their way to becoming SQL errors.

use std::fmt::Display;
use std::io;

use pgrx::PgSqlErrorCode::{self, *};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug)]
pub struct Error {
    code: PgSqlErrorCode,
    message: String,
}

impl Error {
    pub fn new(code: PgSqlErrorCode, message: impl Display) -> Self {
        Self {
            code,
            message: message.to_string().replace('\0', "\u{fffd}"),
        }
    }

    pub fn invalid(message: impl Display) -> Self {
        Self::new(ERRCODE_INVALID_PARAMETER_VALUE, message)
    }

    pub fn damaged(cause: impl Display) -> Self {
        Self::new(
            ERRCODE_INDEX_CORRUPTED,
            format_args!("{cause}: REINDEX mends it"),
        )
    }

    pub fn raise(self) -> ! {
        pgrx::ereport!(ERROR, self.code, self.message);
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.message.fmt(out)
    }
}

impl std::error::Error for Error {}

/// Our storage's errors pass through the engine.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

impl From<tillite::Error> for Error {
    fn from(error: tillite::Error) -> Self {
        use tillite::Error::*;
        let code = match &error {
            Io { cause, .. } => match cause
                .get_ref()
                .and_then(|cause| cause.downcast_ref::<Self>())
            {
                Some(own) => return Self::new(own.code, own),
                None if cause.kind() == io::ErrorKind::StorageFull => ERRCODE_DISK_FULL,
                None => ERRCODE_IO_ERROR,
            },
            Damaged { .. } => return Self::damaged(error),
            NewerFormat { .. } | SettingsDiffer { .. } => ERRCODE_FEATURE_NOT_SUPPORTED,
            LimitExceeded { .. } => ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            OutOfMemory => ERRCODE_OUT_OF_MEMORY,
            TimedOut | Cancelled => ERRCODE_QUERY_CANCELED,
            _ => ERRCODE_INVALID_PARAMETER_VALUE,
        };
        Self::new(code, error)
    }
}

/// Does `work`, and raises its error once all that it holds has been let go.
pub fn raising<T>(work: impl FnOnce() -> Result<T>) -> T {
    work().unwrap_or_else(|error| error.raise())
}
