//! Looks strings up in a dictionary: a binary search finds the block, and a scan finds the entry.

use std::cmp::Ordering;
use std::sync::OnceLock;

use super::block::{BlockReader, Entry};
use super::layout::{BLOCK_LEN, BlockAddress, Contents, prefix, shared_len};
use crate::pages::{CACHE_LINE_BYTES, Extent, PAD_BYTES, Pages, Pinned};
use crate::postings::ListSource;
use crate::{Error, Isa, List, Result};

const WORDS_PER_LINE: usize = CACHE_LINE_BYTES / size_of::<u64>();
/// How many cache lines of a block are prefetched.
const PREFETCH_LINES: usize = 8;
/// Each step of a galloping search reaches so many times as far as the previous step.
const GALLOP_FACTOR: usize = 4;
const BLOCKS_PER_SAMPLE: usize = 16;

/// The first 8 bytes of every 16th block of a dictionary, once it has been searched. They are few
/// enough to stay in the CPU's cache.
#[derive(Default)]
pub(crate) struct Samples(OnceLock<Box<[u64]>>);

#[derive(Clone, Copy)]
pub(crate) struct Dictionary<'a> {
    pages: Pages<'a>,
    index: &'a Pinned,
    samples: &'a Samples,
    /// For each block, the [`prefix`] of its first string.
    prefixes: &'a [[u8; 8]],
    /// For each block, its [`BlockAddress`].
    addresses: &'a [[u8; 8]],
    pub(super) contents: Contents,
}

/// Where a string is, or would be.
pub(crate) struct Lookup<'a> {
    /// How many strings are less.
    pub ordinal: u64,
    found: Option<(BlockReader<'a>, Entry)>,
}

impl Lookup<'_> {
    pub fn is_found(&self) -> bool {
        self.found.is_some()
    }
}

impl<'a> Dictionary<'a> {
    #[inline]
    pub fn open(
        pages: Pages<'a>,
        index: &'a Pinned,
        samples: &'a Samples,
        contents: Contents,
    ) -> Result<Self> {
        let bytes = pages.pinned(index)?;
        let words = bytes[..bytes.len() - PAD_BYTES].as_chunks().0;
        let (prefixes, addresses) = words.split_at(words.len() / 2);
        Ok(Self {
            pages,
            index,
            samples,
            prefixes,
            addresses,
            contents,
        })
    }

    #[cold]
    pub(super) fn malformed(self, offset: u64) -> Box<Error> {
        self.pages.damaged(offset, "the dictionary is malformed")
    }

    pub(super) fn block_count(self) -> usize {
        self.prefixes.len()
    }

    #[inline]
    pub(super) fn block(self, number: usize) -> Result<BlockReader<'a>> {
        let Some(address) = self.addresses.get(number) else {
            return Err(self.malformed(self.index.extent.offset));
        };
        let Extent { offset, len } = BlockAddress(u64::from_le_bytes(*address)).extent();
        let bytes = self.pages.read(offset, len)?;
        for line in bytes.iter().step_by(CACHE_LINE_BYTES).take(PREFETCH_LINES) {
            Isa::prefetch(line);
        }
        BlockReader::new(bytes, offset).ok_or_else(|| self.malformed(offset))
    }

    /// How many blocks have a prefix of at most `wanted`.
    #[inline(always)]
    fn count_prefixes_up_to(self, wanted: u64) -> usize {
        let samples = self.samples.0.get_or_init(|| {
            let sampled = self.prefixes.iter().step_by(BLOCKS_PER_SAMPLE);
            sampled.map(|prefix| u64::from_le_bytes(*prefix)).collect()
        });
        let passed_samples = samples.partition_point(|&sample| sample <= wanted);
        let low = passed_samples.saturating_sub(1) * BLOCKS_PER_SAMPLE;
        let high = self.prefixes.len().min(low + BLOCKS_PER_SAMPLE);
        // The last steps miss the cache, so their lines are all asked for at once.
        for array in [self.prefixes, self.addresses] {
            let nearby = &array[low..high];
            nearby
                .iter()
                .step_by(WORDS_PER_LINE)
                .chain(nearby.last())
                .for_each(Isa::prefetch);
        }
        let is_at_most = |prefix: &[u8; 8]| u64::from_le_bytes(*prefix) <= wanted;
        low + self.prefixes[low..high].partition_point(is_at_most)
    }

    /// The last block whose first string is at most `string`.
    #[inline]
    fn block_of(self, string: &[u8]) -> Result<Option<usize>> {
        let wanted = prefix(string);
        let mut high = self.count_prefixes_up_to(wanted);
        if high > 0 && u64::from_le_bytes(self.prefixes[high - 1]) == wanted {
            // Eight bytes do not tell these blocks apart, so look at their whole first strings.
            let mut low = self.prefixes[..high]
                .partition_point(|prefix| u64::from_le_bytes(*prefix) < wanted);
            while low < high {
                let middle = low.midpoint(high);
                let mut block = self.block(middle)?;
                let offset = block.offset;
                let (_, first_string) = block
                    .next(self.contents)
                    .ok_or_else(|| self.malformed(offset))?;
                if first_string <= string {
                    low = middle + 1;
                } else {
                    high = middle;
                }
            }
        }
        Ok(high.checked_sub(1))
    }

    /// The last block from `first` on whose first string is at most `string`, if there is one. The
    /// search gallops, so it is quick if that block is near.
    #[inline]
    pub(super) fn later_block_of(self, first: usize, string: &[u8]) -> Result<Option<usize>> {
        let wanted = prefix(string);
        let prefixes = &self.prefixes[first.min(self.prefixes.len())..];
        let is_less = |prefix: &[u8; 8]| u64::from_le_bytes(*prefix) < wanted;
        let mut reach = 1;
        while prefixes.get(reach - 1).is_some_and(is_less) {
            reach *= GALLOP_FACTOR;
        }
        let passed = prefixes[..prefixes.len().min(reach - 1)].partition_point(is_less);
        if prefixes.get(passed) == Some(&wanted.to_le_bytes()) {
            return Ok(self.block_of(string)?.filter(|&block| block >= first));
        }
        Ok(passed.checked_sub(1).map(|last| first + last))
    }

    /// The scan rebuilds no string. It tracks how many bytes of `string` the previous entry
    /// matched, and compares that with what each entry shares with the previous entry:
    ///
    /// - An entry that shares less has a greater byte where `string` still matched. It is greater.
    /// - An entry that shares more repeats the byte that was too small. It is less.
    /// - Otherwise its suffix decides.
    #[inline(always)]
    fn search(self, string: &[u8]) -> Result<Lookup<'a>> {
        let Some(number) = self.block_of(string)? else {
            return Ok(Lookup {
                ordinal: 0,
                found: None,
            });
        };
        let mut block = self.block(number)?;
        let offset = block.offset;
        let mut ordinal = number as u64 * u64::from(BLOCK_LEN);
        let mut matched_len = 0;
        while !block.is_done() {
            let (entry, suffix) = block
                .next(self.contents)
                .ok_or_else(|| self.malformed(offset))?;
            if entry.shared_len < matched_len {
                break;
            }
            if entry.shared_len == matched_len {
                let suffix_matched_len = shared_len(suffix, &string[matched_len..]);
                matched_len += suffix_matched_len;
                // The end of a string is `None`, which is less than any byte.
                match suffix.get(suffix_matched_len).cmp(&string.get(matched_len)) {
                    Ordering::Equal => {
                        let found = Some((block, entry));
                        return Ok(Lookup { ordinal, found });
                    }
                    Ordering::Greater => break,
                    Ordering::Less => {}
                }
            }
            ordinal += 1;
        }
        Ok(Lookup {
            ordinal,
            found: None,
        })
    }

    /// Starts to load the block that probably has `string`, if that costs nothing.
    #[inline]
    pub fn prefetch(self, string: &[u8]) {
        if self.index.is_borrowed()
            && let Some(number) = self.count_prefixes_up_to(prefix(string)).checked_sub(1)
        {
            self.prefetch_block(number);
        }
    }

    #[inline]
    pub(super) fn prefetch_block(self, number: usize) {
        if self.index.is_borrowed()
            && let Some(address) = self.addresses.get(number)
        {
            self.pages
                .prefetch(BlockAddress(u64::from_le_bytes(*address)).extent());
        }
    }

    pub fn look_up(self, string: &[u8]) -> Result<Lookup<'a>> {
        self.search(string)
    }

    /// The posting list of `term`, if the dictionary has the term.
    pub fn list(self, source: ListSource<'a>, term: &[u8]) -> Result<Option<List<'a>>> {
        let found = self.search(term)?.found;
        Ok(found.map(|(block, entry)| block.list(source, entry)))
    }
}
