//! A *stripe* is the columns of a range of documents.
//!
//! A segment of format 2 is one stripe. A shard and a segment of format 1 keep rows, which are
//! [turned into](super::transpose) many small stripes as they are needed. So search and merges know
//! only columns.

use std::ops::Range;

use super::column::Column;
use super::directory::{ColumnInfo, Directory};
use super::packed::PackedInts;
use super::summary::Entry;
use crate::Result;
use crate::kind::ColumnId;
use crate::pages::{PAD_BYTES, Pages, Pinned};

/// The columns of a segment or shard.
pub trait Stripes {
    /// How many documents each stripe but the last has. It is at least 1.
    fn stripe_len(&self) -> u32;

    /// How many stripes there are.
    fn stripe_count(&self) -> usize;

    /// The stripe that starts at document `index * stripe_len`.
    fn stripe(&self, index: usize) -> Result<Stripe<'_>>;
}

/// The columns of a range of documents.
#[derive(Clone, Copy)]
pub struct Stripe<'a> {
    pub(crate) pages: Pages<'a>,
    pub(crate) directory: &'a Directory,
    pub(crate) first_doc: u32,
    pub(crate) end_doc: u32,
    /// The lengths of a segment's documents.
    pub(crate) lengths: Option<&'a Pinned>,
}

impl<'a> Stripe<'a> {
    /// Its documents.
    pub fn docs(self) -> Range<u32> {
        self.first_doc..self.end_doc
    }

    /// The ids of its columns, in order.
    pub fn column_ids(self) -> impl Iterator<Item = ColumnId> + 'a {
        self.directory.0.iter().map(|info| info.id)
    }

    /// `None` if no document of the stripe has such a value.
    #[inline]
    pub fn column(self, id: ColumnId) -> Result<Option<Column<'a>>> {
        let columns = &self.directory.0;
        match columns.binary_search_by_key(&id, |info| info.id) {
            Ok(index) => self.open(&columns[index]).map(Some),
            Err(_) => Ok(None),
        }
    }

    fn open(self, info: &'a ColumnInfo) -> Result<Column<'a>> {
        let mut entries: &[Entry] = &[];
        if info.block_count > 0 {
            let index = self.pages.pinned(&info.index)?;
            entries = index[..index.len() - PAD_BYTES].as_chunks().0;
        }
        let (blocks, groups) = entries.split_at(info.block_count as usize);
        let mut column = Column {
            pages: self.pages,
            info,
            first_doc: self.first_doc,
            end_doc: self.end_doc,
            blocks,
            groups,
            lengths: None,
        };
        if blocks.is_empty()
            && let Some(lengths) = self.lengths
        {
            let lengths = PackedInts::new(self.pages.pinned(lengths)?, self.end_doc);
            column.lengths = Some(lengths.ok_or_else(|| column.malformed())?);
        }
        Ok(column)
    }

    /// Reads every column, and checks its structure.
    pub(crate) fn verify(self) -> Result<()> {
        for info in &self.directory.0 {
            self.open(info)?.verify()?;
        }
        Ok(())
    }
}
