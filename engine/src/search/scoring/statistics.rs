//! What several indexes must share to rank as one.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use tillite_segment_format::varint::{self, Reader};

use crate::query::Lookup;
use crate::{Error, Result};

const VERSION: u8 = 1;

/// What a query's scores depend on beyond each document: how many there are, how long they are, and how
/// many have each word. Add up those of several indexes and pass the sum to
/// [`Search::statistics`](crate::Search::statistics), and their hits rank as in one index.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub(crate) documents: u64,
    pub(crate) total_length: u64,
    pub(crate) frequencies: BTreeMap<Lookup, u64>,
}

impl AddAssign<&Statistics> for Statistics {
    fn add_assign(&mut self, other: &Self) {
        self.documents = self.documents.saturating_add(other.documents);
        self.total_length = self.total_length.saturating_add(other.total_length);
        for (lookup, frequency) in &other.frequencies {
            let sum = self.frequencies.entry(lookup.clone()).or_default();
            *sum = sum.saturating_add(*frequency);
        }
    }
}

impl Statistics {
    /// A form to send to another process. Every later release reads it.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![VERSION];
        varint::put(&mut out, self.documents);
        varint::put(&mut out, self.total_length);
        for (lookup, frequency) in &self.frequencies {
            let (kind, word) = match lookup {
                Lookup::Term(term) => (0, term),
                Lookup::Prefix(start) => (1, start),
                Lookup::Typo { spelling, .. } => (2, spelling),
            };
            out.push(kind);
            varint::put_bytes(&mut out, word);
            if let Lookup::Typo { edits, stem, .. } = lookup {
                varint::put(&mut out, *edits);
                varint::put_bytes(&mut out, stem);
            }
            varint::put(&mut out, *frequency);
        }
        out
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let decode = |mut reader: Reader<'_>| {
            let (documents, total_length, mut frequencies) =
                (reader.u64()?, reader.u64()?, BTreeMap::new());
            while let Some(kind) = reader.byte() {
                let lookup = match (kind, reader.bytes()?.to_vec()) {
                    (0, term) => Lookup::Term(term),
                    (1, start) => Lookup::Prefix(start),
                    (2, spelling) => Lookup::Typo {
                        spelling,
                        edits: reader.u32()?,
                        stem: reader.bytes()?.into(),
                    },
                    _ => return None,
                };
                frequencies.insert(lookup, reader.u64()?);
            }
            Some(Self {
                documents,
                total_length,
                frequencies,
            })
        };
        let decoded = match bytes.split_first() {
            Some((&found, _)) if found > VERSION => {
                let object = "the statistics".into();
                return Err(Error::NewerFormat {
                    object,
                    found: found.into(),
                    supported: VERSION.into(),
                });
            }
            Some((&VERSION, rest)) => decode(Reader(rest)),
            _ => None,
        };
        decoded.ok_or_else(|| Error::invalid("the statistics are malformed"))
    }
}
