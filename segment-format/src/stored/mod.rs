//! Stored fields: one record for each document, in key order, in LZ4 blocks.
//!
//! Key order lets a merge stream the records, however it numbers the documents. An index has an
//! entry for each block. A block is the byte [`LZ4`], its size before compression as a varint, and
//! the compressed records. Each record starts with its length.

mod reader;
mod writer;

pub use reader::StoredCache;
pub(crate) use reader::read_stored;
pub(crate) use writer::StoredWriter;

/// The first byte of a block, which names its compression.
const LZ4: u8 = 1;

/// Where a block is. As a little-endian number, an entry has the first rank in bits 31 to 0, the
/// length in bits 63 to 32, and the offset in bits 127 to 64.
#[derive(Clone, Copy)]
struct IndexEntry {
    first_rank: u32,
    len: u32,
    offset: u64,
}

impl IndexEntry {
    const BYTES: usize = 16;

    fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.first_rank.to_le_bytes());
        out.extend(self.len.to_le_bytes());
        out.extend(self.offset.to_le_bytes());
    }

    #[inline(always)]
    fn decode(bytes: &[u8; Self::BYTES]) -> Self {
        let fields = u128::from_le_bytes(*bytes);
        Self {
            first_rank: fields as u32,
            len: (fields >> 32) as u32,
            offset: (fields >> 64) as u64,
        }
    }
}
