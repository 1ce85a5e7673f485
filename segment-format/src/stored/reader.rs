//! Reads one document's stored fields, or a whole block as it is stored.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use zstd_safe::{DCtx, DDict};

use super::DICTIONARY_COPIES;
use super::cache::StoredCache;
use crate::columns::Ascending;
use crate::pages::{PAD_BYTES, Pages, Pinned};
use crate::varint::Reader;
use crate::{Bytes, DocId, Error, Result, memory};

/// No block is larger than twice the largest document.
const MAX_PLAIN_BYTES: u64 = 128 << 20;

thread_local! {
    /// Making a context takes longer than decompressing a block.
    static SPARE_CONTEXT: Cell<Option<DCtx<'static>>> = const { Cell::new(None) };
}

/// A segment's dictionaries that have been used, by block number.
#[derive(Default)]
pub(crate) struct Dictionaries(RwLock<HashMap<u32, Arc<DDict<'static>>>>);

/// A block of stored fields, or a dictionary, as a segment has it.
pub struct StoredBlock<'a> {
    pub(crate) doc_count: u32,
    pub(crate) bytes: Bytes<'a>,
}

impl StoredBlock<'_> {
    /// Its stored size.
    pub fn size_bytes(&self) -> u64 {
        self.bytes.len() as u64
    }

    /// How many records it has.
    pub fn doc_count(&self) -> u32 {
        self.doc_count
    }
}

#[derive(Clone, Copy)]
pub(crate) struct StoredReader<'a> {
    pub pages: Pages<'a>,
    pub doc_count: u32,
    /// The first document of each block, as a `u32`.
    pub first_docs: &'a Pinned,
    /// Where each block starts, and where the last one ends.
    pub offsets: &'a Pinned,
    pub dictionaries: &'a Dictionaries,
}

impl<'a> StoredReader<'a> {
    fn malformed(self) -> Box<Error> {
        let offset = self.first_docs.extent.offset;
        self.pages
            .damaged(offset, "the stored fields are malformed")
    }

    fn first_docs(self) -> Result<&'a [[u8; 4]]> {
        let bytes = self.pages.pinned(self.first_docs)?;
        Ok(bytes[..bytes.len() - PAD_BYTES].as_chunks().0)
    }

    fn bytes_of(self, block: u32) -> Result<Bytes<'a>> {
        let offsets = Ascending::open(self.pages, self.offsets)?;
        let start = offsets.get(block)?;
        let len = offsets.get(block + 1)?.wrapping_sub(start);
        Ok(self.pages.read(start, len)?.slice(0..len as usize))
    }

    /// `None` past the last block.
    pub fn block(self, block: u32) -> Result<Option<StoredBlock<'a>>> {
        let first_docs = self.first_docs()?;
        let first_doc_of = |block: usize| first_docs.get(block).copied().map(u32::from_le_bytes);
        let Some(first_doc) = first_doc_of(block as usize) else {
            return Ok(None);
        };
        let end_doc = first_doc_of(block as usize + 1).unwrap_or(self.doc_count);
        if first_doc > end_doc || end_doc > self.doc_count || (block == 0 && first_doc != 0) {
            return Err(self.malformed());
        }
        Ok(Some(StoredBlock {
            doc_count: end_doc - first_doc,
            bytes: self.bytes_of(block)?,
        }))
    }

    pub fn record(self, DocId(doc): DocId, cache: &mut StoredCache) -> Result<&[u8]> {
        let first_docs = self.first_docs()?;
        // A dictionary has the same first document as the block after it, so it is passed over.
        let end = first_docs.partition_point(|&first| u32::from_le_bytes(first) <= doc);
        let block = end.checked_sub(1).ok_or_else(|| self.malformed())?;
        let decompress = |out: &mut Vec<u8>| self.decompress(block as u32, out);
        let first_doc = u32::from_le_bytes(first_docs[block]);
        cache.record(first_doc, doc, decompress, || self.malformed())
    }

    /// Replaces the contents of `out` with the records of one block.
    fn decompress(self, block: u32, out: &mut Vec<u8>) -> Result<()> {
        let bytes = self.bytes_of(block)?;
        let mut reader = Reader(&bytes);
        let dictionary = match reader.u32() {
            Some(0) => None,
            Some(distance) if distance <= block => Some(self.dictionary(block - distance)?),
            _ => return Err(self.malformed()),
        };
        let frame = reader.0;
        let plain_bytes = match zstd_safe::get_frame_content_size(frame) {
            Ok(Some(size)) if size <= MAX_PLAIN_BYTES => size as usize,
            _ => return Err(self.malformed()),
        };
        // The caller copies its record out of the block, which may take as much again.
        memory::require(2 * plain_bytes)?;
        out.clear();
        out.reserve_exact(plain_bytes);

        // A thread that is ending has no spare context, and keeps none.
        let spare = SPARE_CONTEXT.try_with(Cell::take).unwrap_or_default();
        let mut context = spare.or_else(DCtx::try_create).ok_or(Error::OutOfMemory)?;
        let outcome = match dictionary {
            Some(dictionary) => context.decompress_using_ddict(out, frame, &dictionary),
            None => context.decompress(out, frame),
        };
        let _ = SPARE_CONTEXT.try_with(|spare| spare.set(Some(context)));
        outcome.map(drop).map_err(|_| self.malformed())
    }

    /// The dictionary whose first copy is `block`.
    fn dictionary(self, block: u32) -> Result<Arc<DDict<'static>>> {
        let known = &self.dictionaries.0;
        let found = known.read().unwrap_or_else(PoisonError::into_inner);
        if let Some(dictionary) = found.get(&block) {
            return Ok(Arc::clone(dictionary));
        }
        drop(found);

        let mut bytes = self.bytes_of(block);
        for copy in 1..DICTIONARY_COPIES {
            bytes = bytes.or_else(|error| self.bytes_of(block + copy).map_err(|_| error));
        }
        let bytes = bytes?;
        // With the memory known to be there, a failure can only mean bad bytes.
        memory::require(2 * bytes.len())?;
        let dictionary = Arc::new(DDict::try_create(&bytes).ok_or_else(|| self.malformed())?);
        let mut known = known.write().unwrap_or_else(PoisonError::into_inner);
        Ok(Arc::clone(known.entry(block).or_insert(dictionary)))
    }
}
