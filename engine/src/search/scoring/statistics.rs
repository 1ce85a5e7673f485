//! What several indexes must share to rank as one.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use tillite_segment_format::varint::{self, Reader};

use crate::query::Lookup;
use crate::search::part::FieldTotals;
use crate::{Error, Result};

/// Version 2 adds the last two kinds of entry. It is written only if they are used.
const FIRST_VERSION: u8 = 1;
const VERSION: u8 = 2;

// The byte that says what kind of entry follows.
const TERM: u8 = 0;
const PREFIX: u8 = 1;
const FUZZY: u8 = 2;
/// A field's name. The next word is in that field's own lists.
const IN_FIELD: u8 = 3;
const FIELD_TOTALS: u8 = 4;

/// A word as any index knows it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NamedWord {
    /// The field that it is looked up in, if that has its own analyzer.
    pub field: Option<String>,
    pub lookup: Lookup,
}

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
    pub(crate) doc_frequencies: BTreeMap<NamedWord, u64>,
    /// Empty unless the search normalizes each field by its own length.
    pub(crate) field_totals: BTreeMap<String, FieldTotals>,
}

impl AddAssign<&Statistics> for Statistics {
    fn add_assign(&mut self, other: &Self) {
        self.documents = self.documents.saturating_add(other.documents);
        self.total_length = self.total_length.saturating_add(other.total_length);
        for (word, doc_frequency) in &other.doc_frequencies {
            let sum = self.doc_frequencies.entry(word.clone()).or_default();
            *sum = sum.saturating_add(*doc_frequency);
        }
        for (field, totals) in &other.field_totals {
            let sum = self.field_totals.entry(field.clone()).or_default();
            sum.documents = sum.documents.saturating_add(totals.documents);
            sum.total_length = sum.total_length.saturating_add(totals.total_length);
        }
    }
}

impl Statistics {
    /// A form to send to another process. Every later release reads it.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut words = self.doc_frequencies.keys();
        let has_fields = !self.field_totals.is_empty() || words.any(|word| word.field.is_some());
        let mut out = vec![if has_fields { VERSION } else { FIRST_VERSION }];
        varint::put(&mut out, self.documents);
        varint::put(&mut out, self.total_length);
        for (field, totals) in &self.field_totals {
            out.push(FIELD_TOTALS);
            varint::put_bytes(&mut out, field.as_bytes());
            varint::put(&mut out, totals.documents);
            varint::put(&mut out, totals.total_length);
        }
        for (NamedWord { field, lookup }, doc_frequency) in &self.doc_frequencies {
            if let Some(field) = field {
                out.push(IN_FIELD);
                varint::put_bytes(&mut out, field.as_bytes());
            }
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
            Some((&(FIRST_VERSION | VERSION), rest)) => Self::decode(Reader(rest)),
            _ => None,
        };
        decoded.ok_or_else(|| Error::invalid("the statistics are malformed"))
    }

    /// Reads what follows the version. `None` if it is malformed.
    fn decode(mut reader: Reader<'_>) -> Option<Self> {
        let documents = reader.u64()?;
        let total_length = reader.u64()?;
        let mut doc_frequencies = BTreeMap::new();
        let mut field_totals = BTreeMap::new();
        let mut field = None;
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
                IN_FIELD => {
                    field = Some(String::from_utf8(word).ok()?);
                    continue;
                }
                FIELD_TOTALS => {
                    let totals = FieldTotals {
                        documents: reader.u64()?,
                        total_length: reader.u64()?,
                    };
                    field_totals.insert(String::from_utf8(word).ok()?, totals);
                    continue;
                }
                _ => return None,
            };
            let field = field.take();
            doc_frequencies.insert(NamedWord { field, lookup }, reader.u64()?);
        }
        Some(Self {
            documents,
            total_length,
            doc_frequencies,
            field_totals,
        })
    }
}
