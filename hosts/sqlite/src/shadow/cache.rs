//! The chunks of segments that were read lately.

use std::sync::Arc;

use foldhash::HashMap;
use tillite::embed::ObjectId;

/// For each of the cache's two generations.
const CACHED_BYTES: usize = 8 << 20;

/// An object, and the first and last of some chunks of it.
pub(super) type Stretch = (ObjectId, u32, u32);

/// A stretch that is not used for a generation goes.
#[derive(Default)]
pub(super) struct ChunkCache {
    young: HashMap<Stretch, Arc<Vec<u8>>>,
    old: HashMap<Stretch, Arc<Vec<u8>>>,
    young_bytes: usize,
}

impl ChunkCache {
    pub fn get(&mut self, stretch: Stretch) -> Option<Arc<Vec<u8>>> {
        let young = self.young.get(&stretch).cloned();
        young.or_else(|| {
            self.old
                .remove(&stretch)
                .inspect(|bytes| self.put(stretch, bytes))
        })
    }

    pub fn put(&mut self, stretch: Stretch, bytes: &Arc<Vec<u8>>) {
        if self.young_bytes + bytes.len() > CACHED_BYTES {
            (self.old, self.young_bytes) = (std::mem::take(&mut self.young), 0);
        }
        self.young_bytes += bytes.len();
        self.young.insert(stretch, Arc::clone(bytes));
    }
}
