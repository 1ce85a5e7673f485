//! Looks strings up in a dictionary, and walks it in order.

use std::cmp::Ordering;

use super::{BLOCK_LEN, INLINE_BYTES, LENGTH_BITS, LONG_LENGTH, prefix, shared_len};
use crate::pages::{PAD_BYTES, Pages, Pinned};
use crate::postings::{List, ListSize, ListSource, PARTITION_LEN};
use crate::varint::Reader;
use crate::{Bytes, Codec, Error, Isa, Result};

#[derive(Clone, Copy)]
pub(crate) struct Dictionary<'a> {
    pages: Pages<'a>,
    index_offset: u64,
    prefixes: &'a [[u8; 8]],
    places: &'a [[u8; 8]],
    has_lists: bool,
}

/// One block, and how far it has been read.
#[derive(Default)]
struct Block<'a> {
    bytes: Bytes<'a>,
    offset: u64,
    at: usize,
    /// Where the next list that is not inline starts.
    outside: u64,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    /// How many bytes the string shares with the one before.
    shared: usize,
    size: ListSize,
    list_offset: u64,
}

impl Block<'_> {
    #[inline(always)]
    fn is_done(&self) -> bool {
        self.at + PAD_BYTES >= self.bytes.len()
    }

    /// The next entry, and the bytes of its string that are not shared.
    #[inline(always)]
    fn next(&mut self, has_lists: bool) -> Option<(Entry, &[u8])> {
        let bytes = &self.bytes[..self.bytes.len().checked_sub(PAD_BYTES)?];
        let mut reader = Reader(bytes.get(self.at..)?);
        let both = usize::from(reader.byte()?);
        let mut lengths = [both >> 4, both & 15];
        for len in &mut lengths {
            *len += if *len == LONG_LENGTH {
                reader.u32()? as usize
            } else {
                0
            };
        }
        let suffix = reader.take(lengths[1])?;
        let mut entry = Entry {
            shared: lengths[0],
            size: ListSize::default(),
            list_offset: self.outside,
        };
        if has_lists {
            let tagged = reader.u64()?;
            let size = &mut entry.size;
            size.total_bytes = tagged >> 1;
            let coded = if tagged & 1 == 1 {
                1 << Codec::BITS
            } else {
                reader.u64()?
            };
            size.docs = (coded >> Codec::BITS).try_into().ok()?;
            size.codec = *Codec::ALL.get(coded as usize % (1 << Codec::BITS))?;
            if size.docs > PARTITION_LEN {
                size.positions_bytes = reader.u64()?;
            }
            if size.docs <= PARTITION_LEN && size.total_bytes <= INLINE_BYTES {
                entry.list_offset = self.offset + (bytes.len() - reader.0.len()) as u64;
                reader.take(size.total_bytes as usize)?;
            } else {
                self.outside = self
                    .outside
                    .checked_add(size.total_bytes)
                    .filter(|&end| end <= self.offset)?;
            }
        }
        self.at = bytes.len() - reader.0.len();
        Some((entry, suffix))
    }
}

impl<'a> Block<'a> {
    fn list(&self, source: ListSource<'a>, entry: Entry) -> List<'a> {
        let inline = entry.list_offset.checked_sub(self.offset).map(|start| {
            self.bytes
                .slice(start as usize..(start + entry.size.total_bytes) as usize + PAD_BYTES)
        });
        List {
            source,
            size: entry.size,
            offset: entry.list_offset,
            inline,
        }
    }
}

impl<'a> Dictionary<'a> {
    #[inline]
    pub fn open(pages: Pages<'a>, index: &'a Pinned, has_lists: bool) -> Result<Self> {
        let bytes = pages.pinned(index)?;
        let words = bytes[..bytes.len() - PAD_BYTES].as_chunks().0;
        let (prefixes, places) = words.split_at(words.len() / 2);
        Ok(Self {
            pages,
            index_offset: index.extent.offset,
            prefixes,
            places,
            has_lists,
        })
    }

    #[cold]
    fn malformed(self, offset: u64) -> Box<Error> {
        self.pages.damaged(offset, "the dictionary is malformed")
    }

    #[inline]
    fn block(self, number: usize) -> Result<Block<'a>> {
        let place = u64::from_le_bytes(
            *self
                .places
                .get(number)
                .ok_or_else(|| self.malformed(self.index_offset))?,
        );
        let offset = place >> LENGTH_BITS;
        let bytes = self.pages.read(offset, place & ((1 << LENGTH_BITS) - 1))?;
        bytes.iter().step_by(64).take(8).for_each(Isa::prefetch);
        let mut reader = Reader(&bytes);
        let outside = reader
            .u64()
            .and_then(|len| offset.checked_sub(len))
            .ok_or_else(|| self.malformed(offset))?;
        let at = bytes.len() - reader.0.len();
        Ok(Block {
            bytes,
            offset,
            at,
            outside,
        })
    }

    /// The last block that starts at or before `string`.
    #[inline]
    fn block_of(self, string: &[u8]) -> Result<Option<usize>> {
        let wanted = prefix(string);
        let is_before = |first: &[u8; 8]| u64::from_le_bytes(*first) <= wanted;
        // The last steps of a binary search each miss the cache, so their lines are all asked for at once.
        let (mut low, mut len) = (0, self.prefixes.len());
        while len > 64 {
            low = std::hint::select_unpredictable(
                is_before(&self.prefixes[low + len / 2]),
                low + len / 2,
                low,
            );
            len -= len / 2;
        }
        for array in [self.prefixes, self.places] {
            array[low..low + len]
                .iter()
                .step_by(8)
                .for_each(Isa::prefetch);
        }
        let mut high = low + self.prefixes[low..low + len].partition_point(is_before);
        if high > 0 && u64::from_le_bytes(self.prefixes[high - 1]) == wanted {
            // Eight bytes do not tell these blocks apart, so look at their whole first strings.
            let mut low =
                self.prefixes[..high].partition_point(|first| u64::from_le_bytes(*first) < wanted);
            while low < high {
                let middle = low.midpoint(high);
                let mut block = self.block(middle)?;
                let offset = block.offset;
                let (_, first) = block
                    .next(self.has_lists)
                    .ok_or_else(|| self.malformed(offset))?;
                if first <= string {
                    low = middle + 1
                } else {
                    high = middle
                }
            }
        }
        Ok(high.checked_sub(1))
    }

    /// How many strings are less than `string`, and its entry if it is there. No string is rebuilt: an
    /// entry that shares more with its predecessor than `string` does is still too small.
    #[inline(always)]
    fn search(self, string: &[u8]) -> Result<(u64, Option<(Block<'a>, Entry)>)> {
        let Some(number) = self.block_of(string)? else {
            return Ok((0, None));
        };
        let mut block = self.block(number)?;
        let offset = block.offset;
        let mut ordinal = number as u64 * u64::from(BLOCK_LEN);
        let mut matched = 0;
        while !block.is_done() {
            let (entry, suffix) = block
                .next(self.has_lists)
                .ok_or_else(|| self.malformed(offset))?;
            if entry.shared < matched {
                break;
            }
            if entry.shared == matched {
                let more = shared_len(suffix, &string[matched..]);
                matched += more;
                match suffix.get(more).cmp(&string.get(matched)) {
                    Ordering::Equal => return Ok((ordinal, Some((block, entry)))),
                    Ordering::Greater => break,
                    Ordering::Less => {}
                }
            }
            ordinal += 1;
        }
        Ok((ordinal, None))
    }

    /// How many strings are less than `string`, and whether it is there.
    pub fn ordinal(self, string: &[u8]) -> Result<(u64, bool)> {
        self.search(string)
            .map(|(ordinal, found)| (ordinal, found.is_some()))
    }

    pub fn list(self, source: ListSource<'a>, term: &[u8]) -> Result<Option<List<'a>>> {
        Ok(self
            .search(term)?
            .1
            .map(|(block, entry)| block.list(source, entry)))
    }

    /// A walk whose first step lands on the string at `ordinal`.
    pub fn walk_from(self, source: ListSource<'a>, ordinal: u64) -> Result<Terms<'a>> {
        let mut terms = Terms {
            dictionary: self,
            source,
            next_block: (ordinal / u64::from(BLOCK_LEN)) as usize,
            block: Block::default(),
            string: Vec::new(),
            entry: Entry::default(),
        };
        for _ in 0..ordinal % u64::from(BLOCK_LEN) {
            terms.advance()?;
        }
        Ok(terms)
    }
}

/// A walk over a segment's terms, in byte order. It starts before the first.
pub struct Terms<'a> {
    dictionary: Dictionary<'a>,
    source: ListSource<'a>,
    next_block: usize,
    block: Block<'a>,
    string: Vec<u8>,
    entry: Entry,
}

impl<'a> Terms<'a> {
    /// Moves to the next term, if there is one. After an error, the next call goes on past the damage.
    pub fn advance(&mut self) -> Result<bool> {
        if self.block.is_done() {
            if self.next_block >= self.dictionary.prefixes.len() {
                return Ok(false);
            }
            self.next_block += 1;
            self.block = self.dictionary.block(self.next_block - 1)?;
        }
        let offset = self.block.offset;
        // A merge relies on the order.
        let follows = |(entry, suffix): &(Entry, &[u8])| {
            self.string
                .get(entry.shared..)
                .is_some_and(|replaced| replaced < suffix || self.string.is_empty())
        };
        let Some((entry, suffix)) = self.block.next(self.dictionary.has_lists).filter(follows)
        else {
            self.block = Block::default();
            return Err(self.dictionary.malformed(offset));
        };
        self.string.truncate(entry.shared);
        self.string.extend_from_slice(suffix);
        self.entry = entry;
        Ok(true)
    }

    /// The current term.
    pub fn term(&self) -> &[u8] {
        &self.string
    }

    /// The current term's list.
    pub fn list(&self) -> List<'a> {
        self.block.list(self.source, self.entry)
    }
}
