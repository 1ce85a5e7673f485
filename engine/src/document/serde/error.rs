//! Why a value and a document do not fit each other.

use std::fmt;

/// Serde needs an error type that implements its traits. This keeps them off the public one.
#[derive(Debug)]
pub(super) struct Mismatch {
    /// The dotted name of the field at fault. It is added on the way out.
    pub field: Option<String>,
    pub cause: Cause,
}

#[derive(Debug)]
pub(super) enum Cause {
    /// The struct that is stored under `field` needs this member.
    Missing(&'static str),
    Other(String),
}

impl Mismatch {
    pub fn new(cause: impl fmt::Display) -> Self {
        Self {
            field: None,
            cause: Cause::Other(cause.to_string()),
        }
    }

    /// Blames `field`, unless a field within it is blamed already.
    pub fn in_field(mut self, field: &str) -> Self {
        self.field.get_or_insert_with(|| field.to_owned());
        self
    }
}

/// The name of the field for `member` of the struct that is stored under `parent`.
pub(super) fn dotted_name(parent: &str, member: &str) -> String {
    if parent.is_empty() {
        member.to_owned()
    } else {
        format!("{parent}.{member}")
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let field = self.field.as_deref().unwrap_or_default();
        match &self.cause {
            Cause::Missing(member) => {
                write!(out, "field {:?} is missing", dotted_name(field, member))
            }
            Cause::Other(cause) if field.is_empty() => out.write_str(cause),
            Cause::Other(cause) => write!(out, "field {field:?}: {cause}"),
        }
    }
}

impl std::error::Error for Mismatch {}

impl serde::ser::Error for Mismatch {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause)
    }
}

impl serde::de::Error for Mismatch {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self::new(cause)
    }

    fn missing_field(member: &'static str) -> Self {
        Self {
            field: None,
            cause: Cause::Missing(member),
        }
    }
}

impl From<Mismatch> for crate::Error {
    fn from(mismatch: Mismatch) -> Self {
        Self::invalid(mismatch.to_string())
    }
}
