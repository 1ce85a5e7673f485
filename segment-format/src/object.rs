//! Where a segment's bytes come from.

use std::io;
use std::ops::{Deref, Range};
use std::sync::Arc;

/// An immutable sequence of stored bytes, such as a mapped file or a chain of database pages.
///
/// It need not be one slice in memory, nor `Send`.
pub trait Object {
    /// What to call this object in an error message, such as its path.
    fn name(&self) -> String;

    /// The object's length.
    fn size_bytes(&self) -> u64;

    /// Exactly the bytes in `range`, which lies within the object.
    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>>;

    /// If this object is mapped into memory, the same bytes through read calls, which can report an
    /// error.
    #[doc(hidden)]
    fn reopen_unmapped(&self) -> io::Result<Option<Box<dyn Object + Send + Sync>>> {
        Ok(None)
    }
}

/// The answer to [`Object::read`]: bytes that are borrowed from the object, or shared with a cache.
///
/// Make one with `into()`, from a `&[u8]`, a `Vec<u8>` or an `Arc<Vec<u8>>`. None is copied.
#[derive(Clone, Debug)]
pub struct Bytes<'a>(Repr<'a>);

#[derive(Clone, Debug)]
enum Repr<'a> {
    Borrowed(&'a [u8]),
    Shared(Arc<Vec<u8>>, Range<usize>),
}

impl<'a> Bytes<'a> {
    /// A range of these bytes, without a copy.
    ///
    /// # Panics
    /// If `range` is out of bounds.
    #[inline]
    #[must_use]
    pub fn slice(&self, range: Range<usize>) -> Self {
        match &self.0 {
            Repr::Borrowed(bytes) => Self(Repr::Borrowed(&bytes[range])),
            Repr::Shared(bytes, within) => {
                let len = self[range.clone()].len();
                let start = within.start + range.start;
                Self(Repr::Shared(Arc::clone(bytes), start..start + len))
            }
        }
    }

    #[inline(always)]
    pub(crate) fn is_borrowed(&self) -> bool {
        matches!(self.0, Repr::Borrowed(_))
    }

    /// The slice if it is borrowed, and otherwise the same bytes free of the lifetime.
    pub(crate) fn into_borrowed(self) -> Result<&'a [u8], Bytes<'static>> {
        match self.0 {
            Repr::Borrowed(bytes) => Ok(bytes),
            Repr::Shared(bytes, within) => Err(Bytes(Repr::Shared(bytes, within))),
        }
    }
}

impl Deref for Bytes<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Repr::Borrowed(bytes) => bytes,
            Repr::Shared(bytes, within) => &bytes[within.clone()],
        }
    }
}

impl Default for Bytes<'_> {
    fn default() -> Self {
        Self(Repr::Borrowed(&[]))
    }
}

impl<'a> From<&'a [u8]> for Bytes<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        Self(Repr::Borrowed(bytes))
    }
}

impl From<Arc<Vec<u8>>> for Bytes<'_> {
    fn from(bytes: Arc<Vec<u8>>) -> Self {
        let len = bytes.len();
        Self(Repr::Shared(bytes, 0..len))
    }
}

impl From<Vec<u8>> for Bytes<'_> {
    fn from(bytes: Vec<u8>) -> Self {
        Arc::new(bytes).into()
    }
}

impl<O: Object + ?Sized> Object for Box<O> {
    fn name(&self) -> String {
        (**self).name()
    }

    fn size_bytes(&self) -> u64 {
        (**self).size_bytes()
    }

    #[inline]
    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        (**self).read(range)
    }

    fn reopen_unmapped(&self) -> io::Result<Option<Box<dyn Object + Send + Sync>>> {
        (**self).reopen_unmapped()
    }
}

impl Object for Vec<u8> {
    fn name(&self) -> String {
        "an object in memory".into()
    }

    fn size_bytes(&self) -> u64 {
        self.len() as u64
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        let bytes = self.get(range.start as usize..range.end as usize);
        bytes
            .map(Bytes::from)
            .ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
    }
}
