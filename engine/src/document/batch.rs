//! Batches, which are kept in the form that the log uses.

use std::fmt;

use tillite_segment_format::varint::{self, Reader};
use tillite_segment_format::{KeyKind, memory};

use super::key::Key;
use super::{Document, Value, is_well_formed};
use crate::{Error, Result, limits};

const VERSION: u8 = 1;

// The bits of an operation's first byte.
const HAS_TEXT_KEY: u8 = 1;
const IS_DELETE: u8 = 2;
/// The operation's key is then a name, and its document is any bytes.
const IS_METADATA: u8 = 4;
const IS_DOCUMENT: u8 = 0;

/// The most that an operation takes beside its key and its document: its first byte and two
/// lengths.
const OPERATION_OVERHEAD_BYTES: usize = 8;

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
#[doc(alias("transaction", "WriteBatch"))]
pub struct Batch {
    bytes: Vec<u8>,
    /// How many puts and deletes it has.
    len: usize,
}

/// A put, or without a document a delete.
pub(crate) struct Operation<'a> {
    pub key_kind: KeyKind,
    pub key: &'a [u8],
    pub document: Option<&'a [u8]>,
    is_metadata: bool,
}

impl Operation<'_> {
    fn is_valid(&self) -> bool {
        let has_valid_key = self.key.len() <= limits::KEY_BYTES
            && Key::from_bytes(self.key_kind, self.key).is_some();
        let has_valid_document = match self.document {
            Some(document) if !self.is_metadata => {
                document.len() <= limits::DOCUMENT_BYTES && is_well_formed(document)
            }
            _ => true,
        };
        has_valid_key && has_valid_document
    }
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
        self.push(IS_DOCUMENT, &key.into(), Some(document.as_bytes()))
    }

    /// Deletes the document that has `key`, if there is one. After an error the batch is as it was.
    pub fn delete(&mut self, key: impl Into<Key>) -> Result<()> {
        self.push(IS_DOCUMENT, &key.into(), None)
    }

    /// Keeps `value` under `name`, for [`Snapshot::metadata`](crate::Snapshot::metadata). It is
    /// committed with the batch's documents, so a consumer that keeps its place in a queue here
    /// indexes each message exactly once.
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

    /// Without a `document`, the operation deletes.
    fn push(&mut self, kind: u8, key: &Key, document: Option<&[u8]>) -> Result<()> {
        let mut flags = kind;
        if key.kind() == KeyKind::Text {
            flags |= HAS_TEXT_KEY;
        }
        if document.is_none() {
            flags |= IS_DELETE;
        }
        key.with_bytes(|key| {
            limits::check("a key's length in bytes", key.len(), limits::KEY_BYTES)?;
            let added_bytes = key.len() + document.map_or(0, <[u8]>::len);
            limits::check(
                "a batch's size in bytes",
                self.bytes.len() + added_bytes,
                limits::BATCH_BYTES,
            )?;
            memory::reserve(&mut self.bytes, added_bytes + OPERATION_OVERHEAD_BYTES)?;

            self.bytes.push(flags);
            varint::put_bytes(&mut self.bytes, key);
            if let Some(document) = document {
                varint::put_bytes(&mut self.bytes, document);
            }
            if kind == IS_DOCUMENT {
                self.len += 1;
            }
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
        const OBJECT: &str = "a batch";
        let damaged = |offset: usize| Error::Damaged {
            object: OBJECT.into(),
            offset: offset as u64,
            cause: "an operation is malformed",
        };
        let mut reader = Reader(&bytes);
        match reader.byte() {
            Some(VERSION) => {}
            Some(found) if found > VERSION => {
                return Err(Error::NewerFormat {
                    object: OBJECT.into(),
                    found: found.into(),
                    supported: VERSION.into(),
                });
            }
            _ => return Err(damaged(0)),
        }
        let mut len = 0;
        while !reader.0.is_empty() {
            let offset = bytes.len() - reader.0.len();
            let operation = next_operation(&mut reader).filter(Operation::is_valid);
            let operation = operation.ok_or_else(|| damaged(offset))?;
            if !operation.is_metadata {
                len += 1;
            }
        }
        Ok(Self { bytes, len })
    }

    /// The puts and deletes.
    pub(crate) fn operations(&self) -> impl Iterator<Item = Operation<'_>> {
        self.all_operations()
            .filter(|operation| !operation.is_metadata)
    }

    /// The puts and deletes for an index with keys of `kind`. A delete with another kind of key can
    /// match nothing, and a put with one is refused earlier.
    pub(crate) fn operations_on(
        &self,
        kind: Option<KeyKind>,
    ) -> impl Iterator<Item = Operation<'_>> {
        self.operations()
            .filter(move |operation| Some(operation.key_kind) == kind)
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
    let flags = reader.byte()?;
    let has_text_key = flags & HAS_TEXT_KEY != 0;
    let is_delete = flags & IS_DELETE != 0;
    let is_metadata = flags & IS_METADATA != 0;
    let has_unknown_flag = flags & !(HAS_TEXT_KEY | IS_DELETE | IS_METADATA) != 0;
    if has_unknown_flag || (is_metadata && !has_text_key) {
        return None;
    }
    Some(Operation {
        key_kind: if has_text_key {
            KeyKind::Text
        } else {
            KeyKind::Integer
        },
        key: reader.bytes()?,
        document: if is_delete {
            None
        } else {
            Some(reader.bytes()?)
        },
        is_metadata,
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
