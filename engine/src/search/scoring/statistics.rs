//! What several indexes must share to rank as one.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use tillite_segment_format::varint::{self, Reader};

use crate::query::Lookup;
use crate::{Error, Result};

const VERSION: u8 = 1;

// The byte that says what kind of word follows.
const TERM: u8 = 0;
const PREFIX: u8 = 1;
const FUZZY: u8 = 2;

/// The figures of a whole index that a query's scores depend on: the number of documents, their
/// total length, and each word's document frequency.
///
/// To make several indexes rank as one, add up their statistics, and pass the sum to
/// [`Search::statistics`](crate::Search::statistics).
#[doc(alias("idf", "document_frequency", "distributed"))]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub(crate) documents: u64,
    pub(crate) total_length: u64,
    pub(crate) doc_frequencies: BTreeMap<Lookup, u64>,
}

impl AddAssign<&Statistics> for Statistics {
    fn add_assign(&mut self, other: &Self) {
        self.documents = self.documents.saturating_add(other.documents);
        self.total_length = self.total_length.saturating_add(other.total_length);
        for (lookup, doc_frequency) in &other.doc_frequencies {
            let sum = self.doc_frequencies.entry(lookup.clone()).or_default();
            *sum = sum.saturating_add(*doc_frequency);
        }
    }
}

impl Statistics {
    /// A form to send to another process. Every later release reads it.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![VERSION];
        varint::put(&mut out, self.documents);
        varint::put(&mut out, self.total_length);
        for (lookup, doc_frequency) in &self.doc_frequencies {
            let (kind, word) = match lookup {
                Lookup::Term(term) => (TERM, term),
                Lookup::Prefix(start) => (PREFIX, start),
                Lookup::Fuzzy { spelling, .. } => (FUZZY, spelling),
            };
            out.push(kind);
            varint::put_bytes(&mut out, word);
            if let Lookup::Fuzzy { edits, stem, .. } = lookup {
                varint::put(&mut out, *edits);
                varint::put_bytes(&mut out, stem);
            }
            varint::put(&mut out, *doc_frequency);
        }
        out
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let decoded = match bytes.split_first() {
            Some((&found, _)) if found > VERSION => {
                let object = "the statistics".into();
                return Err(Error::NewerFormat {
                    object,
                    found: found.into(),
                    supported: VERSION.into(),
                });
            }
            Some((&VERSION, rest)) => Self::decode(Reader(rest)),
            _ => None,
        };
        decoded.ok_or_else(|| Error::invalid("the statistics are malformed"))
    }

    /// Reads what follows the version. `None` if it is malformed.
    fn decode(mut reader: Reader<'_>) -> Option<Self> {
        let documents = reader.u64()?;
        let total_length = reader.u64()?;
        let mut doc_frequencies = BTreeMap::new();
        while let Some(kind) = reader.byte() {
            let word = reader.bytes()?.to_vec();
            let lookup = match kind {
                TERM => Lookup::Term(word),
                PREFIX => Lookup::Prefix(word),
                FUZZY => Lookup::Fuzzy {
                    spelling: word,
                    edits: reader.u32()?,
                    stem: reader.bytes()?.into(),
                },
                _ => return None,
            };
            doc_frequencies.insert(lookup, reader.u64()?);
        }
        Some(Self {
            documents,
            total_length,
            doc_frequencies,
        })
    }
}
