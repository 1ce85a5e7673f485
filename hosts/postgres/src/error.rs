//! Our errors. They are returned as `Result`s up to the function that PostgreSQL has called, and
//! that function raises them as SQL errors.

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
            // PostgreSQL takes the message as a C string.
            message: message.to_string().replace('\0', "\u{fffd}"),
        }
    }

    pub fn invalid(message: impl Display) -> Self {
        Self::new(ERRCODE_INVALID_PARAMETER_VALUE, message)
    }

    pub fn permission_denied(name: &str) -> Self {
        Self::new(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            format_args!("permission denied for table {name}"),
        )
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

/// Our storage's errors pass through the engine as I/O errors, and are unwrapped again below.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

impl From<tillite::Error> for Error {
    fn from(error: tillite::Error) -> Self {
        use tillite::Error::*;
        let code = match &error {
            Io { cause, .. } => {
                let inner = cause.get_ref();
                match inner.and_then(|inner| inner.downcast_ref::<Self>()) {
                    Some(storage_error) => return Self::new(storage_error.code, storage_error),
                    None if cause.kind() == io::ErrorKind::StorageFull => ERRCODE_DISK_FULL,
                    None => ERRCODE_IO_ERROR,
                }
            }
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

/// Runs `work`, and raises its error as an SQL error. By then `work` has released what it held.
pub fn raise_on_error<T>(work: impl FnOnce() -> Result<T>) -> T {
    work().unwrap_or_else(|error| error.raise())
}
