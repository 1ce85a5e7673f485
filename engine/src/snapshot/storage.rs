//! Where a host keeps segments.

use std::{fmt, io};

use tillite_segment_format::Object;

/// The name of a stored object. `Display` gives 32 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub u128);

impl fmt::Display for ObjectId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:032x}", self.0)
    }
}

/// Any object that threads can share. The snapshots of an [`Index`](crate::Index) hold these.
pub type SharedObject = Box<dyn Object + Send + Sync>;

/// Objects that are written once, front to back, and then only read. Nothing here need be `Send`.
///
/// Removing them is up to the host: an object can go once the published manifest does not
/// [name](crate::core::Core::objects) it, and no snapshot or job reads it.
pub trait Storage {
    /// An object that is open for reading.
    type Object: Object;
    /// An object that is being written.
    type Writer: io::Write;

    /// Starts an object. Its id must never have been used, even by work that was rolled back, so a
    /// random one is best.
    fn create(&self) -> io::Result<(ObjectId, Self::Writer)>;

    /// Ends an object. It must be durable no later than a manifest that names it.
    fn finish(&self, id: ObjectId, writer: Self::Writer) -> io::Result<()>;

    /// Opens a finished object.
    fn open(&self, id: ObjectId) -> io::Result<Self::Object>;

    /// What to call an object in an error message.
    fn name(&self, id: ObjectId) -> String {
        format!("segment {id}")
    }
}
