//! Stores segments in the index's pages. The engine calls a stored segment an object.
//!
//! Each segment has a *map*: a chain that holds the segment's size and lists its blocks. The
//! segment's id consists of its pages' owner and the map's first block.
//!
//! Segments are read from shared buffers as needed, so a connection normally keeps no copy.

use std::io::{self, Write};
use std::ops::Range;
use std::rc::Rc;

use tillite::embed::{Bytes, Object, ObjectId, Storage};

use super::page::{PAYLOAD_BYTES, Page, PageId, new_owner};
use super::pages::{Chain, Pages, VerifiedSlot};
use crate::error::Result;
use crate::memory;
use crate::pg::buffers::NO_BLOCK;

/// A segment in pages or, during a build, in a temporary file.
pub type StoredSegment = Box<dyn Object>;

/// An id has the owner in its high 64 bits, and the block in its low 32 bits.
pub fn map_of(id: ObjectId) -> Chain {
    Chain {
        owner: (id.0 >> u64::BITS) as u64,
        block: id.0 as u32,
    }
}

fn id_of(map: Chain) -> ObjectId {
    ObjectId((u128::from(map.owner) << u64::BITS) | u128::from(map.block))
}

fn segment_name(pages: &Pages, map: Chain) -> String {
    format!(
        "the segment at block {} of the index {:?}",
        map.block,
        pages.relation.get().name()
    )
}

struct SegmentMap {
    size_bytes: u64,
    data_pages: Vec<DataPage>,
    /// The blocks that hold the map itself.
    map_blocks: Vec<u32>,
}

struct DataPage {
    block: u32,
    verified_slot: VerifiedSlot,
}

/// An index's pages, as the engine's storage.
pub struct SegmentStorage {
    pub pages: Rc<Pages>,
    /// A segment of up to this size is copied to memory when it is opened, so that it stays
    /// readable even if a merge frees its pages.
    pub preloaded_bytes: u64,
}

impl SegmentStorage {
    fn read_map(&self, map: Chain) -> Result<SegmentMap> {
        let malformed = || self.pages.damaged(map.block, "is not a segment's map");
        let chain = self.pages.read_chain(map)?;
        let (size, blocks) = chain.bytes.split_first_chunk().ok_or_else(malformed)?;
        let size_bytes = u64::from_le_bytes(*size);
        let (blocks, _) = blocks.as_chunks();
        if blocks.len() as u64 != size_bytes.div_ceil(PAYLOAD_BYTES as u64) {
            return Err(malformed());
        }
        let data_pages = blocks
            .iter()
            .map(|block| DataPage {
                block: u32::from_le_bytes(*block),
                verified_slot: VerifiedSlot::default(),
            })
            .collect();
        Ok(SegmentMap {
            size_bytes,
            data_pages,
            map_blocks: chain.blocks,
        })
    }

    /// Frees a segment's pages, and its map.
    pub fn remove(&self, id: ObjectId) -> Result<()> {
        let chain = map_of(id);
        let map = self.read_map(chain)?;
        let data_blocks = map.data_pages.iter().map(|page| page.block);
        let blocks = data_blocks.chain(map.map_blocks);
        self.pages.free(blocks, |page| page.owner == chain.owner);
        Ok(())
    }
}

impl Storage for SegmentStorage {
    type Object = StoredSegment;
    type Writer = SegmentWriter;

    fn create(&self) -> io::Result<(ObjectId, SegmentWriter)> {
        // The id includes the map's first block, so an empty map reserves that block now.
        let map = self.pages.write_chain(new_owner()?, &[], None);
        let writer = SegmentWriter {
            pages: Rc::clone(&self.pages),
            owner: map.owner,
            blocks: Vec::new(),
            pending: Vec::new(),
        };
        Ok((id_of(map), writer))
    }

    fn finish(&self, id: ObjectId, mut writer: SegmentWriter) -> io::Result<()> {
        let size_bytes = (writer.blocks.len() * PAYLOAD_BYTES + writer.pending.len()) as u64;
        if !writer.pending.is_empty() {
            writer.write_page();
        }
        let mut map = size_bytes.to_le_bytes().to_vec();
        map.extend(writer.blocks.iter().flat_map(|block| block.to_le_bytes()));
        self.pages
            .write_chain(writer.owner, &map, Some(map_of(id).block));
        Ok(())
    }

    fn open(&self, id: ObjectId) -> io::Result<StoredSegment> {
        let map = self.read_map(map_of(id))?;
        let mut segment = PagedSegment {
            pages: Rc::clone(&self.pages),
            map: map_of(id),
            size_bytes: map.size_bytes,
            data_pages: map.data_pages,
            preloaded: None,
        };
        if segment.size_bytes <= self.preloaded_bytes {
            segment.preloaded = Some(segment.copy(0..segment.size_bytes)?);
        }
        Ok(Box::new(segment))
    }

    fn name(&self, id: ObjectId) -> String {
        segment_name(&self.pages, map_of(id))
    }
}

pub struct SegmentWriter {
    pages: Rc<Pages>,
    owner: u64,
    blocks: Vec<u32>,
    /// The bytes that do not fill a page yet.
    pending: Vec<u8>,
}

impl SegmentWriter {
    fn write_page(&mut self) {
        let page = Page {
            id: PageId {
                owner: self.owner,
                number: self.blocks.len() as u64,
            },
            next: NO_BLOCK,
            payload: &self.pending,
        };
        self.blocks.push(self.pages.write_new(page));
        self.pending.clear();
    }
}

impl Write for SegmentWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = bytes.len().min(PAYLOAD_BYTES - self.pending.len());
        self.pending.extend_from_slice(&bytes[..len]);
        if self.pending.len() == PAYLOAD_BYTES {
            self.write_page();
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct PagedSegment {
    pages: Rc<Pages>,
    map: Chain,
    size_bytes: u64,
    data_pages: Vec<DataPage>,
    /// All of the segment's bytes. See [`SegmentStorage::preloaded_bytes`].
    preloaded: Option<Vec<u8>>,
}

impl PagedSegment {
    /// Copies `range` out of the pages. The result is short if the range runs past the end.
    fn copy(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        let mut offset = range.start as usize;
        let end = range.end.min(self.size_bytes) as usize;
        let total_bytes = end.saturating_sub(offset);
        memory::require(total_bytes)?;
        let mut bytes = Vec::with_capacity(total_bytes);
        while offset < end {
            let number = offset / PAYLOAD_BYTES;
            let offset_in_page = offset % PAYLOAD_BYTES;
            let len = (end - offset).min(PAYLOAD_BYTES - offset_in_page);
            let page = &self.data_pages[number];
            let id = PageId {
                owner: self.map.owner,
                number: number as u64,
            };
            let part = offset_in_page..offset_in_page + len;
            self.pages
                .read(page.block, id, part, &page.verified_slot, &mut bytes)?;
            offset += len;
        }
        Ok(bytes)
    }
}

impl Object for PagedSegment {
    fn name(&self) -> String {
        segment_name(&self.pages, self.map)
    }

    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        match &self.preloaded {
            Some(bytes) => bytes.read(range),
            None => self.copy(range).map(Bytes::from),
        }
    }
}
