//! Errors, as SQLite wants them: a result code and a message.

use std::ffi::c_int;
use std::{fmt, io};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The result codes that this extension returns or tests for.
pub(crate) mod code {
    use std::ffi::c_int;

    pub const OK: c_int = 0;
    pub const ERROR: c_int = 1;
    pub const INTERNAL: c_int = 2;
    pub const NOMEM: c_int = 7;
    pub const INTERRUPT: c_int = 9;
    pub const FULL: c_int = 13;
    pub const TOOBIG: c_int = 18;
    pub const CONSTRAINT: c_int = 19;
    pub const MISMATCH: c_int = 20;
    pub const RANGE: c_int = 25;
    pub const CORRUPT_VTAB: c_int = 267;
    pub const CONSTRAINT_PRIMARYKEY: c_int = 1555;

    /// The primary result code, which is the low byte of an extended code.
    pub fn primary(code: c_int) -> c_int {
        code & 0xff
    }
}

/// The box keeps a `Result` small, which matters because every row passes through several.
#[derive(Clone, Debug)]
pub(crate) struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    code: c_int,
    message: String,
}

impl Error {
    #[cold]
    pub fn new(code: c_int, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details { code, message }))
    }

    /// A request that is invalid or not supported.
    #[cold]
    pub fn refusal(cause: impl fmt::Display) -> Self {
        Self::new(code::ERROR, format!("tillite: {cause}"))
    }

    #[cold]
    pub fn corrupt(cause: impl fmt::Display) -> Self {
        Self::new(code::CORRUPT_VTAB, format!("tillite: {cause}"))
    }

    #[cold]
    pub fn out_of_memory() -> Self {
        Self::new(code::NOMEM, "out of memory")
    }

    pub fn code(&self) -> c_int {
        self.0.code
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.message())
    }
}

impl std::error::Error for Error {}

/// Our storage's errors pass through the engine as I/O errors, and are unwrapped again below. The
/// code must survive, because SQLite decides by the code whether to roll back.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

impl From<tillite::Error> for Error {
    #[cold]
    fn from(error: tillite::Error) -> Self {
        use tillite::Error::{Cancelled, Damaged, Io, LimitExceeded, OutOfMemory};
        match &error {
            Io { cause, .. } => {
                let inner = cause.get_ref();
                match inner.and_then(|inner| inner.downcast_ref::<Self>()) {
                    Some(storage_error) => storage_error.clone(),
                    None => Self::corrupt(error),
                }
            }
            Damaged { .. } => Self::corrupt(error),
            LimitExceeded { .. } => Self::new(code::TOOBIG, format!("tillite: {error}")),
            OutOfMemory => Self::out_of_memory(),
            Cancelled => Self::new(code::INTERRUPT, "interrupted"),
            _ => Self::refusal(error),
        }
    }
}
