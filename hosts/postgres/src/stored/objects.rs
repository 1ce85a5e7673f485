//! Segments in pages. One's id is its pages' owner and the start of its *map*, a chain with its
//! size and its blocks.
//!
//! They are read from shared buffers as they are needed, so a connection keeps no copy.

use std::cell::Cell;
use std::io::{self, Write};
use std::ops::Range;
use std::rc::Rc;

use tillite::embed::{Bytes, Object, ObjectId, Storage};

use super::page::{Chain, PAYLOAD_BYTES, Page, Pages, new_owner, take};
use crate::error::Result;
use crate::memory;
use crate::pg::buffers::NO_BLOCK;

/// A segment in pages, or during a build one in a temporary file.
pub type Stored = Box<dyn Object>;

pub fn map_of(id: ObjectId) -> Chain {
    Chain {
        owner: (id.0 >> 64) as u64,
        block: id.0 as u32,
    }
}

pub struct Objects {
    pub pages: Rc<Pages>,
    /// Segments of up to this size are read whole when they are opened, so that no merge can take
    /// them away.
    pub preloaded_bytes: u64,
}

pub struct Unfinished {
    pages: Rc<Pages>,
    owner: u64,
    blocks: Vec<u32>,
    pending: Vec<u8>,
}

struct Paged {
    pages: Rc<Pages>,
    map: Chain,
    size_bytes: u64,
    /// Each with the slot in which it was last checked.
    blocks: Vec<(u32, Cell<i32>)>,
    whole: Option<Vec<u8>>,
}

impl Objects {
    fn paged(&self, id: ObjectId) -> Result<(Paged, Vec<u32>)> {
        let (map, (bytes, own_blocks)) = (map_of(id), self.pages.read_chain(map_of(id))?);
        let mut rest = &bytes[..];
        let size_bytes = take(&mut rest).map_or(u64::MAX, u64::from_le_bytes);
        let blocks: Vec<_> = rest
            .as_chunks()
            .0
            .iter()
            .map(|block| (u32::from_le_bytes(*block), Cell::default()))
            .collect();
        match blocks.len() as u64 == size_bytes.div_ceil(PAYLOAD_BYTES as u64) {
            true => Ok((
                Paged {
                    pages: Rc::clone(&self.pages),
                    map,
                    size_bytes,
                    blocks,
                    whole: None,
                },
                own_blocks,
            )),
            false => Err(self.pages.damaged(map.block, "is not a segment's map")),
        }
    }

    pub fn remove(&self, id: ObjectId) -> Result<()> {
        let (Paged { map, blocks, .. }, own_blocks) = self.paged(id)?;
        self.pages.free(
            blocks.into_iter().map(|(block, _)| block).chain(own_blocks),
            |page| page.owner == map.owner,
        );
        Ok(())
    }
}

fn name(pages: &Pages, map: Chain) -> String {
    format!(
        "the segment at block {} of the index {:?}",
        map.block,
        pages.relation.get().name()
    )
}

impl Storage for Objects {
    type Object = Stored;
    type Writer = Unfinished;

    fn create(&self) -> io::Result<(ObjectId, Unfinished)> {
        let Chain { owner, block } = self.pages.write_chain(new_owner()?, &[], None);
        let writer = Unfinished {
            pages: Rc::clone(&self.pages),
            owner,
            blocks: Vec::new(),
            pending: Vec::new(),
        };
        Ok((
            ObjectId(u128::from(owner) << 64 | u128::from(block)),
            writer,
        ))
    }

    fn finish(&self, id: ObjectId, mut writer: Unfinished) -> io::Result<()> {
        let size_bytes = (writer.blocks.len() * PAYLOAD_BYTES + writer.pending.len()) as u64;
        if !writer.pending.is_empty() {
            writer.write_page();
        }
        let map = size_bytes
            .to_le_bytes()
            .into_iter()
            .chain(writer.blocks.iter().flat_map(|block| block.to_le_bytes()));
        self.pages
            .write_chain(writer.owner, &Vec::from_iter(map), Some(map_of(id).block));
        Ok(())
    }

    fn open(&self, id: ObjectId) -> io::Result<Stored> {
        let (mut paged, _) = self.paged(id)?;
        paged.whole = (paged.size_bytes <= self.preloaded_bytes)
            .then(|| paged.copy(0..paged.size_bytes))
            .transpose()?;
        Ok(Box::new(paged))
    }

    fn name(&self, id: ObjectId) -> String {
        name(&self.pages, map_of(id))
    }
}

impl Unfinished {
    fn write_page(&mut self) {
        let page = Page {
            owner: self.owner,
            number: self.blocks.len() as u64,
            next: NO_BLOCK,
            payload: &self.pending,
        };
        self.blocks.push(self.pages.write(None, page));
        self.pending.clear();
    }
}

impl Write for Unfinished {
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

impl Paged {
    fn copy(&self, Range { start, end }: Range<u64>) -> io::Result<Vec<u8>> {
        let (mut at, end) = (start as usize, end.min(self.size_bytes) as usize);
        memory::require(end.saturating_sub(at))?;
        let mut bytes = Vec::with_capacity(end.saturating_sub(at));
        while at < end {
            let (number, first) = (at / PAYLOAD_BYTES, at % PAYLOAD_BYTES);
            let len = (end - at).min(PAYLOAD_BYTES - first);
            let (block, checked_in) = &self.blocks[number];
            self.pages.read(
                *block,
                (self.map.owner, number as u64),
                first..first + len,
                checked_in,
                &mut bytes,
            )?;
            at += len;
        }
        Ok(bytes)
    }
}

impl Object for Paged {
    fn name(&self) -> String {
        name(&self.pages, self.map)
    }

    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        match &self.whole {
            Some(whole) => whole.read(range),
            None => self.copy(range).map(Bytes::from),
        }
    }
}
