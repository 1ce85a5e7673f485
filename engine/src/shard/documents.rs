//! What a shard has for each document, and the way from a key to its document.
//!
//! While keys arrive in ascending order, a binary search finds them, and they cost no more memory.
//! From the first key that is out of order, keys go into a hash table.
//!
//! Every atomic here is `Relaxed`. A reader's own documents are ordered by the snapshot's lock, and
//! it gets to later documents only through the hash table's lock.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use hashbrown::HashTable;
use parking_lot::RwLock;
use tillite_segment_format::{DocId, KeyKind};

use super::column::Column;
use super::term_table::HASHER;

/// What the allocator adds to each allocation.
const ALLOCATION_OVERHEAD_BYTES: usize = 16;
/// A document's share of the hash table of keys.
pub(super) const KEY_TABLE_BYTES_PER_DOC: usize = 12;

/// A document on its way into a shard.
pub(crate) struct NewDocument<'a> {
    pub key_kind: KeyKind,
    pub key: &'a [u8],
    pub length: u32,
    pub row: &'a [u8],
    pub stored: &'a [u8],
    /// Its entries in the batch's [`Inverted`](super::Inverted).
    pub entries: Range<usize>,
}

/// A document's text key, row and stored fields, one after another in one allocation.
struct Record {
    bytes: Box<[u8]>,
    /// `None` if the key is an integer.
    key_end: Option<u16>,
    row_end: u32,
}

#[derive(Default)]
pub(crate) struct Documents {
    lengths: Column<AtomicU32>,
    integer_keys: Column<AtomicU64>,
    /// A document with an integer key and nothing else to keep has none.
    records: Column<OnceLock<Record>>,
    /// How many documents at the start have ascending keys.
    ascending_docs: AtomicU32,
    /// For each key of the documents after those, the newest document that has it.
    newest_by_key: RwLock<HashTable<u32>>,
    /// For a document in that table, one more than the older document that it has displaced there,
    /// or 0. Older snapshots follow these links.
    displaced: Column<AtomicU32>,
}

impl Documents {
    #[inline]
    pub fn length(&self, doc: u32) -> u32 {
        self.lengths.at(doc).load(Relaxed)
    }

    fn record(&self, doc: u32) -> Option<&Record> {
        self.records.get(doc)?.get()
    }

    /// Calls `work` with the stored form of a document's key.
    #[inline]
    pub fn with_key<R>(&self, doc: u32, work: impl FnOnce(&[u8]) -> R) -> R {
        if let Some(record) = self.record(doc)
            && let Some(key_end) = record.key_end
        {
            return work(&record.bytes[..usize::from(key_end)]);
        }
        work(&self.integer_key(doc).to_be_bytes())
    }

    /// The stored form of a key that is an integer.
    #[inline]
    pub fn integer_key(&self, doc: u32) -> u64 {
        self.integer_keys.at(doc).load(Relaxed)
    }

    pub fn compare_keys(&self, first: u32, second: u32) -> Ordering {
        self.with_key(first, |first| {
            self.with_key(second, |second| first.cmp(second))
        })
    }

    fn has_key(&self, doc: u32, key: &[u8]) -> bool {
        self.with_key(doc, |own| own == key)
    }

    pub fn row(&self, doc: u32) -> &[u8] {
        let Some(record) = self.record(doc) else {
            return &[];
        };
        &record.bytes[record.key_end.unwrap_or(0).into()..record.row_end as usize]
    }

    pub fn stored(&self, doc: u32) -> &[u8] {
        let Some(record) = self.record(doc) else {
            return &[];
        };
        &record.bytes[record.row_end as usize..]
    }

    /// Whether the first `docs` documents have ascending keys.
    pub fn is_in_key_order(&self, docs: u32) -> bool {
        self.ascending_docs.load(Relaxed) >= docs
    }

    /// How many of the first `docs` documents, which are in key order, have a key below `key`.
    pub fn count_below(&self, key: &[u8], docs: u32) -> u32 {
        let is_below = |doc: u32| self.with_key(doc, |own| own < key);
        // A new key is mostly greater than all others.
        if docs == 0 || is_below(docs - 1) {
            return docs;
        }
        let mut low = 0;
        let mut high = docs - 1;
        while low < high {
            let middle = u32::midpoint(low, high);
            if is_below(middle) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    /// The newest of the first `docs` documents that has `key`. Any others with that key are
    /// deleted.
    pub fn find(&self, key: &[u8], docs: u32) -> Option<DocId> {
        let ascending_docs = self.ascending_docs.load(Relaxed).min(docs);
        if ascending_docs < docs
            && let Some(doc) = self.find_in_table(key, docs)
        {
            return Some(doc);
        }
        let doc = self.count_below(key, ascending_docs);
        (doc < ascending_docs && self.has_key(doc, key)).then_some(DocId(doc))
    }

    fn find_in_table(&self, key: &[u8], docs: u32) -> Option<DocId> {
        let table = self.newest_by_key.read();
        let mut doc = *table.find(HASHER.hash_one(key), |&doc| self.has_key(doc, key))?;
        drop(table);
        while doc >= docs {
            doc = self.displaced.get(doc)?.load(Relaxed).checked_sub(1)?;
        }
        Some(DocId(doc))
    }
}

#[derive(Default)]
pub(super) struct DocumentsWriter {
    pub len: u32,
    pub size_bytes: u64,
}

impl DocumentsWriter {
    pub fn push(&mut self, documents: &Documents, new: &NewDocument<'_>) -> DocId {
        let doc = self.len;
        self.len += 1;
        documents.lengths.at(doc).store(new.length, Relaxed);
        self.size_bytes += size_of::<u32>() as u64;

        if new.key_kind == KeyKind::Integer
            && let Ok(bytes) = new.key.try_into()
        {
            documents
                .integer_keys
                .at(doc)
                .store(u64::from_be_bytes(bytes), Relaxed);
            self.size_bytes += size_of::<u64>() as u64;
        }
        self.push_record(documents, doc, new);

        let is_ascending = documents.is_in_key_order(doc)
            && (doc == 0 || documents.compare_keys(doc - 1, doc).is_lt());
        if is_ascending {
            documents.ascending_docs.store(doc + 1, Relaxed);
        } else {
            self.insert_key(documents, doc, new.key);
        }
        DocId(doc)
    }

    fn push_record(&mut self, documents: &Documents, doc: u32, new: &NewDocument<'_>) {
        let text_key = (new.key_kind == KeyKind::Text).then_some(new.key);
        if text_key.is_none() && new.row.is_empty() && new.stored.is_empty() {
            return;
        }
        let bytes: Box<[u8]> = [text_key.unwrap_or_default(), new.row, new.stored]
            .concat()
            .into();
        self.size_bytes +=
            (size_of::<OnceLock<Record>>() + ALLOCATION_OVERHEAD_BYTES + bytes.len()) as u64;
        let record = Record {
            key_end: text_key.map(|key| key.len() as u16),
            row_end: (bytes.len() - new.stored.len()) as u32,
            bytes,
        };
        documents.records.at(doc).get_or_init(|| record);
    }

    fn insert_key(&mut self, documents: &Documents, doc: u32, key: &[u8]) {
        let has_key = |&other: &u32| documents.has_key(other, key);
        let hash_of = |&other: &u32| documents.with_key(other, |key| HASHER.hash_one(key));
        let mut table = documents.newest_by_key.write();
        let newest = table
            .entry(hash_of(&doc), has_key, hash_of)
            .or_insert(doc)
            .into_mut();
        if *newest != doc {
            documents.displaced.at(doc).store(*newest + 1, Relaxed);
            *newest = doc;
        }
        self.size_bytes += KEY_TABLE_BYTES_PER_DOC as u64;
    }
}
