//! Errors, as SQLite wants them: a result code and a message.

use std::ffi::c_int;
use std::{fmt, io};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// The result codes that are given or looked for.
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
}

/// It is boxed, because every row passes through several results.
#[derive(Clone, Debug)]
pub(crate) struct Error(Box<(c_int, String)>);

impl Error {
    #[cold]
    pub fn new(code: c_int, message: impl Into<String>) -> Self {
        Self(Box::new((code, message.into())))
    }

    /// Something that the user asked for and cannot have.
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
        self.0.0
    }

    pub fn message(&self) -> &str {
        &self.0.1
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.message())
    }
}

impl std::error::Error for Error {}

/// The way through the engine, from which it comes back whole. SQLite decides by the code whether
/// to roll back.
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
            Io { cause, .. } => match cause
                .get_ref()
                .and_then(|inner| inner.downcast_ref::<Self>())
            {
                Some(own) => own.clone(),
                None => Self::corrupt(error),
            },
            Damaged { .. } => Self::corrupt(error),
            LimitExceeded { .. } => Self::new(code::TOOBIG, format!("tillite: {error}")),
            OutOfMemory => Self::out_of_memory(),
            Cancelled => Self::new(code::INTERRUPT, "interrupted"),
            _ => Self::refusal(error),
        }
    }
}
