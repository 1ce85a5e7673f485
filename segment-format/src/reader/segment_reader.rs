//! A segment's statistics, terms and lengths.

use std::sync::OnceLock;

use crate::columns::Directory;
use crate::columns::arrival::StoredArrivals;
use crate::dictionary::{Contents, Dictionary, Samples};
use crate::footer::{Footer, average_length};
use crate::pages::{CheckedPages, Extent, PAD_BYTES, Pages, Pinned};
use crate::postings::ListSource;
use crate::postings::peaks::PeakTable;
use crate::stored::Dictionaries;
use crate::{
    Arrivals, Error, List, PackedInts, Peak, Result, RowStripes, SectionSizes, Settings, Terms,
};

/// A partition may always have this many occurrences, however short the segment's documents are.
const MIN_OCCURRENCE_LIMIT: u64 = 1 << 16;
/// [`SegmentReader::check_pages`] reads so much at a time.
const CHECK_STEP_BYTES: u64 = 1 << 20;

/// What a segment decodes when it is first needed, and then keeps.
#[derive(Default)]
pub(crate) struct Caches {
    pub(super) columns: OnceLock<Directory>,
    /// Only in format 1.
    pub(super) row_stripes: OnceLock<RowStripes>,
    pub(super) dictionaries: Dictionaries,
    term_samples: Samples,
    key_samples: Samples,
    peaks: OnceLock<PeakTable>,
}

/// A borrowed view of a [`Segment`](crate::Segment), of one type whatever the storage.
#[derive(Clone, Copy)]
pub struct SegmentReader<'a> {
    pub(crate) pages: Pages<'a>,
    pub(crate) footer: &'a Footer,
    pub(crate) caches: &'a Caches,
}

impl<'a> SegmentReader<'a> {
    /// The version of its format.
    pub fn format_version(self) -> u32 {
        self.footer.version
    }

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

    /// The sizes of the larger sections.
    pub fn section_sizes(self) -> SectionSizes {
        self.footer.sizes
    }

    /// How many documents there are.
    #[inline]
    pub fn doc_count(self) -> u32 {
        self.footer.doc_count
    }

    /// How many terms there are.
    pub fn term_count(self) -> u64 {
        self.footer.term_count
    }

    /// The sum of all documents' lengths.
    pub fn total_length(self) -> u64 {
        self.footer.total_length
    }

    /// The average length at which the score bounds were taken.
    pub fn average_length(self) -> f32 {
        average_length(self.footer.total_length, self.footer.doc_count)
    }

    /// An error for contents that pass their checksums and still make no sense.
    pub fn damaged(self, cause: &'static str) -> Box<Error> {
        self.pages.damaged(self.footer.data_bytes, cause)
    }

    #[inline]
    pub(super) fn list_source(self) -> ListSource<'a> {
        let has_positions = self.footer.settings.has_positions;
        let max_occurrences =
            (self.footer.total_length + u64::from(self.footer.doc_count)).max(MIN_OCCURRENCE_LIMIT);
        ListSource {
            pages: self.pages,
            max_occurrences,
            segment_docs: self.footer.doc_count,
            has_positions,
        }
    }

    #[inline]
    fn term_dictionary(self) -> Result<Dictionary<'a>> {
        let index = &self.footer.sections.terms;
        Dictionary::open(
            self.pages,
            index,
            &self.caches.term_samples,
            Contents::Terms,
        )
    }

    /// Only for a segment that has text keys.
    #[inline]
    pub(super) fn key_dictionary(self) -> Result<Dictionary<'a>> {
        let index = &self.footer.sections.keys;
        Dictionary::open(self.pages, index, &self.caches.key_samples, Contents::Keys)
    }

    /// The list of `term`, if any document has it.
    pub fn list(self, term: &[u8]) -> Result<Option<List<'a>>> {
        self.term_dictionary()?.list(self.list_source(), term)
    }

    /// Starts to load what [`Self::list`] will need, so that several lookups wait for memory at
    /// once.
    pub fn prefetch_list(self, term: &[u8]) -> Result<()> {
        self.term_dictionary()?.prefetch(term);
        Ok(())
    }

    /// The terms from `first` on.
    pub fn terms_from(self, first: &[u8]) -> Result<Terms<'a>> {
        let dictionary = self.term_dictionary()?;
        let ordinal = dictionary.look_up(first)?.ordinal;
        Terms::starting_at(dictionary, self.list_source(), ordinal)
    }

    #[inline]
    pub(super) fn packed(self, section: &'a Pinned) -> Result<PackedInts<'a>> {
        PackedInts::new(self.pages.pinned(section)?, self.footer.doc_count).ok_or_else(|| {
            self.pages
                .damaged(section.extent.offset, "a column has the wrong length")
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
        let section = &self.footer.sections.rank_of_doc;
        if section.extent.len == 0 {
            return Ok(None);
        }
        self.packed(section).map(Some)
    }

    /// The document of each rank. Only for a segment that has [`Self::ranks`].
    pub fn docs_by_rank(self) -> Result<PackedInts<'a>> {
        self.packed(&self.footer.sections.doc_of_rank)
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

    /// Checks every page against its checksum, whether or not it has passed before.
    pub fn check_pages(self) -> Result<()> {
        // Every read takes in its padding too, so the last read covers the end of the data.
        let readable = self.footer.data_bytes.saturating_sub(PAD_BYTES as u64);
        let fresh = CheckedPages::once(self.footer.data_bytes);
        let pages = Pages {
            object: self.pages.object,
            checked: &fresh,
        };
        for offset in (0..=readable).step_by(CHECK_STEP_BYTES as usize) {
            pages.read(offset, CHECK_STEP_BYTES.min(readable - offset))?;
        }
        Ok(())
    }

    /// The peaks of the list of `term`, which are empty unless many of its documents tie.
    pub fn peaks(self, term: &[u8]) -> Result<&'a [Peak]> {
        let section = self.footer.sections.peaks;
        if section.len == 0 {
            return Ok(&[]);
        }
        let table = self.decoded(&self.caches.peaks, section, PeakTable::decode)?;
        Ok(table.get(term))
    }

    /// What `decode` makes of a section. It is kept in `cache`.
    #[inline]
    pub(super) fn decoded<T>(
        self,
        cache: &'a OnceLock<T>,
        section: Extent,
        decode: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Result<&'a T> {
        if let Some(decoded) = cache.get() {
            return Ok(decoded);
        }
        let bytes = self.pages.read(section.offset, section.len)?;
        match decode(&bytes[..section.len as usize]) {
            Some(decoded) => Ok(cache.get_or_init(|| decoded)),
            None => Err(self.pages.damaged(section.offset, "a table is malformed")),
        }
    }
}
