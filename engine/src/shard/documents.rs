//! What a shard has for each document, and the way from a key to its documents.
//!
//! While keys arrive in order, a binary search finds them and they cost no more memory. From the first
//! that does not, they go into a hash table.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use hashbrown::HashTable;
use parking_lot::RwLock;
use tillite_segment_format::{DocId, KeyKind};

use super::column::Column;
use super::term_table::HASHER;
use super::writer::NewDocument;

/// A text key, a row and stored fields, in one allocation.
struct Extras {
    bytes: Box<[u8]>,
    /// Unless the key is an integer.
    key_end: Option<u16>,
    row_end: u32,
}

#[derive(Default)]
pub(crate) struct Documents {
    lengths: Column<AtomicU32>,
    integer_keys: Column<AtomicU64>,
    extras: Column<OnceLock<Extras>>,
    /// How many documents at the start have increasing keys.
    in_order: AtomicU32,
    /// For each key of a later document, the latest that has it.
    latest: RwLock<HashTable<u32>>,
    /// For such a document, one more than the one that it displaced from the table, or 0.
    displaced: Column<AtomicU32>,
}

impl Documents {
    #[inline]
    pub fn length(&self, doc: u32) -> u32 {
        self.lengths.at(doc).load(Relaxed)
    }

    fn extras(&self, doc: u32) -> Option<&Extras> {
        self.extras.get(doc)?.get()
    }

    #[inline]
    pub fn with_key<R>(&self, doc: u32, work: impl FnOnce(&[u8]) -> R) -> R {
        match self.extras(doc) {
            Some(Extras {
                bytes,
                key_end: Some(end),
                ..
            }) => work(&bytes[..usize::from(*end)]),
            _ => work(&self.integer_key(doc).to_be_bytes()),
        }
    }

    /// The stored form of a key that is an integer.
    #[inline]
    pub fn integer_key(&self, doc: u32) -> u64 {
        self.integer_keys.at(doc).load(Relaxed)
    }

    pub fn compare_keys(&self, a: u32, b: u32) -> Ordering {
        self.with_key(a, |a| self.with_key(b, |b| a.cmp(b)))
    }

    pub fn row(&self, doc: u32) -> &[u8] {
        self.extras(doc).map_or(&[], |e| {
            &e.bytes[e.key_end.unwrap_or(0).into()..e.row_end as usize]
        })
    }

    pub fn stored(&self, doc: u32) -> &[u8] {
        self.extras(doc)
            .map_or(&[], |extras| &extras.bytes[extras.row_end as usize..])
    }

    /// Whether the first `docs` documents have increasing keys.
    pub fn is_in_key_order(&self, docs: u32) -> bool {
        self.in_order.load(Relaxed) >= docs
    }

    /// How many of the first `docs` documents, which are in key order, have a key below `key`.
    pub fn count_below(&self, key: &[u8], docs: u32) -> u32 {
        if docs == 0 || self.with_key(docs - 1, |last| last < key) {
            return docs;
        }
        let (mut low, mut high) = (0, docs - 1);
        while low < high {
            let middle = low.midpoint(high);
            if self.with_key(middle, |other| other < key) {
                low = middle + 1
            } else {
                high = middle
            }
        }
        low
    }

    /// The last of the first `docs` documents that has `key`. Any others with that key are deleted.
    pub fn find(&self, key: &[u8], docs: u32) -> Option<DocId> {
        let in_order = self.in_order.load(Relaxed).min(docs);
        let has_key = |doc: &u32| self.with_key(*doc, |other| other == key);
        let latest = (in_order < docs).then(|| {
            self.latest
                .read()
                .find(HASHER.hash_one(key), has_key)
                .copied()
        });
        let displaced = |&doc: &u32| self.displaced.get(doc)?.load(Relaxed).checked_sub(1);
        let later = std::iter::successors(latest.flatten(), displaced).find(|&doc| doc < docs);
        later
            .or_else(|| {
                Some(self.count_below(key, in_order)).filter(|doc| *doc < in_order && has_key(doc))
            })
            .map(DocId)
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
        self.size_bytes += 4;

        let text_key = (new.key_kind == KeyKind::Text).then_some(new.key);
        if let (None, Ok(bytes)) = (text_key, new.key.try_into()) {
            documents
                .integer_keys
                .at(doc)
                .store(u64::from_be_bytes(bytes), Relaxed);
            self.size_bytes += 8;
        }
        if text_key.is_some() || !new.row.is_empty() || !new.stored.is_empty() {
            const ALLOCATION_BYTES: usize = 16;
            let bytes: Box<[u8]> = [text_key.unwrap_or_default(), new.row, new.stored]
                .concat()
                .into();
            self.size_bytes +=
                (size_of::<OnceLock<Extras>>() + ALLOCATION_BYTES + bytes.len()) as u64;
            let (key_end, row_end) = (
                text_key.map(|key| key.len() as u16),
                (bytes.len() - new.stored.len()) as u32,
            );
            documents.extras.at(doc).get_or_init(|| Extras {
                bytes,
                key_end,
                row_end,
            });
        }

        if documents.is_in_key_order(doc)
            && (doc == 0 || documents.compare_keys(doc - 1, doc).is_lt())
        {
            documents.in_order.store(doc + 1, Relaxed);
        } else {
            let has_key = |other: &u32| documents.with_key(*other, |key| key == new.key);
            let hash_of = |other: &u32| documents.with_key(*other, |key| HASHER.hash_one(key));
            let mut table = documents.latest.write();
            let latest = table
                .entry(hash_of(&doc), has_key, hash_of)
                .or_insert(doc)
                .into_mut();
            if *latest != doc {
                documents
                    .displaced
                    .at(doc)
                    .store(std::mem::replace(latest, doc) + 1, Relaxed);
            }
            self.size_bytes += 12;
        }
        DocId(doc)
    }
}
