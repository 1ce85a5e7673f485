//! Batches, which are kept in the form that the log uses.

use std::fmt;

use tillite_segment_format::KeyKind;
use tillite_segment_format::varint::{self, Reader};

use crate::document::is_well_formed;
use crate::{Document, Error, Key, Result, Value, limits};

const VERSION: u8 = 1;
/// The bits of an operation's first byte.
const HAS_TEXT_KEY: u8 = 1;
const IS_DELETE: u8 = 2;

/// Puts and deletes that take effect in order, and all together or not at all.
///
/// ```
/// use tillite::{Batch, Document};
///
/// let mut batch = Batch::new();
/// batch.put(1, Document::new().text("body", "glacial till, turned to stone"))?;
/// batch.delete(2)?;
/// assert_eq!(batch.len(), 2);
/// # Ok::<(), tillite::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Batch {
    bytes: Vec<u8>,
    len: usize,
}

/// A put, or without a document a delete.
pub(crate) struct Operation<'a> {
    pub key_kind: KeyKind,
    pub key: &'a [u8],
    pub document: Option<&'a [u8]>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self { bytes: vec![VERSION], len: 0 }
    }

    /// Adds `document`, in place of any that has `key`. After an error the batch is as it was.
    pub fn put(&mut self, key: impl Into<Key>, document: impl AsRef<Document>) -> Result<()> {
        let document = document.as_ref();
        limits::check("a document's size in bytes", document.as_bytes().len(), limits::DOCUMENT_BYTES)?;
        for (field, value) in document.values() {
            limits::check("a field name's length in bytes", field.len(), limits::FIELD_NAME_BYTES)?;
            if matches!(value, Value::Float(number) if !number.is_finite()) {
                return Err(Error::invalid(format!("the field {field:?} has a number that is not finite")));
            }
        }
        self.push(&key.into(), Some(document.as_bytes()))
    }

    /// Deletes the document that has `key`, if there is one. After an error the batch is as it was.
    pub fn delete(&mut self, key: impl Into<Key>) -> Result<()> {
        self.push(&key.into(), None)
    }

    fn push(&mut self, key: &Key, document: Option<&[u8]>) -> Result<()> {
        key.with_bytes(|bytes| {
            limits::check("a key's length in bytes", bytes.len(), limits::KEY_BYTES)?;
            let size_bytes = self.bytes.len() + bytes.len() + document.map_or(0, <[u8]>::len);
            limits::check("a batch's size in bytes", size_bytes, limits::BATCH_BYTES)?;
            self.bytes.reserve(size_bytes - self.bytes.len() + 8);
            let key_bit = if key.kind() == KeyKind::Text { HAS_TEXT_KEY } else { 0 };
            self.bytes.push(key_bit | if document.is_none() { IS_DELETE } else { 0 });
            varint::put_bytes(&mut self.bytes, bytes);
            document.inspect(|document| varint::put_bytes(&mut self.bytes, document));
            self.len += 1;
            Ok(())
        })
    }

    /// How many puts and deletes the batch has.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The batch as the log stores it. Every later release reads these bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Reads what [`as_bytes`](Self::as_bytes) gave. The bytes have no checksum of their own.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        let object = || "a batch".to_owned();
        let mut reader = Reader(&bytes);
        let damaged = |rest: Reader<'_>| Error::Damaged {
            object: object(),
            offset: (bytes.len() - rest.0.len()) as u64,
            cause: "an operation is malformed",
        };
        match reader.byte() {
            Some(VERSION) => {}
            Some(found @ 2..) => {
                return Err(Error::NewerFormat {
                    object: object(),
                    found: found.into(),
                    supported: VERSION.into(),
                });
            }
            _ => return Err(damaged(Reader(&bytes))),
        }
        let mut len = 0;
        while !reader.0.is_empty() {
            let start = reader;
            let is_valid = |operation: &Operation<'_>| {
                operation.key.len() <= limits::KEY_BYTES
                    && Key::from_bytes(operation.key_kind, operation.key).is_some()
                    && operation
                        .document
                        .is_none_or(|d| d.len() <= limits::DOCUMENT_BYTES && is_well_formed(d))
            };
            next_operation(&mut reader).filter(is_valid).ok_or_else(|| damaged(start))?;
            len += 1;
        }
        Ok(Self { bytes, len })
    }

    pub(crate) fn operations(&self) -> impl Iterator<Item = Operation<'_>> {
        let mut reader = Reader(&self.bytes[1..]);
        std::iter::from_fn(move || next_operation(&mut reader))
    }
}

fn next_operation<'a>(reader: &mut Reader<'a>) -> Option<Operation<'a>> {
    let bits = reader.byte().filter(|&bits| bits <= HAS_TEXT_KEY | IS_DELETE)?;
    Some(Operation {
        key_kind: if bits & HAS_TEXT_KEY == 0 { KeyKind::Integer } else { KeyKind::Text },
        key: reader.bytes()?,
        document: if bits & IS_DELETE == 0 { Some(reader.bytes()?) } else { None },
    })
}

impl Default for Batch {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Batch").field("len", &self.len).finish_non_exhaustive()
    }
}
