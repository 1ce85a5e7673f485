//! The `_data` table, which stores segments in chunks. The engine calls a stored segment an object.
//!
//! The low 31 bits of an object's id are its *slot*, and the other bits are random. A chunk's rowid
//! is the slot followed by the chunk's 32-bit number. Chunk 0 holds the object's size.
//!
//! A chunk's checksum covers the whole id. Slots are reused after a rollback, and the engine checks
//! a page only the first time that it reads the page, so it would not notice another object's
//! bytes.

use std::io::{self, Write};
use std::ops::{Range, RangeInclusive};
use std::rc::Rc;
use std::sync::Arc;

use tillite::embed::{Bytes, Object, ObjectId, Storage};

use super::cache::ChunkRange;
use super::checksum::{CHECKSUM_BYTES, checksum};
use super::random::random;
use super::{Rows, Shadow, Sql};
use crate::error::{Error, Result};
use crate::sqlite::Parameter::{Blob, Integer};

const CHUNK_BYTES: usize = 16 << 10;
const SLOT_BITS: u32 = 31;
const CHUNK_NUMBER_BITS: u32 = 32;
/// The chunk that holds the object's size. The object's bytes start in the next chunk.
const SIZE_CHUNK: u32 = 0;
/// A read allocates room for at most this many chunks up front. Further growth can fail cleanly.
const MAX_PREALLOCATED_CHUNKS: usize = 1024;

fn rowid(id: ObjectId, chunk: u32) -> i64 {
    let slot = (id.0 % (1 << SLOT_BITS)) as i64;
    (slot << CHUNK_NUMBER_BITS) | i64::from(chunk)
}

/// The number of the chunk that holds the object's byte at `offset`.
fn chunk_of(offset: u64) -> u32 {
    (offset / CHUNK_BYTES as u64) as u32 + 1
}

fn chunk_checksum(id: ObjectId, chunk: u32, bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let location = [&id.0.to_le_bytes()[..], &chunk.to_le_bytes()].concat();
    checksum(&location, bytes)
}

/// The bytes in the current row of `_data`, or `None` if the row is not this chunk, intact.
fn verified_chunk(row: &Rows, id: ObjectId, chunk: u32) -> Option<&[u8]> {
    let (stored_checksum, bytes) = row.get(1).blob().split_first_chunk()?;
    (*stored_checksum == chunk_checksum(id, chunk, bytes)).then_some(bytes)
}

impl Shadow {
    fn write_chunk(self: &Rc<Self>, id: ObjectId, chunk: u32, bytes: &[u8]) -> Result<()> {
        let stored = [&chunk_checksum(id, chunk, bytes), bytes].concat();
        self.execute(Sql::WriteChunk, [Integer(rowid(id, chunk)), Blob(&stored)])
    }

    /// Reads and verifies the chunks, and concatenates their bytes.
    fn read_chunks(self: &Rc<Self>, range: ChunkRange) -> Result<Vec<u8>> {
        let ChunkRange { id, first, last } = range;
        let mut rows = self.query(
            Sql::ReadChunks,
            [Integer(rowid(id, first)), Integer(rowid(id, last))],
        )?;
        let chunk_count = (last - first) as usize + 1;
        let mut joined = Vec::with_capacity(chunk_count.min(MAX_PREALLOCATED_CHUNKS) * CHUNK_BYTES);
        for chunk in first..=last {
            let damaged = || {
                let rowid = rowid(id, chunk);
                self.damaged("data", format_args!("row {rowid} is missing or wrong"))
            };
            let has_row = rows.advance()?;
            if !has_row {
                return Err(damaged());
            }
            let bytes = verified_chunk(&rows, id, chunk).ok_or_else(damaged)?;
            joined
                .try_reserve(bytes.len())
                .map_err(|_| Error::out_of_memory())?;
            joined.extend_from_slice(bytes);
        }
        Ok(joined)
    }

    fn object_size_bytes(self: &Rc<Self>, id: ObjectId) -> Result<u64> {
        let damaged = || {
            let rowid = rowid(id, SIZE_CHUNK);
            self.damaged("data", format_args!("row {rowid} has no size"))
        };
        let bytes = self.read_chunks(ChunkRange {
            id,
            first: SIZE_CHUNK,
            last: SIZE_CHUNK,
        })?;
        let size_bytes = u64::from_le_bytes(bytes.try_into().map_err(|_| damaged())?);
        // Every chunk's number must fit in 32 bits.
        if size_bytes / CHUNK_BYTES as u64 >= u32::MAX.into() {
            return Err(damaged());
        }
        Ok(size_bytes)
    }

    fn read_object(self: &Rc<Self>, id: ObjectId) -> Result<Vec<u8>> {
        let last_offset = self.object_size_bytes(id)?.saturating_sub(1);
        self.read_chunks(ChunkRange {
            id,
            first: chunk_of(0),
            last: chunk_of(last_offset),
        })
    }

    pub fn clear_chunk_cache(&self) {
        self.chunk_cache.take();
    }

    /// Whether `_data` has a chunk that belongs to none of `objects`.
    pub fn has_other_objects(
        self: &Rc<Self>,
        objects: impl Iterator<Item = ObjectId>,
    ) -> Result<bool> {
        for gap in rowid_gaps(objects) {
            let row = self.first_row(Sql::ReadChunks, [*gap.start(), *gap.end()].map(Integer))?;
            if row.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Deletes the chunks that belong to none of `objects`. A pinned segment is copied to memory
    /// before its chunks are deleted.
    pub fn drop_other_objects(
        self: &Rc<Self>,
        objects: impl Iterator<Item = ObjectId>,
    ) -> Result<()> {
        let kept = Vec::from_iter(objects);
        self.connection
            .pins
            .copy_to_memory(&self.definition, &kept, |id| self.read_object(id))?;
        for gap in rowid_gaps(kept.into_iter()) {
            self.execute(Sql::DropChunks, [*gap.start(), *gap.end()].map(Integer))?;
        }
        Ok(())
    }
}

/// The ranges of rowids that belong to none of `objects`.
fn rowid_gaps(objects: impl Iterator<Item = ObjectId>) -> Vec<RangeInclusive<i64>> {
    let mut objects = Vec::from_iter(objects);
    objects.sort_by_key(|&id| rowid(id, SIZE_CHUNK));
    let mut gaps = Vec::new();
    let mut gap_start = i64::MIN;
    for id in objects {
        let object_start = rowid(id, SIZE_CHUNK);
        if gap_start < object_start {
            gaps.push(gap_start..=object_start - 1);
        }
        gap_start = rowid(id, u32::MAX).saturating_add(1);
    }
    gaps.push(gap_start..=i64::MAX);
    gaps
}

/// The `_data` table, as the engine's storage.
pub(crate) struct SegmentStorage {
    shadow: Rc<Shadow>,
}

impl SegmentStorage {
    pub fn new(shadow: &Rc<Shadow>) -> Self {
        Self {
            shadow: Rc::clone(shadow),
        }
    }

    /// A random id in the slot that follows the last slot in use.
    fn new_id(&self) -> Result<ObjectId> {
        let last_row = self.shadow.first_row(Sql::LastChunk, [])?;
        let last = last_row.map_or(0, |row| row.id());
        let slot = (last.max(0) >> CHUNK_NUMBER_BITS) + 1;
        if slot >= 1 << SLOT_BITS {
            let cause = format!("row {last} is out of range");
            return Err(self.shadow.damaged("data", cause));
        }
        let random_bits = (u128::from(random()) << u64::BITS) | u128::from(random());
        Ok(ObjectId((random_bits << SLOT_BITS) | slot as u128))
    }
}

impl Storage for SegmentStorage {
    type Object = StoredSegment;
    type Writer = SegmentWriter;

    fn create(&self) -> io::Result<(ObjectId, SegmentWriter)> {
        let id = self.new_id()?;
        // An empty size chunk reserves the slot until the size is known.
        self.shadow.write_chunk(id, SIZE_CHUNK, &[])?;
        let writer = SegmentWriter {
            shadow: Rc::clone(&self.shadow),
            id,
            full_chunks: 0,
            pending: Vec::new(),
        };
        Ok((id, writer))
    }

    fn finish(&self, id: ObjectId, writer: SegmentWriter) -> io::Result<()> {
        if !writer.pending.is_empty() {
            self.shadow
                .write_chunk(id, writer.full_chunks + 1, &writer.pending)?;
        }
        let size_bytes =
            u64::from(writer.full_chunks) * CHUNK_BYTES as u64 + writer.pending.len() as u64;
        self.shadow
            .write_chunk(id, SIZE_CHUNK, &size_bytes.to_le_bytes())?;
        Ok(())
    }

    fn open(&self, id: ObjectId) -> io::Result<StoredSegment> {
        let size_bytes = self.shadow.object_size_bytes(id)?;
        Ok(StoredSegment {
            shadow: Rc::clone(&self.shadow),
            id,
            size_bytes,
        })
    }

    fn name(&self, id: ObjectId) -> String {
        format!(
            "the segment at row {} of {}_data",
            rowid(id, SIZE_CHUNK),
            self.shadow.definition.name
        )
    }
}

pub(crate) struct SegmentWriter {
    shadow: Rc<Shadow>,
    id: ObjectId,
    /// How many chunks have been written, not counting the size chunk.
    full_chunks: u32,
    /// The bytes that do not fill a chunk yet.
    pending: Vec<u8>,
}

impl Write for SegmentWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = bytes.len().min(CHUNK_BYTES - self.pending.len());
        self.pending.extend_from_slice(&bytes[..len]);
        if self.pending.len() == CHUNK_BYTES {
            self.full_chunks += 1;
            self.shadow
                .write_chunk(self.id, self.full_chunks, &self.pending)?;
            self.pending.clear();
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) struct StoredSegment {
    shadow: Rc<Shadow>,
    id: ObjectId,
    size_bytes: u64,
}

impl Object for StoredSegment {
    fn name(&self) -> String {
        SegmentStorage::new(&self.shadow).name(self.id)
    }

    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        if range.is_empty() {
            return Ok(Bytes::default());
        }
        let shadow = &self.shadow;
        shadow.progress.tick()?;
        let chunks = ChunkRange {
            id: self.id,
            first: chunk_of(range.start),
            last: chunk_of(range.end - 1),
        };
        let offset_in_chunk = range.start as usize % CHUNK_BYTES;

        // `start` is where the range begins in `bytes`.
        let cached = shadow.chunk_cache.borrow_mut().get(chunks);
        let (bytes, start) = if let Some(bytes) = cached {
            (bytes, offset_in_chunk)
        } else if let Some(whole_segment) = shadow.connection.pins.copy_of(self.id) {
            (whole_segment, range.start as usize)
        } else {
            let bytes = Arc::new(shadow.read_chunks(chunks)?);
            shadow.chunk_cache.borrow_mut().put(chunks, &bytes);
            (bytes, offset_in_chunk)
        };
        let end = start + (range.end - range.start) as usize;
        if end > bytes.len() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(Bytes::from(bytes).slice(start..end))
    }
}
