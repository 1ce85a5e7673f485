//! Batches, which are kept in the form that the log uses.

use std::fmt;

use tillite_segment_format::varint::{self, Reader};
use tillite_segment_format::{KeyKind, memory};

use super::key::Key;
use super::{Document, Value, is_well_formed};
use crate::{Error, Result, limits};

const VERSION: u8 = 1;
/// The bits of an operation's first byte.
const HAS_TEXT_KEY: u8 = 1;
const IS_DELETE: u8 = 2;
/// Its key is then a name, and its document any bytes.
const IS_METADATA: u8 = 4;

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
    is_metadata: bool,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self {
            bytes: vec![VERSION],
            len: 0,
        }
    }

    /// Adds `document`, in place of any that has `key`. After an error the batch is as it was.
    pub fn put(&mut self, key: impl Into<Key>, document: impl AsRef<Document>) -> Result<()> {
        let document = document.as_ref();
        if document.is_incomplete() {
            return Err(Error::OutOfMemory);
        }
        limits::check(
            "a document's size in bytes",
            document.as_bytes().len(),
            limits::DOCUMENT_BYTES,
        )?;
        for (field, value) in document.values() {
            limits::check(
                "a field name's length in bytes",
                field.len(),
                limits::FIELD_NAME_BYTES,
            )?;
            if matches!(value, Value::Float(number) if !number.is_finite()) {
                return Err(Error::invalid(format!(
                    "the field {field:?} has a number that is not finite"
                )));
            }
        }
        self.push(0, &key.into(), Some(document.as_bytes()))
    }

    /// Deletes the document that has `key`, if there is one. After an error the batch is as it was.
    pub fn delete(&mut self, key: impl Into<Key>) -> Result<()> {
        self.push(0, &key.into(), None)
    }

    /// Keeps `value` under `name`, for [`Snapshot::metadata`](crate::Snapshot::metadata). It is committed with the
    /// batch's documents, so a consumer that keeps its place in a queue here indexes each message exactly once.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// # let index = tillite::Index::open(&dir)?;
    /// let mut batch = tillite::Batch::new();
    /// batch.put(41, tillite::Document::new().text("body", "the 41st message"))?;
    /// batch.set_metadata("queue offset", "42")?;
    /// index.write(batch)?;
    /// assert_eq!(index.snapshot().metadata("queue offset"), Some(&b"42"[..]));
    /// # Ok::<(), tillite::Error>(())
    /// ```
    pub fn set_metadata(&mut self, name: &str, value: impl AsRef<[u8]>) -> Result<()> {
        self.push(IS_METADATA, &name.into(), Some(value.as_ref()))
    }

    /// Removes the metadata that has `name`, if there is any.
    pub fn remove_metadata(&mut self, name: &str) -> Result<()> {
        self.push(IS_METADATA, &name.into(), None)
    }

    fn push(&mut self, kind: u8, key: &Key, document: Option<&[u8]>) -> Result<()> {
        key.with_bytes(|bytes| {
            limits::check("a key's length in bytes", bytes.len(), limits::KEY_BYTES)?;
            let size_bytes = self.bytes.len() + bytes.len() + document.map_or(0, <[u8]>::len);
            limits::check("a batch's size in bytes", size_bytes, limits::BATCH_BYTES)?;
            let more_bytes = size_bytes - self.bytes.len() + 8;
            memory::reserve(&mut self.bytes, more_bytes)?;
            let key_bit = if key.kind() == KeyKind::Text {
                HAS_TEXT_KEY
            } else {
                0
            };
            self.bytes
                .push(kind | key_bit | if document.is_none() { IS_DELETE } else { 0 });
            varint::put_bytes(&mut self.bytes, bytes);
            document.inspect(|document| varint::put_bytes(&mut self.bytes, document));
            self.len += usize::from(kind != IS_METADATA);
            Ok(())
        })
    }

    /// How many puts and deletes the batch has.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has none. It may still change metadata.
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
                    && operation.document.is_none_or(|d| {
                        operation.is_metadata
                            || d.len() <= limits::DOCUMENT_BYTES && is_well_formed(d)
                    })
            };
            let operation = next_operation(&mut reader)
                .filter(is_valid)
                .ok_or_else(|| damaged(start))?;
            len += usize::from(!operation.is_metadata);
        }
        Ok(Self { bytes, len })
    }

    /// The puts and deletes.
    pub(crate) fn operations(&self) -> impl Iterator<Item = Operation<'_>> {
        self.all_operations()
            .filter(|operation| !operation.is_metadata)
    }

    /// Whether it deletes documents and adds none.
    pub(crate) fn only_deletes(&self) -> bool {
        self.len > 0
            && self
                .operations()
                .all(|operation| operation.document.is_none())
    }

    /// The names that are set or removed, with their values.
    pub(crate) fn metadata(&self) -> impl Iterator<Item = (&str, Option<&[u8]>)> {
        let changes = self
            .all_operations()
            .filter(|operation| operation.is_metadata);
        changes.filter_map(|change| Some((str::from_utf8(change.key).ok()?, change.document)))
    }

    fn all_operations(&self) -> impl Iterator<Item = Operation<'_>> {
        let mut reader = Reader(&self.bytes[1..]);
        std::iter::from_fn(move || next_operation(&mut reader))
    }
}

fn next_operation<'a>(reader: &mut Reader<'a>) -> Option<Operation<'a>> {
    let bits = reader
        .byte()
        .filter(|&bits| bits < IS_METADATA || bits & !IS_DELETE == IS_METADATA | HAS_TEXT_KEY)?;
    Some(Operation {
        key_kind: if bits & HAS_TEXT_KEY == 0 {
            KeyKind::Integer
        } else {
            KeyKind::Text
        },
        key: reader.bytes()?,
        document: if bits & IS_DELETE == 0 {
            Some(reader.bytes()?)
        } else {
            None
        },
        is_metadata: bits & IS_METADATA != 0,
    })
}

impl Default for Batch {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Batch")
            .field("len", &self.len)
            .finish_non_exhaustive()
    }
}
