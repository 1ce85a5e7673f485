//! The order in which a segment's documents were written. Retention by size deletes in that order.
//!
//! A document's *arrival number* is less than that of every document that was written later.
//! Documents whose order is not known share a number. The numbers cost no space where they equal
//! the document numbers or the ranks of the keys.

use crate::PackedInts;
use crate::pages::{Extent, Pinned};
use crate::varint::{self, Reader};

/// The arrival numbers of a segment's documents.
#[derive(Clone, Copy, Debug)]
pub enum Arrivals<'a> {
    /// The segment does not record them, so they are all 0.
    Unknown,
    /// They equal the document numbers.
    ByNumber,
    /// They are in a column.
    Listed(PackedInts<'a>),
}

impl Arrivals<'_> {
    /// The arrival number of `doc`, in a segment of `docs` documents. It is less than `docs`.
    #[inline]
    pub fn get(self, doc: u32, docs: u32) -> u32 {
        match self {
            Self::Unknown => 0,
            Self::ByNumber => doc,
            Self::Listed(column) => column.get(doc).min(docs - 1),
        }
    }
}

/// The arrival numbers that a new segment is to record.
#[derive(Debug, Default)]
pub enum NewArrivals {
    /// The segment records no arrival numbers.
    #[default]
    Unknown,
    /// They equal the document numbers.
    ByNumber,
    /// A number for each document.
    Listed(Vec<u32>),
}

/// What a footer says about the arrival numbers.
#[derive(Debug, Default)]
pub(crate) enum StoredArrivals {
    #[default]
    Unknown,
    ByNumber,
    ByRank,
    Column(Pinned),
}

// The tags in a footer. A footer of format 1 may end without one.
const UNKNOWN: u64 = 0;
const BY_NUMBER: u64 = 1;
const BY_RANK: u64 = 2;
const COLUMN: u64 = 3;

impl StoredArrivals {
    /// The form that needs no column, if there is such a form for `numbers`. `doc_of_rank` is empty
    /// if ranks equal document numbers.
    pub fn implied(numbers: &[u32], doc_of_rank: &[u32]) -> Option<Self> {
        if (0..).zip(numbers).all(|(doc, &number)| number == doc) {
            return Some(Self::ByNumber);
        }
        if numbers.iter().all(|&number| number == 0) {
            return Some(Self::Unknown);
        }
        let equals_ranks = (0..)
            .zip(doc_of_rank)
            .all(|(rank, &doc)| numbers[doc as usize] == rank);
        (equals_ranks && !doc_of_rank.is_empty()).then_some(Self::ByRank)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Unknown => varint::put(out, UNKNOWN),
            Self::ByNumber => varint::put(out, BY_NUMBER),
            Self::ByRank => varint::put(out, BY_RANK),
            Self::Column(column) => {
                varint::put(out, COLUMN);
                column.extent.encode(out);
            }
        }
    }

    pub fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        Some(match reader.u64() {
            Some(BY_NUMBER) => Self::ByNumber,
            Some(BY_RANK) => Self::ByRank,
            Some(COLUMN) => Self::Column(Extent::decode(reader)?.into()),
            _ => Self::Unknown,
        })
    }
}
