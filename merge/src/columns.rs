//! Merges the inputs' columns, one column at a time.
//!
//! Numbers and times keep their codes. Keywords get new ones, since the inputs' keywords are merged
//! into one sorted list, without those that only dropped documents have.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::io::Write;

use tillite_segment_format::{
    Column, ColumnId, DocId, Entries, Result, SegmentWriter, ValueKind, memory,
};

use crate::Input;
use crate::budget::{Budget, ITEM_COST};
use crate::doc_map::DocMap;

/// In a table of new codes, a keyword that no live document has.
const UNUSED: u32 = u32::MAX;
/// However small the budget is, a reordered column is sorted in pieces of at least this size.
const MIN_SORT_BYTES: u64 = 1 << 16;

/// A value under its document's new number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Cell {
    doc: DocId,
    code: u64,
}

/// The columns that are left to merge. Between steps it borrows nothing.
pub(crate) struct ColumnMerge {
    ids: BTreeSet<ColumnId>,
    has_one_text_field: bool,
    /// The memory for sorting a column, if the documents change their order.
    sort_bytes: u64,
}

impl ColumnMerge {
    pub fn new(inputs: &[&dyn Input], sort_bytes: u64) -> Result<Self> {
        let mut ids = BTreeSet::new();
        for input in inputs {
            let stripes = input.stripes();
            for index in 0..stripes.stripe_count() {
                ids.extend(stripes.stripe(index)?.column_ids());
            }
        }
        let text_fields = ids.iter().filter(|id| id.kind == ValueKind::TextLength);
        Ok(Self {
            has_one_text_field: text_fields.count() == 1,
            ids,
            sort_bytes: sort_bytes.max(MIN_SORT_BYTES),
        })
    }

    /// Says whether all columns are done. It never stops within a column.
    pub fn step(
        &mut self,
        inputs: &[&dyn Input],
        maps: &[DocMap],
        writer: &mut SegmentWriter<impl Write>,
        budget: &mut Budget,
    ) -> Result<bool> {
        while !budget.is_spent() {
            let Some(id) = self.ids.pop_first() else {
                return Ok(true);
            };
            if id.kind == ValueKind::TextLength && self.has_one_text_field {
                writer.push_only_text_field(id.field);
                continue;
            }
            let mut sources = open_sources(inputs, maps, id)?;
            if id.kind == ValueKind::Keyword {
                merge_keywords(&mut sources, writer)?;
            }
            let value_counts = sources.iter().map(|source| source.column.value_count());
            let value_count = value_counts.fold(0, u64::saturating_add);
            if maps.iter().all(DocMap::keeps_order) {
                copy_values(&sources, id, writer)?;
            } else {
                let doc_count = inputs.iter().map(|input| input.live_doc_count()).sum();
                let size_bytes = value_count.saturating_mul(size_of::<Cell>() as u64);
                let passes = size_bytes.div_ceil(self.sort_bytes);
                sort_values(&sources, id, doc_count, passes, writer)?;
            }
            writer.end_column()?;
            budget.spend(value_count.saturating_add(ITEM_COST));
        }
        Ok(false)
    }
}

/// One stripe's share of the column that is being merged.
struct Source<'a> {
    column: Column<'a>,
    map: &'a DocMap,
    /// The new code of each keyword.
    new_codes: Option<Vec<u32>>,
}

impl Source<'_> {
    /// Calls `visit` with each value of a live document, in the order of the old numbers.
    fn for_each_cell(&self, mut visit: impl FnMut(Cell) -> Result<()>) -> Result<()> {
        let mut entries = Entries::default();
        let mut end_doc = 0;
        for block in 0..self.column.block_count() {
            // The writer relies on this order.
            let docs = self.column.block(block)?.docs;
            if docs.start < end_doc {
                return Err(self.column.malformed());
            }
            end_doc = docs.end;

            entries.clear();
            self.column.read_block(block, &mut entries)?;
            for (old_doc, mut code) in entries.iter() {
                let Some(doc) = self.map.get(DocId(old_doc)) else {
                    continue;
                };
                if let Some(new_codes) = &self.new_codes {
                    let new_code = new_codes.get(code as usize);
                    code = (*new_code.ok_or_else(|| self.column.malformed())?).into();
                }
                visit(Cell { doc, code })?;
            }
        }
        Ok(())
    }
}

fn open_sources<'a>(
    inputs: &[&'a dyn Input],
    maps: &'a [DocMap],
    id: ColumnId,
) -> Result<Vec<Source<'a>>> {
    let mut sources = Vec::new();
    for (input, map) in inputs.iter().zip(maps) {
        if !input.keeps_column(id) {
            continue;
        }
        let stripes = input.stripes();
        for index in 0..stripes.stripe_count() {
            if let Some(column) = stripes.stripe(index)?.column(id)? {
                sources.push(Source {
                    column,
                    map,
                    new_codes: None,
                });
            }
        }
    }
    Ok(sources)
}

/// A source's next keyword in a k-way merge.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    keyword: String,
    source: usize,
    code: usize,
}

/// Writes the keywords that live documents have, and gives each source its new codes.
fn merge_keywords(
    sources: &mut [Source<'_>],
    writer: &mut SegmentWriter<impl Write>,
) -> Result<()> {
    let mut tables = Vec::new();
    for source in sources.iter() {
        let len = source.column.keyword_count() as usize;
        memory::require(len * size_of::<u32>())?;
        let mut table = vec![UNUSED; len];
        source.for_each_cell(|cell| {
            let entry = table.get_mut(cell.code as usize);
            *entry.ok_or_else(|| source.column.malformed())? = 0;
            Ok(())
        })?;
        tables.push(table);
    }

    let mut readers = Vec::from_iter(sources.iter().map(|source| source.column.keywords()));
    // Moves `head` to the first used keyword from its code on, and says whether there is one.
    let mut fill = |head: &mut Head, table: &[u32]| -> Result<bool> {
        let Some(skipped) = table[head.code..].iter().position(|&code| code != UNUSED) else {
            return Ok(false);
        };
        head.code += skipped;
        let keyword = readers[head.source].get(head.code as u64)?;
        memory::require(keyword.len())?;
        keyword.clone_into(&mut head.keyword);
        Ok(true)
    };
    let mut heap = BinaryHeap::new();
    for (source, table) in tables.iter().enumerate() {
        let mut head = Head {
            keyword: String::new(),
            source,
            code: 0,
        };
        if fill(&mut head, table)? {
            heap.push(Reverse(head));
        }
    }

    let mut previous = String::new();
    let mut keyword_count = 0;
    while let Some(Reverse(mut head)) = heap.pop() {
        if keyword_count == 0 || head.keyword != previous {
            writer.push_keyword(&head.keyword)?;
            keyword_count += 1;
            std::mem::swap(&mut previous, &mut head.keyword);
        }
        let table = &mut tables[head.source];
        table[head.code] = keyword_count - 1;
        head.code += 1;
        if fill(&mut head, table)? {
            heap.push(Reverse(head));
        }
    }
    for (source, table) in sources.iter_mut().zip(tables) {
        source.new_codes = Some(table);
    }
    Ok(())
}

/// The sources follow each other in the new order, so their values are just appended.
fn copy_values(
    sources: &[Source<'_>],
    id: ColumnId,
    writer: &mut SegmentWriter<impl Write>,
) -> Result<()> {
    for source in sources {
        source.for_each_cell(|cell| writer.push_value(id, cell.doc, cell.code))?;
    }
    Ok(())
}

/// Reads the sources `passes` times, and sorts the values of one range of new documents each time.
fn sort_values(
    sources: &[Source<'_>],
    id: ColumnId,
    doc_count: u32,
    passes: u64,
    writer: &mut SegmentWriter<impl Write>,
) -> Result<()> {
    let docs_per_pass = u64::from(doc_count).div_ceil(passes.max(1)).max(1) as u32;
    let mut cells = Vec::new();
    for first_doc in (0..doc_count).step_by(docs_per_pass as usize) {
        let window = first_doc..first_doc + docs_per_pass;
        cells.clear();
        for source in sources {
            source.for_each_cell(|cell| {
                if window.contains(&cell.doc.0) {
                    memory::push(&mut cells, cell)?;
                }
                Ok(())
            })?;
        }
        cells.sort_unstable();
        for cell in &cells {
            writer.push_value(id, cell.doc, cell.code)?;
        }
    }
    Ok(())
}
