//! The `_data` table: segments, in chunks.
//!
//! The low 31 bits of an object's id are its *slot*, and the rest is random. A chunk's rowid is the
//! slot and then 32 bits of the chunk's number. Chunk 0 holds the object's size. Checksums take in
//! the whole id, because slots come again after a rollback, and because the engine checks a page
//! only the first time that it reads it.

use std::io::{self, Write};
use std::ops::{Range, RangeInclusive};
use std::rc::Rc;
use std::sync::Arc;

use tillite::embed::{Bytes, Object, ObjectId, Storage};

use super::cache::Stretch;
use super::stamps::{checksum, random};
use super::{Shadow, Sql};
use crate::error::{Error, Result};
use crate::sqlite::Parameter::{Blob, Integer};

const CHUNK_BYTES: usize = 16 << 10;
const SLOT_BITS: u32 = 31;

fn rowid(id: ObjectId, chunk: u32) -> i64 {
    ((id.0 % (1 << SLOT_BITS)) as i64) << 32 | i64::from(chunk)
}

fn chunk_of(offset: u64) -> u32 {
    (offset / CHUNK_BYTES as u64) as u32 + 1
}

fn chunk_checksum(id: ObjectId, chunk: u32, bytes: &[u8]) -> [u8; 4] {
    checksum(
        &[&id.0.to_le_bytes()[..], &chunk.to_le_bytes()].concat(),
        bytes,
    )
}

impl Shadow {
    fn write_chunk(self: &Rc<Self>, id: ObjectId, chunk: u32, bytes: &[u8]) -> Result<()> {
        let stored = [&chunk_checksum(id, chunk, bytes), bytes].concat();
        self.execute(Sql::WriteChunk, [Integer(rowid(id, chunk)), Blob(&stored)])
    }

    fn read_chunks(self: &Rc<Self>, (id, first, last): Stretch) -> Result<Vec<u8>> {
        let mut rows = self.query(
            Sql::ReadChunks,
            [Integer(rowid(id, first)), Integer(rowid(id, last))],
        )?;
        let mut joined = Vec::with_capacity(((last - first) as usize + 1).min(1024) * CHUNK_BYTES);
        for chunk in first..=last {
            let stored = rows
                .advance()?
                .then(|| rows.get(1).blob().split_first_chunk())
                .flatten();
            let (_, bytes) = (stored
                .filter(|&(sum, bytes)| *sum == chunk_checksum(id, chunk, bytes)))
            .ok_or_else(|| {
                self.damaged(
                    "data",
                    format_args!("row {} is missing or wrong", rowid(id, chunk)),
                )
            })?;
            joined
                .try_reserve(bytes.len())
                .map_err(|_| Error::out_of_memory())?;
            joined.extend_from_slice(bytes);
        }
        Ok(joined)
    }

    fn object_size_bytes(self: &Rc<Self>, id: ObjectId) -> Result<u64> {
        let size = self
            .read_chunks((id, 0, 0))?
            .try_into()
            .ok()
            .map(u64::from_le_bytes);
        let size = size.filter(|&size| size / (CHUNK_BYTES as u64) < u32::MAX.into());
        size.ok_or_else(|| self.damaged("data", format_args!("row {} has no size", rowid(id, 0))))
    }

    pub(super) fn read_object(self: &Rc<Self>, id: ObjectId) -> Result<Vec<u8>> {
        let last_offset = self.object_size_bytes(id)?.saturating_sub(1);
        self.read_chunks((id, chunk_of(0), chunk_of(last_offset)))
    }

    pub fn forget_chunks(&self) {
        self.chunks.take();
    }

    /// Whether there is any object but these.
    pub fn has_other_objects(
        self: &Rc<Self>,
        objects: impl Iterator<Item = ObjectId>,
    ) -> Result<bool> {
        let has_rows = |gap: RangeInclusive<i64>| {
            self.first(Sql::ReadChunks, [*gap.start(), *gap.end()].map(Integer))
        };
        gaps(objects)
            .into_iter()
            .try_fold(false, |found, gap| Ok(found || has_rows(gap)?.is_some()))
    }

    pub fn drop_other_objects(
        self: &Rc<Self>,
        objects: impl Iterator<Item = ObjectId>,
    ) -> Result<()> {
        let kept = Vec::from_iter(objects);
        self.connection
            .pins
            .copy_to_memory(&self.definition, &kept, |id| self.read_object(id))?;
        gaps(kept.into_iter()).iter().try_for_each(|gap| {
            self.execute(Sql::DropChunks, [*gap.start(), *gap.end()].map(Integer))
        })
    }
}

/// The rowids that belong to none of `objects`.
fn gaps(objects: impl Iterator<Item = ObjectId>) -> Vec<RangeInclusive<i64>> {
    let (mut objects, mut start) = (Vec::from_iter(objects), i64::MIN);
    objects.sort_by_key(|&id| rowid(id, 0));
    let before = |id| {
        std::mem::replace(&mut start, rowid(id, u32::MAX).saturating_add(1))..=rowid(id, 0) - 1
    };
    let mut gaps: Vec<_> = objects
        .into_iter()
        .map(before)
        .filter(|gap| !gap.is_empty())
        .collect();
    gaps.push(start..=i64::MAX);
    gaps
}

pub(crate) struct Objects(pub Rc<Shadow>);

impl Storage for Objects {
    type Object = Stored;
    type Writer = Unfinished;

    fn create(&self) -> io::Result<(ObjectId, Unfinished)> {
        let last = self
            .0
            .first(Sql::LastChunk, [])?
            .map_or(0, |row| row.get(0).to_integer());
        let slot = (last.max(0) >> 32) + 1;
        if slot >> SLOT_BITS != 0 {
            return Err(self
                .0
                .damaged("data", format_args!("row {last} is out of range"))
                .into());
        }
        let id = ObjectId(
            (u128::from(random()) << 64 | u128::from(random())) << SLOT_BITS | slot as u128,
        );
        self.0.write_chunk(id, 0, &[])?;
        Ok((
            id,
            Unfinished {
                shadow: Rc::clone(&self.0),
                id,
                chunks: 0,
                pending: Vec::new(),
            },
        ))
    }

    fn finish(
        &self,
        id: ObjectId,
        Unfinished {
            chunks, pending, ..
        }: Unfinished,
    ) -> io::Result<()> {
        if !pending.is_empty() {
            self.0.write_chunk(id, chunks + 1, &pending)?;
        }
        let size_bytes = u64::from(chunks) * CHUNK_BYTES as u64 + pending.len() as u64;
        Ok(self.0.write_chunk(id, 0, &size_bytes.to_le_bytes())?)
    }

    fn open(&self, id: ObjectId) -> io::Result<Stored> {
        let size_bytes = self.0.object_size_bytes(id)?;
        Ok(Stored {
            shadow: Rc::clone(&self.0),
            id,
            size_bytes,
        })
    }

    fn name(&self, id: ObjectId) -> String {
        format!(
            "the segment at row {} of {}_data",
            rowid(id, 0),
            self.0.definition.name
        )
    }
}

pub(crate) struct Unfinished {
    shadow: Rc<Shadow>,
    id: ObjectId,
    chunks: u32,
    pending: Vec<u8>,
}

impl Write for Unfinished {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = bytes.len().min(CHUNK_BYTES - self.pending.len());
        self.pending.extend_from_slice(&bytes[..len]);
        if self.pending.len() == CHUNK_BYTES {
            self.chunks += 1;
            self.shadow
                .write_chunk(self.id, self.chunks, &self.pending)?;
            self.pending.clear();
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) struct Stored {
    shadow: Rc<Shadow>,
    id: ObjectId,
    size_bytes: u64,
}

impl Object for Stored {
    fn name(&self) -> String {
        Objects(Rc::clone(&self.shadow)).name(self.id)
    }

    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        if range.is_empty() {
            return Ok(Bytes::default());
        }
        self.shadow.progress.tick()?;
        let stretch = (self.id, chunk_of(range.start), chunk_of(range.end - 1));
        let cached = self.shadow.chunks.borrow_mut().get(stretch);
        let mut start = range.start as usize % CHUNK_BYTES;
        let bytes = if let Some(chunks) = cached {
            chunks
        } else if let Some(object) = self.shadow.connection.pins.copy_of(self.id) {
            start = range.start as usize;
            object
        } else {
            let chunks = Arc::new(self.shadow.read_chunks(stretch)?);
            self.shadow.chunks.borrow_mut().put(stretch, &chunks);
            chunks
        };
        let wanted = start..start + (range.end - range.start) as usize;
        match wanted.end <= bytes.len() {
            true => Ok(Bytes::from(bytes).slice(wanted)),
            false => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}
