//! Reads the contents of an open segment.

use crate::columns::Ascending;
use crate::columns::arrival::StoredArrivals;
use crate::dictionary::Dictionary;
use crate::footer::{Footer, average_length};
use crate::pages::{Checked, PAD_BYTES, Pages, Pinned};
use crate::postings::ListSource;
use crate::stored::read_stored;
use crate::{Arrivals, StoredCache, Terms};
use crate::{DocId, Error, KeyKind, List, PackedInts, Rank, Result, SectionSizes, Settings};

/// Where a key is, or would be, in a segment's key order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyPlace {
    /// The rank of the first key that is not less, or the number of documents if there is none.
    pub rank: Rank,
    /// Whether the segment has the key itself.
    pub is_found: bool,
}

impl KeyPlace {
    /// The key's rank, if the segment has the key.
    #[inline]
    pub fn found(self) -> Option<Rank> {
        self.is_found.then_some(self.rank)
    }
}

/// A borrowed view of a [`Segment`](crate::Segment), of one type whatever the storage.
#[derive(Clone, Copy)]
pub struct SegmentReader<'a> {
    pub(crate) pages: Pages<'a>,
    pub(crate) footer: &'a Footer,
}

impl<'a> SegmentReader<'a> {
    /// What the segment was written with.
    pub fn settings(self) -> Settings {
        self.footer.settings
    }

    /// The note that the segment was finished with.
    pub fn note(self) -> &'a [u8] {
        &self.footer.note
    }

    /// The least and the greatest key.
    pub fn key_range(self) -> [&'a [u8]; 2] {
        [&self.footer.first_key, &self.footer.last_key]
    }

    /// The size of the whole object.
    pub fn size_bytes(self) -> u64 {
        self.pages.object.size_bytes()
    }

    /// The sizes of the larger parts.
    pub fn section_sizes(self) -> SectionSizes {
        self.footer.sizes
    }

    /// How many documents there are.
    #[inline]
    pub fn doc_count(self) -> u32 {
        self.footer.docs
    }

    /// How many terms there are.
    pub fn term_count(self) -> u64 {
        self.footer.terms
    }

    /// The sum of all documents' lengths.
    pub fn total_length(self) -> u64 {
        self.footer.total_length
    }

    /// The average length at which the score bounds were taken.
    pub fn average_length(self) -> f32 {
        average_length(self.footer.total_length, self.footer.docs)
    }

    /// An error for contents that pass their checksums and still make no sense.
    pub fn damaged(self, cause: &'static str) -> Box<Error> {
        self.pages.damaged(self.footer.data_bytes, cause)
    }

    #[inline]
    fn list_source(self) -> ListSource<'a> {
        let has_positions = self.footer.settings.has_positions;
        let max_occurrences = (self.footer.total_length + u64::from(self.footer.docs)).max(1 << 16);
        ListSource {
            pages: self.pages,
            max_occurrences,
            segment_docs: self.footer.docs,
            has_positions,
        }
    }

    /// The list of `term`, if any document has it.
    pub fn list(self, term: &[u8]) -> Result<Option<List<'a>>> {
        Dictionary::open(self.pages, &self.footer.sections.terms, true)?
            .list(self.list_source(), term)
    }

    /// The terms from `first` on.
    pub fn terms_from(self, first: &[u8]) -> Result<Terms<'a>> {
        let dictionary = Dictionary::open(self.pages, &self.footer.sections.terms, true)?;
        dictionary.walk_from(self.list_source(), dictionary.ordinal(first)?.0)
    }

    #[inline]
    fn packed(self, part: &'a Pinned) -> Result<PackedInts<'a>> {
        PackedInts::new(self.pages.pinned(part)?, self.footer.docs).ok_or_else(|| {
            self.pages
                .damaged(part.extent.offset, "a column has the wrong length")
        })
    }

    /// Each document's length in words.
    #[inline]
    pub fn lengths(self) -> Result<PackedInts<'a>> {
        self.packed(&self.footer.sections.lengths)
    }

    /// Each document's rank, or `None` if the documents are numbered in key order.
    #[inline]
    pub fn ranks(self) -> Result<Option<PackedInts<'a>>> {
        let part = &self.footer.sections.rank_of_doc;
        (part.extent.len > 0).then(|| self.packed(part)).transpose()
    }

    /// In which order the documents were written.
    pub fn arrivals(self) -> Result<Arrivals<'a>> {
        Ok(match &self.footer.sections.arrivals {
            StoredArrivals::Unknown => Arrivals::Unknown,
            StoredArrivals::ByNumber => Arrivals::ByNumber,
            StoredArrivals::ByRank => self.ranks()?.map_or(Arrivals::ByNumber, Arrivals::Listed),
            StoredArrivals::Column(column) => Arrivals::Listed(self.packed(column)?),
        })
    }

    /// The place of `doc` in key order.
    #[inline]
    pub fn rank_of(self, DocId(doc): DocId) -> Result<Rank> {
        self.permute(&self.footer.sections.rank_of_doc, doc)
            .map(Rank)
    }

    /// The document at a place in key order.
    #[inline]
    pub fn doc_at(self, Rank(rank): Rank) -> Result<DocId> {
        self.permute(&self.footer.sections.doc_of_rank, rank)
            .map(DocId)
    }

    #[inline]
    fn permute(self, part: &'a Pinned, index: u32) -> Result<u32> {
        let image = if part.extent.len == 0 {
            index
        } else {
            self.packed(part)?.get(index)
        };
        if image >= self.footer.docs {
            return Err(self.pages.damaged(
                part.extent.offset,
                "the key order names a document that is not there",
            ));
        }
        Ok(image)
    }

    /// Replaces the contents of `out` with the key at `rank`.
    pub fn key(self, Rank(rank): Rank, out: &mut Vec<u8>) -> Result<()> {
        let keys = &self.footer.sections.keys;
        out.clear();
        match self.footer.settings.key_kind {
            KeyKind::Integer => out.extend(self.integer_key(Rank(rank))?.to_be_bytes()),
            KeyKind::Text => {
                let mut walk = Dictionary::open(self.pages, keys, false)?
                    .walk_from(self.list_source(), rank.into())?;
                if !walk.advance()? {
                    return Err(self
                        .pages
                        .damaged(keys.extent.offset, "a document has no key"));
                }
                out.extend_from_slice(walk.term());
            }
        }
        Ok(())
    }

    #[inline]
    fn integer_key(self, Rank(rank): Rank) -> Result<u64> {
        Ok(Ascending::open(self.pages, &self.footer.sections.keys)?
            .get(rank)?
            .wrapping_add(rank.into()))
    }

    /// Appends what `convert` makes of the key of each of `docs`, in a segment that has integers.
    #[inline]
    pub fn integer_keys<K>(
        self,
        docs: &[u32],
        convert: impl Fn(u64) -> K,
        out: &mut Vec<K>,
    ) -> Result<()> {
        if self.ranks()?.is_some() {
            let key = |doc| self.integer_key(self.rank_of(DocId(doc))?);
            return docs
                .iter()
                .try_for_each(|&doc| key(doc).map(|key| out.push(convert(key))));
        }
        let keys = Ascending::open(self.pages, &self.footer.sections.keys)?;
        for docs in
            docs.chunk_by(|a, b| a < b && a / Ascending::BLOCK_LEN == b / Ascending::BLOCK_LEN)
        {
            let block = keys.block(docs[docs.len() - 1])?;
            match block.constant() {
                Some(value) => out.extend(
                    docs.iter()
                        .map(|&doc| convert(value.wrapping_add(doc.into()))),
                ),
                None => out.extend(
                    docs.iter()
                        .map(|&doc| convert(block.get(doc).wrapping_add(doc.into()))),
                ),
            }
        }
        Ok(())
    }

    /// The rank of the first key that is at least `key`, and whether it equals `key`.
    pub fn seek_key(self, key: &[u8]) -> Result<KeyPlace> {
        let Footer {
            docs,
            ref first_key,
            ref last_key,
            ..
        } = *self.footer;
        if docs == 0 || key < first_key {
            return Ok(KeyPlace {
                rank: Rank(0),
                is_found: false,
            });
        }
        if key > last_key {
            return Ok(KeyPlace {
                rank: Rank(docs),
                is_found: false,
            });
        }
        if self.footer.settings.key_kind == KeyKind::Text {
            let (rank, found) =
                Dictionary::open(self.pages, &self.footer.sections.keys, false)?.ordinal(key)?;
            return Ok(KeyPlace {
                rank: Rank(rank.min(docs.into()) as u32),
                is_found: found && rank < docs.into(),
            });
        }
        let wanted = u64::from_be_bytes(key.try_into().expect("an integer key has eight bytes"));
        let (mut low, mut high) = (0, docs - 1);
        while low < high {
            let middle = low.midpoint(high);
            if self.integer_key(Rank(middle))? < wanted {
                low = middle + 1
            } else {
                high = middle
            }
        }
        Ok(KeyPlace {
            rank: Rank(low),
            is_found: self.integer_key(Rank(low))? == wanted,
        })
    }

    /// Calls `visit` with the row that each of `docs`, which increase, was pushed with.
    pub fn for_each_row(self, docs: &[u32], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        let part = &self.footer.sections.row_ends;
        if part.extent.len == 0 {
            docs.iter().for_each(|_| visit(&[]));
            return Ok(());
        }
        let ends = Ascending::open(self.pages, part)?;
        // The rows of one block of the column are read at once.
        for docs in docs.chunk_by(|a, b| a / Ascending::BLOCK_LEN == b / Ascending::BLOCK_LEN) {
            let last = docs[docs.len() - 1];
            let block = ends.block(last)?;
            let first = if docs[0].is_multiple_of(Ascending::BLOCK_LEN) {
                docs[0].checked_sub(1).map_or(Ok(0), |doc| ends.get(doc))?
            } else {
                block.get(docs[0] - 1)
            };
            let bytes = self
                .pages
                .read(first, block.get(last).wrapping_sub(first))?;
            for &doc in docs {
                let start = if doc == docs[0] {
                    0
                } else {
                    block.get(doc - 1).wrapping_sub(first) as usize
                };
                let row = bytes.get(start..block.get(doc).wrapping_sub(first) as usize);
                visit(row.ok_or_else(|| self.pages.damaged(first, "the rows are out of order"))?);
            }
        }
        Ok(())
    }

    /// Checks every page against its checksum, whether or not it has passed before.
    pub fn check_pages(self) -> Result<()> {
        const STRETCH_BYTES: u64 = 1 << 20;
        let readable = self.footer.data_bytes.saturating_sub(PAD_BYTES as u64);
        let fresh = Checked::once(self.footer.data_bytes);
        let pages = Pages {
            object: self.pages.object,
            checked: &fresh,
        };
        (0..=readable)
            .step_by(STRETCH_BYTES as usize)
            .try_for_each(|offset| {
                pages
                    .read(offset, STRETCH_BYTES.min(readable - offset))
                    .map(drop)
            })
    }

    /// The stored fields at `rank`, which are empty if the segment keeps none.
    pub fn stored(self, rank: Rank, cache: &mut StoredCache) -> Result<&[u8]> {
        if !self.footer.settings.has_stored {
            return Ok(&[]);
        }
        read_stored(self.pages, &self.footer.sections.stored, rank, cache)
    }
}
