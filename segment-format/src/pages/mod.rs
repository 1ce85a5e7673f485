//! Checksummed pages, through which all of a segment's data is written and read.
//!
//! The data is followed by a table with one CRC for each page. A page is checked when it is first
//! read, or else at every read. A damaged table entry fails its page, so the table needs no CRC.

mod checked;
mod copies;
mod reader;
mod writer;

use crate::varint::{self, Reader};
pub(crate) use checked::CheckedPages;
pub(crate) use reader::{Pages, Pinned, read_exact};
pub(crate) use writer::PageWriter;

const PAGE_BYTES: u64 = 4096;
const CRC_BYTES: u64 = 4;
pub(crate) const CACHE_LINE_BYTES: usize = 64;
/// Every read returns this many bytes more than asked for, so that wide loads stay in bounds.
pub(crate) const PAD_BYTES: usize = 64;

/// The size of the checksum table that follows `data_bytes` of data.
pub(crate) fn table_bytes(data_bytes: u64) -> u64 {
    data_bytes.div_ceil(PAGE_BYTES) * CRC_BYTES
}

/// A range of bytes in a segment's data.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    pub offset: u64,
    pub len: u64,
}

impl Extent {
    pub fn encode(self, out: &mut Vec<u8>) {
        varint::put(out, self.offset);
        varint::put(out, self.len);
    }

    pub fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let offset = reader.u64()?;
        let len = reader.u64()?;
        Some(Self { offset, len })
    }
}
