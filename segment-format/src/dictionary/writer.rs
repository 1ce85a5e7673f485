//! Writes a dictionary, block by block, between whatever else is being written.

use std::io::Write;

use super::layout::{
    BLOCK_LEN, BlockAddress, LENGTH_BITS, LONG_LENGTH, is_inline, prefix, shared_len,
};
use crate::codecs::PARTITION_LEN;
use crate::pages::{Extent, PageWriter};
use crate::postings::ListSize;
use crate::{Codec, Result, varint};

#[derive(Default)]
pub(crate) struct DictionaryWriter {
    block: Vec<u8>,
    /// The size of this block's lists that are not inline.
    outside_bytes: u64,
    previous: Vec<u8>,
    prefixes: Vec<u8>,
    addresses: Vec<u8>,
    /// The number of strings so far.
    pub len: u64,
    /// The size of the blocks so far.
    pub blocks_bytes: u64,
    /// How much of that size is inline lists.
    pub inline_bytes: u64,
}

impl DictionaryWriter {
    /// Adds a string without a list.
    pub fn push_key(&mut self, key: &[u8], out: &mut PageWriter<impl Write>) -> Result<()> {
        self.put_string(key);
        self.end_entry(out)
    }

    /// Adds a term. `unwritten` has the bytes of its posting list that are not yet in `out`.
    pub fn push_term(
        &mut self,
        term: &[u8],
        size: ListSize,
        unwritten: &[u8],
        out: &mut PageWriter<impl Write>,
    ) -> Result<()> {
        self.put_string(term);
        let has_single_doc = size.doc_count == 1;
        let size_and_flag = size.total_bytes << 1 | u64::from(has_single_doc);
        varint::put(&mut self.block, size_and_flag);
        if !has_single_doc {
            let docs_and_codec = u64::from(size.doc_count) << Codec::BITS | size.codec as u64;
            varint::put(&mut self.block, docs_and_codec);
        }
        if size.doc_count > PARTITION_LEN {
            varint::put(&mut self.block, size.positions_bytes);
        }
        if is_inline(size) {
            self.block.extend_from_slice(unwritten);
            self.inline_bytes += size.total_bytes;
        } else {
            out.write(unwritten)?;
            self.outside_bytes += size.total_bytes;
        }
        self.end_entry(out)
    }

    fn put_string(&mut self, string: &[u8]) {
        if self.block.is_empty() {
            self.previous.clear();
            self.prefixes.extend(prefix(string).to_le_bytes());
        }
        let shared = shared_len(&self.previous, string);
        let suffix_len = string.len() - shared;
        let lengths = shared.min(LONG_LENGTH) << LENGTH_BITS | suffix_len.min(LONG_LENGTH);
        self.block.push(lengths as u8);
        for len in [shared, suffix_len] {
            if len >= LONG_LENGTH {
                varint::put(&mut self.block, (len - LONG_LENGTH) as u64);
            }
        }
        self.block.extend_from_slice(&string[shared..]);
        self.previous.truncate(shared);
        self.previous.extend_from_slice(&string[shared..]);
    }

    fn end_entry(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        self.len += 1;
        if self.len.is_multiple_of(BLOCK_LEN.into()) {
            self.end_block(out)?;
        }
        Ok(())
    }

    fn end_block(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        let mut header = Vec::new();
        varint::put(&mut header, self.outside_bytes);
        self.outside_bytes = 0;
        let offset = out.write(&header)?.offset;
        out.write(&self.block)?;
        let len = out.offset() - offset;
        let address = BlockAddress::new(Extent { offset, len });
        self.addresses.extend(address.0.to_le_bytes());
        self.blocks_bytes += len;
        self.block.clear();
        Ok(())
    }

    /// Writes the index, and returns its extent.
    pub fn finish(&mut self, out: &mut PageWriter<impl Write>) -> Result<Extent> {
        self.end_block(out)?;
        self.prefixes.append(&mut self.addresses);
        out.write(&self.prefixes)
    }
}
