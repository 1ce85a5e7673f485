//! What search needs of a shard or segment.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;
use tillite_segment_format::{
    self as format, Block, Buffer, Decoded, Deletes, DocId, Isa, KeyKind, PackedInts, Peak,
    Postings, Stripes,
};

use crate::document::{FieldUsage, Schema};
use crate::query::Word;
use crate::text::Analyzers;
use crate::{Error, Key, Result};

/// A shard or segment, as one snapshot sees it.
pub(crate) trait Part {
    /// How many documents it has, deleted ones included.
    fn doc_count(&self) -> u32;

    fn deletes(&self) -> &Deletes;

    /// The average length at which its score bounds were taken.
    fn bounds_average(&self) -> f32;

    /// The posting list of `term`, if the part has that term.
    fn list<'a>(&'a self, term: &'a [u8]) -> Result<Option<Box<dyn TermList + 'a>>>;

    /// Announces a call of [`Self::list`].
    fn prefetch_list(&self, _term: &[u8]) -> Result<()> {
        Ok(())
    }

    /// Calls `action_for` with the terms that start with `prefix`, in one or more sorted runs. The
    /// postings of each term that is taken go to `visit`, a block at a time.
    fn scan_terms(
        &self,
        prefix: &[u8],
        needs_positions: bool,
        action_for: &mut TermFilter<'_>,
        visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> Result<()>;

    /// Does the same for the terms of the shared lists that may be `nearby`, or says `false` if it
    /// has no quicker way than a scan of all terms. Seeks are not followed.
    fn scan_nearby_terms(
        &self,
        _nearby: Nearby<'_>,
        _needs_positions: bool,
        _action_for: &mut TermFilter<'_>,
        _visit: &mut dyn FnMut(&mut Block) -> format::Result<()>,
    ) -> Result<bool> {
        Ok(false)
    }

    fn shared_expansions(&self) -> &SharedExpansions;

    fn lengths(&self) -> Result<Lengths<'_>>;

    /// Calls `visit` with the row of each of `docs`, which are in increasing order.
    fn for_each_row(&self, docs: &[u32], visit: &mut dyn FnMut(&[u8])) -> Result<()>;

    /// Its columns.
    fn stripes(&self) -> &dyn Stripes;

    /// The live document that has `key`.
    fn find(&self, key: &[u8]) -> Result<Option<DocId>>;

    /// Replaces the contents of `out` with the key of `doc`.
    fn key(&self, doc: u32, out: &mut Vec<u8>) -> Result<()>;

    /// Appends the keys of `docs`. Only for an index with integer keys.
    fn integer_keys(&self, docs: &[u32], out: &mut Vec<i64>) -> Result<()>;

    fn key_order(&self) -> Result<KeyOrder<'_>>;

    /// Compares the keys of its documents with `key`, which is of their kind.
    fn key_comparer(&self, key: &[u8]) -> Result<KeyComparer<'_>>;

    /// Whether [`Self::ranking`] and [`Self::count_below`] never have to sort the keys.
    fn has_stored_ranking(&self) -> bool;

    /// `None` if the documents are numbered in key order.
    fn ranking(&self) -> Result<Option<Ranking<'_>>>;

    /// How many documents have a key below `key`.
    fn count_below(&self, key: &[u8]) -> Result<u32>;

    /// An error for contents that pass their checksums and still make no sense.
    fn damaged(&self, cause: &'static str) -> Error;
}

impl dyn Part + '_ {
    /// What `read` makes of the row of `doc`. `read` gives `None` for a malformed row.
    pub fn with_row<R>(&self, doc: u32, mut read: impl FnMut(&[u8]) -> Option<R>) -> Result<R> {
        let mut outcome = None;
        self.for_each_row(&[doc], &mut |row| outcome = read(row))?;
        outcome.ok_or_else(|| self.malformed_row())
    }

    pub fn malformed_row(&self) -> Error {
        self.damaged("a document's row is malformed")
    }
}

pub(crate) trait LengthColumn {
    fn gather(&self, docs: &[u32], out: &mut [u32]);
}

/// The length of each of a part's documents.
#[derive(Clone, Copy)]
pub(crate) enum Lengths<'a> {
    Packed(PackedInts<'a>),
    Other(&'a dyn LengthColumn),
}

impl Lengths<'_> {
    /// Writes the length of each of `docs`.
    #[inline(always)]
    pub fn gather(self, docs: &[u32], out: &mut [u32]) {
        match self {
            Self::Packed(lengths) => lengths.gather(Isa::best(), docs, out),
            Self::Other(column) => column.gather(docs, out),
        }
    }
}

/// How many of a part's expansions are offered to other searches.
const MAX_SHARED_EXPANSIONS: usize = 16;

/// The united postings of the prefixes and typos that searches are holding, in one part.
///
/// It keeps none of them alive. A host that searches again after a write, while it still has the
/// old search, then expands nothing again in the parts that have gained no document.
#[derive(Default)]
pub(crate) struct SharedExpansions(Mutex<Vec<SharedExpansion>>);

struct SharedExpansion {
    word: Word,
    /// A shard grows, so its expansions hold only for one number of documents.
    part_docs: u32,
    postings: Weak<Decoded>,
    term_count: usize,
}

impl SharedExpansions {
    /// The postings, and the number of terms that they unite.
    pub fn get(&self, word: &Word, part_docs: u32) -> Option<(Arc<Decoded>, usize)> {
        let all = self.0.lock();
        let mut same = all
            .iter()
            .filter(|held| held.part_docs == part_docs && held.word == *word);
        same.find_map(|held| Some((held.postings.upgrade()?, held.term_count)))
    }

    pub fn offer(&self, word: &Word, part_docs: u32, postings: &Arc<Decoded>, term_count: usize) {
        let mut all = self.0.lock();
        all.retain(|held| held.postings.strong_count() > 0);
        if all.len() < MAX_SHARED_EXPANSIONS {
            all.push(SharedExpansion {
                word: word.clone(),
                part_docs,
                postings: Arc::downgrade(postings),
                term_count,
            });
        }
    }
}

/// The terms within `max_edits` of `word`, and `stem`.
#[derive(Clone, Copy)]
pub(crate) struct Nearby<'a> {
    pub word: &'a [u8],
    pub max_edits: u32,
    pub stem: &'a [u8],
}

/// What a scan of the dictionary is to do with a term.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum TermAction {
    Take,
    Skip,
    /// Skip this term, and all later terms below the target.
    Seek,
    Stop,
}

/// Steers a scan of the dictionary. It gets a term and an empty vector. For [`TermAction::Seek`] it
/// puts the target there, which is greater than the term.
pub(crate) type TermFilter<'a> = dyn FnMut(&[u8], &mut Vec<u8>) -> TermAction + 'a;

/// The standard library's method calls `memcmp`, which on some CPUs takes a hundred nanoseconds for
/// an empty slice. A scan asks this of every term, mostly with a short or empty prefix.
#[inline(always)]
pub(crate) fn starts_with(term: &[u8], prefix: &[u8]) -> bool {
    term.len() >= prefix.len() && term.iter().zip(prefix).all(|(own, wanted)| own == wanted)
}

/// Compares two of a part's documents by key. `None` if their numbers are in that order.
pub(crate) struct KeyOrder<'a>(pub Option<Box<dyn Fn(u32, u32) -> Ordering + 'a>>);

impl KeyOrder<'_> {
    #[inline]
    pub fn compare(&self, left: u32, right: u32) -> Ordering {
        match &self.0 {
            Some(compare_keys) => compare_keys(left, right),
            None => left.cmp(&right),
        }
    }

    /// Whether the documents are numbered in key order.
    pub fn is_by_number(&self) -> bool {
        self.0.is_none()
    }
}

/// How a document's key compares with a given key.
pub(crate) type KeyComparer<'a> = Box<dyn Fn(u32) -> Ordering + 'a>;

#[derive(Clone, Copy)]
pub(crate) enum Permutation<'a> {
    Packed(PackedInts<'a>),
    Listed(&'a [u32]),
}

impl Permutation<'_> {
    #[inline]
    pub fn get(self, index: u32) -> u32 {
        match self {
            Self::Packed(packed) => packed.get(index),
            Self::Listed(listed) => listed[index as usize],
        }
    }
}

/// The key order of a part's documents, in both directions.
#[derive(Clone, Copy)]
pub(crate) struct Ranking<'a> {
    pub rank_of_doc: Permutation<'a>,
    pub doc_of_rank: Permutation<'a>,
}

impl Ranking<'_> {
    /// Replaces the contents of `docs` with the live documents at `ranks`, in increasing order.
    pub fn live_docs(
        self,
        part: &dyn Part,
        ranks: Range<u32>,
        docs: &mut Buffer<u32>,
    ) -> Result<()> {
        for (doc, rank) in docs.reset(ranks.len()).iter_mut().zip(ranks) {
            *doc = self.doc_of_rank.get(rank);
        }
        docs.sort_unstable();
        let are_distinct = docs.is_sorted_by(|left, right| left < right);
        if !are_distinct || docs.last().is_some_and(|&doc| doc >= part.doc_count()) {
            return Err(part.damaged("the key order is no order of the documents"));
        }
        part.deletes().keep_live(docs);
        Ok(())
    }
}

/// A word's postings in one part, found but not yet read.
pub(crate) trait TermList {
    /// How many live documents it holds.
    fn live_doc_count(&self) -> Result<u32>;

    fn cursor(&self) -> Result<Box<dyn Postings + '_>>;

    /// The postings that can have its best score. Empty if they are not known.
    fn peaks(&self) -> Result<&[Peak]> {
        Ok(&[])
    }
}

/// A document of a snapshot. Addresses sort by part, and then by document number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DocAddress {
    /// An index into [`Corpus::parts`].
    pub part: usize,
    pub doc: u32,
}

/// All that a snapshot has to search.
pub(crate) struct Corpus<'a> {
    pub parts: Vec<&'a dyn Part>,
    pub schema: &'a Schema,
    pub field_usage: &'a dyn FieldUsage,
    pub analyzers: &'a Analyzers,
    /// The number of live documents.
    pub documents: u64,
    /// The sum of their lengths.
    pub total_length: u64,
    /// Where the snapshot keeps the same for each field, by number.
    pub field_totals: &'a OnceLock<Vec<FieldTotals>>,
}

/// How many live documents have words in a field, and how many words they have there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FieldTotals {
    pub documents: u64,
    pub total_length: u64,
}

impl Corpus<'_> {
    /// Appends the keys of `docs`.
    pub fn keys(&self, part: usize, docs: &[u32], out: &mut Vec<Key>) -> Result<()> {
        if self.schema.key_kind == Some(KeyKind::Integer) {
            let mut integers = Vec::with_capacity(docs.len());
            self.parts[part].integer_keys(docs, &mut integers)?;
            out.extend(integers.into_iter().map(Key::Integer));
            return Ok(());
        }
        let mut bytes = Vec::new();
        for &doc in docs {
            out.push(self.key(part, doc, &mut bytes)?);
        }
        Ok(())
    }

    /// `bytes` is scratch space.
    pub fn key(&self, part: usize, doc: u32, bytes: &mut Vec<u8>) -> Result<Key> {
        self.parts[part].key(doc, bytes)?;
        let key = self
            .schema
            .key_kind
            .and_then(|kind| Key::from_bytes(kind, bytes));
        key.ok_or_else(|| self.parts[part].damaged("a key is malformed"))
    }
}
