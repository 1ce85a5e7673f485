//! A cache of recently read chunks of segments.
//!
//! It approximates LRU with two generations. When the young generation is full, it becomes the old
//! generation, and the previous old generation is dropped. A hit in the old generation moves the
//! entry to the young generation.

use std::sync::Arc;

use foldhash::HashMap;
use tillite::embed::ObjectId;

const GENERATION_BYTES: usize = 8 << 20;

/// Consecutive chunks of one segment. Both ends are included.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ChunkRange {
    pub id: ObjectId,
    pub first: u32,
    pub last: u32,
}

#[derive(Default)]
pub(super) struct ChunkCache {
    young: HashMap<ChunkRange, Arc<Vec<u8>>>,
    old: HashMap<ChunkRange, Arc<Vec<u8>>>,
    young_bytes: usize,
}

impl ChunkCache {
    pub fn get(&mut self, range: ChunkRange) -> Option<Arc<Vec<u8>>> {
        if let Some(bytes) = self.young.get(&range) {
            return Some(Arc::clone(bytes));
        }
        let bytes = self.old.remove(&range)?;
        self.put(range, &bytes);
        Some(bytes)
    }

    pub fn put(&mut self, range: ChunkRange, bytes: &Arc<Vec<u8>>) {
        if self.young_bytes + bytes.len() > GENERATION_BYTES {
            self.old = std::mem::take(&mut self.young);
            self.young_bytes = 0;
        }
        self.young_bytes += bytes.len();
        self.young.insert(range, Arc::clone(bytes));
    }
}
