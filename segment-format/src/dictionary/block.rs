//! Parses the entries of one dictionary block, whose form is in [`layout`](super::layout).

use super::layout::{Contents, LENGTH_BITS, LONG_LENGTH, is_inline};
use crate::codecs::PARTITION_LEN;
use crate::pages::PAD_BYTES;
use crate::postings::{ListSize, ListSource, StoredList};
use crate::varint::Reader;
use crate::{Bytes, Codec, List};

/// One block, and how far it has been read.
#[derive(Default)]
pub(super) struct BlockReader<'a> {
    /// These have padding at their end.
    bytes: Bytes<'a>,
    /// Where the block starts in the segment.
    pub offset: u64,
    /// Where the next entry starts in `bytes`.
    next_entry: usize,
    /// Where the next list that is not inline starts in the segment.
    next_outside_list: u64,
    entries_read: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    /// How many bytes the string shares with the previous string.
    pub shared_len: usize,
    size: ListSize,
    list_offset: u64,
}

impl<'a> BlockReader<'a> {
    /// `bytes` were read at `offset`. Gives `None` if they are malformed.
    #[inline(always)]
    pub fn new(bytes: Bytes<'a>, offset: u64) -> Option<Self> {
        let mut reader = Reader(&bytes);
        let outside_bytes = reader.u64()?;
        Some(Self {
            next_entry: bytes.len() - reader.0.len(),
            next_outside_list: offset.checked_sub(outside_bytes)?,
            entries_read: 0,
            bytes,
            offset,
        })
    }

    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.next_entry + PAD_BYTES >= self.bytes.len()
    }

    #[inline(always)]
    pub fn entries_read(&self) -> u32 {
        self.entries_read
    }

    /// The next entry, and the suffix of its string. Gives `None` if it is malformed.
    #[inline(always)]
    pub fn next(&mut self, contents: Contents) -> Option<(Entry, &[u8])> {
        let bytes = &self.bytes[..self.bytes.len().checked_sub(PAD_BYTES)?];
        let mut reader = Reader(bytes.get(self.next_entry..)?);
        let lengths = usize::from(reader.byte()?);
        let shared_len = complete_length(lengths >> LENGTH_BITS, &mut reader)?;
        let suffix_len = complete_length(lengths & LONG_LENGTH, &mut reader)?;
        let suffix = reader.take(suffix_len)?;
        let mut entry = Entry {
            shared_len,
            size: ListSize::default(),
            list_offset: self.next_outside_list,
        };
        if contents == Contents::Terms {
            entry.size = read_list_size(&mut reader)?;
            if is_inline(entry.size) {
                entry.list_offset = self.offset + (bytes.len() - reader.0.len()) as u64;
                reader.take(entry.size.total_bytes as usize)?;
            } else {
                let list_end = self.next_outside_list.checked_add(entry.size.total_bytes)?;
                if list_end > self.offset {
                    return None;
                }
                self.next_outside_list = list_end;
            }
        }
        self.next_entry = bytes.len() - reader.0.len();
        self.entries_read += 1;
        Some((entry, suffix))
    }

    /// The posting list of one of this block's entries.
    pub fn list(&self, source: ListSource<'a>, entry: Entry) -> List<'a> {
        // Only an inline list starts after the block does.
        let inline = entry.list_offset.checked_sub(self.offset).map(|start| {
            let end = start + entry.size.total_bytes;
            self.bytes.slice(start as usize..end as usize + PAD_BYTES)
        });
        List(StoredList {
            source,
            size: entry.size,
            offset: entry.list_offset,
            inline,
        })
    }
}

/// Adds the rest to a length from an entry's first byte, if it has a rest.
#[inline(always)]
fn complete_length(len: usize, reader: &mut Reader<'_>) -> Option<usize> {
    let rest = if len == LONG_LENGTH { reader.u32()? } else { 0 };
    Some(len + rest as usize)
}

#[inline(always)]
fn read_list_size(reader: &mut Reader<'_>) -> Option<ListSize> {
    const SINGLE_DOC: u64 = 1 << Codec::BITS | Codec::EliasFano as u64;
    let size_and_flag = reader.u64()?;
    let has_single_doc = size_and_flag & 1 == 1;
    let docs_and_codec = if has_single_doc {
        SINGLE_DOC
    } else {
        reader.u64()?
    };
    let doc_count = u32::try_from(docs_and_codec >> Codec::BITS).ok()?;
    let codec = *Codec::ALL.get(docs_and_codec as usize % (1 << Codec::BITS))?;
    let positions_bytes = if doc_count > PARTITION_LEN {
        reader.u64()?
    } else {
        0
    };
    Some(ListSize {
        doc_count,
        codec,
        total_bytes: size_and_flag >> 1,
        positions_bytes,
    })
}
