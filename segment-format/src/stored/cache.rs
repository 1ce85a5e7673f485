//! Keeps the block that was last decompressed, and finds records in it.

use crate::varint::Reader;
use crate::{Error, Result};

/// The block of one segment that was last decompressed. With it, reading the records in their order
/// decompresses each block once.
#[derive(Debug, Default)]
pub struct StoredCache {
    /// Records, each after its length.
    block: Vec<u8>,
    /// The number of the block's first record, if the block is whole.
    first_record: Option<u32>,
    /// The record after the one that was last read, and where it starts.
    next_record: u32,
    next_offset: usize,
}

impl StoredCache {
    /// Record number `wanted`, of the block that starts with number `first_record`. `decompress`
    /// replaces a vector's contents with that block.
    pub(super) fn record(
        &mut self,
        first_record: u32,
        wanted: u32,
        decompress: impl FnOnce(&mut Vec<u8>) -> Result<()>,
        malformed: impl Fn() -> Box<Error>,
    ) -> Result<&[u8]> {
        let is_cached = self.first_record == Some(first_record);
        if !is_cached || wanted < self.next_record {
            self.next_record = first_record;
            self.next_offset = 0;
        }
        if !is_cached {
            self.first_record = None;
            decompress(&mut self.block)?;
            self.first_record = Some(first_record);
        }
        let mut records = Reader(&self.block[self.next_offset..]);
        for _ in self.next_record..wanted {
            records.bytes().ok_or_else(&malformed)?;
        }
        let record = records.bytes().ok_or_else(&malformed)?;
        self.next_record = wanted.saturating_add(1);
        self.next_offset = self.block.len() - records.0.len();
        Ok(record)
    }
}
