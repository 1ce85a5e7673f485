//! The list of a stripe's columns.

use super::summary::{ENTRY_BYTES, GROUP_BLOCKS};
use crate::kind::{ColumnId, ValueKind};
use crate::pages::{Extent, Pinned};
use crate::varint::{self, Reader};

/// Where a column is, and how much it holds.
#[derive(Debug)]
pub(super) struct ColumnInfo {
    pub id: ColumnId,
    /// How many documents have a value.
    pub doc_count: u32,
    pub value_count: u64,
    /// The sum of the values of a column of text lengths. Otherwise it is 0.
    pub total_length: u64,
    /// It is 0 for the lengths of a segment's only text field, which are those of its documents.
    pub block_count: u32,
    /// The summaries of the blocks, and then of their groups. The last block ends where they start.
    pub index: Pinned,
    pub keyword_count: u32,
    pub keyword_offsets: Pinned,
}

impl ColumnInfo {
    pub fn new(id: ColumnId) -> Self {
        Self {
            id,
            doc_count: 0,
            value_count: 0,
            total_length: 0,
            block_count: 0,
            index: Pinned::default(),
            keyword_count: 0,
            keyword_offsets: Pinned::default(),
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        varint::put(out, self.id.field);
        out.push(self.id.kind as u8);
        varint::put(out, self.doc_count);
        varint::put(out, self.value_count);
        varint::put(out, self.block_count);
        varint::put(out, self.index.extent.offset);
        match self.id.kind {
            ValueKind::TextLength => varint::put(out, self.total_length),
            ValueKind::Keyword => {
                varint::put(out, self.keyword_count);
                self.keyword_offsets.extent.encode(out);
            }
            ValueKind::Integer | ValueKind::Float | ValueKind::Time => {}
        }
    }

    fn decode(reader: &mut Reader<'_>, data_bytes: u64) -> Option<Self> {
        let field = reader.u32()?;
        let kind = *ValueKind::ALL.get(usize::from(reader.byte()?))?;
        let mut info = Self::new(ColumnId { field, kind });
        info.doc_count = reader.u32()?;
        info.value_count = reader.u64()?;
        info.block_count = reader.u32()?;
        let blocks = u64::from(info.block_count);
        info.index = Pinned::from(Extent {
            offset: reader.u64()?,
            len: (blocks + blocks.div_ceil(GROUP_BLOCKS as u64)) * ENTRY_BYTES as u64,
        });
        match kind {
            ValueKind::TextLength => info.total_length = reader.u64()?,
            ValueKind::Keyword => {
                // Readers allocate for each keyword, and each takes stored bytes.
                info.keyword_count = reader.u32().filter(|&len| u64::from(len) <= data_bytes)?;
                info.keyword_offsets = Extent::decode(reader)?.into();
            }
            ValueKind::Integer | ValueKind::Float | ValueKind::Time => {}
        }
        (blocks > 0 || kind == ValueKind::TextLength).then_some(info)
    }
}

/// The columns, in the order of their ids.
#[derive(Debug, Default)]
pub(crate) struct Directory(pub(super) Vec<ColumnInfo>);

impl Directory {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for info in &self.0 {
            info.encode(&mut out);
        }
        out
    }

    pub fn decode(bytes: &[u8], data_bytes: u64) -> Option<Self> {
        let mut reader = Reader(bytes);
        let mut columns = Vec::new();
        while !reader.0.is_empty() {
            columns.push(ColumnInfo::decode(&mut reader, data_bytes)?);
        }
        let is_in_order = columns.is_sorted_by(|left, right| left.id < right.id);
        is_in_order.then_some(Self(columns))
    }
}
