//! Writes columns one after another: each one's keywords, its blocks, and its index.

use std::io::Write;

use super::block::{self, BLOCK_LEN};
use super::directory::{ColumnInfo, Directory};
use super::keywords::KeywordsWriter;
use super::summary::{Entry, GROUP_BLOCKS, Summary};
use crate::kind::{ColumnId, ValueKind};
use crate::pages::PageWriter;
use crate::{Result, memory};

/// It holds one block in memory, and a bit for each value of the current column.
#[derive(Default)]
pub(crate) struct ColumnsWriter {
    pub directory: Directory,
    keywords: KeywordsWriter,
    /// The current column, from its first value on.
    column: Option<ColumnInfo>,
    index: Vec<Entry>,

    // The current block.
    docs: Vec<u32>,
    codes: Vec<u64>,
    bytes: Vec<u8>,
}

impl ColumnsWriter {
    /// Adds the next greater keyword of the next column. Keywords come before values.
    pub fn push_keyword(&mut self, keyword: &str, out: &mut PageWriter<impl Write>) -> Result<()> {
        self.keywords.push(keyword.as_bytes(), out)
    }

    /// Adds a value to the column `id`. Values come in the order of their documents, and those of
    /// one document in the order of their codes.
    #[inline]
    pub fn push(
        &mut self,
        id: ColumnId,
        doc: u32,
        code: u64,
        out: &mut PageWriter<impl Write>,
    ) -> Result<()> {
        let is_new_doc = self.docs.last() != Some(&doc);
        if is_new_doc && self.docs.len() >= BLOCK_LEN {
            self.end_block(out)?;
        }
        let column = match &mut self.column {
            Some(column) => column,
            None => {
                let column = self.start_column(id, out)?;
                self.column.insert(column)
            }
        };
        column.doc_count += u32::from(is_new_doc);
        column.value_count += 1;
        if id.kind == ValueKind::TextLength {
            column.total_length = column.total_length.saturating_add(code);
        }
        memory::push(&mut self.docs, doc)?;
        memory::push(&mut self.codes, code)
    }

    #[cold]
    fn start_column(
        &mut self,
        id: ColumnId,
        out: &mut PageWriter<impl Write>,
    ) -> Result<ColumnInfo> {
        let mut column = ColumnInfo::new(id);
        if id.kind == ValueKind::Keyword {
            let keywords = std::mem::take(&mut self.keywords);
            column.keyword_count = keywords.len;
            column.keyword_offsets = keywords.finish(out)?.into();
        }
        Ok(column)
    }

    fn end_block(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        self.bytes.clear();
        memory::require(size_of_val(&self.codes[..]) + size_of_val(&self.docs[..]))?;
        let summary = block::encode(&self.docs, &mut self.codes, &mut self.bytes);
        self.docs.clear();
        self.codes.clear();
        let offset = out.write(&self.bytes)?.offset;
        memory::push(&mut self.index, summary.encode(offset))
    }

    /// Ends the current column. A column without values is left out.
    pub fn end_column(&mut self, out: &mut PageWriter<impl Write>) -> Result<()> {
        let Some(mut column) = self.column.take() else {
            return Ok(());
        };
        self.end_block(out)?;
        column.block_count = self.index.len() as u32;
        let mut groups = Vec::new();
        for blocks in self.index.chunks(GROUP_BLOCKS) {
            let summaries = blocks.iter().map(Summary::decode);
            let group = summaries.reduce(Summary::followed_by);
            groups.extend(group.map(|group| group.encode(0)));
        }
        self.index.append(&mut groups);
        column.index = out.write(self.index.as_flattened())?.into();
        self.index.clear();
        self.directory.0.push(column);
        Ok(())
    }

    /// Lists the text lengths of `field` without storing them. They equal the documents' `lengths`.
    pub fn push_only_text_field(&mut self, field: u32, lengths: &[u32]) {
        let kind = ValueKind::TextLength;
        let mut column = ColumnInfo::new(ColumnId { field, kind });
        column.doc_count = lengths.iter().filter(|&&length| length > 0).count() as u32;
        column.value_count = column.doc_count.into();
        column.total_length = lengths.iter().copied().map(u64::from).sum();
        if column.doc_count > 0 {
            self.directory.0.push(column);
        }
    }
}
