//! Writes a dictionary, block by block, between whatever else is being written.

use std::io::Write;

use super::{BLOCK_LEN, INLINE_BYTES, LENGTH_BITS, LONG_LENGTH, prefix, shared_len};
use crate::pages::{Extent, PageWriter};
use crate::postings::{ListSize, PARTITION_LEN};
use crate::{Codec, Result, varint};

#[derive(Default)]
pub(crate) struct DictionaryWriter {
    block: Vec<u8>,
    /// The size of this block's lists that are not inline.
    outside_bytes: u64,
    previous: Vec<u8>,
    prefixes: Vec<u8>,
    places: Vec<u8>,
    pub len: u64,
    pub blocks_bytes: u64,
    pub inline_bytes: u64,
}

impl DictionaryWriter {
    /// Adds a string without a list.
    pub fn push_key(&mut self, key: &[u8], out: &mut PageWriter<impl Write>) -> Result<()> {
        self.put_string(key);
        self.end_entry(out)
    }

    /// Adds a term. `unwritten` is the part of its list that is not yet in `out`.
    pub fn push_term(
        &mut self,
        term: &[u8],
        size: ListSize,
        unwritten: &[u8],
        out: &mut PageWriter<impl Write>,
    ) -> Result<()> {
        self.put_string(term);
        varint::put(
            &mut self.block,
            size.total_bytes << 1 | u64::from(size.docs == 1),
        );
        if size.docs != 1 {
            varint::put(
                &mut self.block,
                u64::from(size.docs) << Codec::BITS | size.codec as u64,
            );
        }
        if size.docs > PARTITION_LEN {
            varint::put(&mut self.block, size.positions_bytes);
        }
        if size.docs <= PARTITION_LEN && size.total_bytes <= INLINE_BYTES {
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
        let lengths = [shared, string.len() - shared];
        self.block
            .push((lengths[0].min(LONG_LENGTH) << 4 | lengths[1].min(LONG_LENGTH)) as u8);
        for rest in lengths
            .iter()
            .filter_map(|len| len.checked_sub(LONG_LENGTH))
        {
            varint::put(&mut self.block, rest as u64);
        }
        self.block.extend_from_slice(&string[shared..]);
        self.previous.truncate(shared);
        self.previous.extend_from_slice(&string[shared..]);
    }

    fn end_entry(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        self.len += 1;
        if self.len.is_multiple_of(BLOCK_LEN.into()) {
            self.end_block(out)
        } else {
            Ok(())
        }
    }

    fn end_block(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        let mut header = Vec::new();
        varint::put(&mut header, std::mem::take(&mut self.outside_bytes));
        let offset = out.write(&header)?.offset;
        out.write(&self.block)?;
        let len = out.offset() - offset;
        assert!(
            len < 1 << LENGTH_BITS,
            "the engine limits the length of keys and terms"
        );
        self.places
            .extend((offset << LENGTH_BITS | len).to_le_bytes());
        self.blocks_bytes += len;
        self.block.clear();
        Ok(())
    }

    /// Writes the index, and returns its extent.
    pub fn finish(&mut self, out: &mut PageWriter<impl Write>) -> Result<Extent> {
        self.end_block(out)?;
        self.prefixes.append(&mut self.places);
        out.write(&self.prefixes)
    }
}
