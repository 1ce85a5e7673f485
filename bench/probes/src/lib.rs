//! What the probes share.

pub mod baselines;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use tillite::{Batch, Document, Index, Layout, Options, Reorder};
use tillite_segment_format::{Buffer, Isa, Segment};
pub use workload::*;

pub fn batch(records: &[Record]) -> Result<Batch> {
    let mut batch = Batch::new();
    records
        .iter()
        .try_for_each(|record| batch.put(record.id, Document::new().text("body", &record.body)))?;
    Ok(batch)
}

/// An index of one segment, in the records' order and without stored fields.
pub fn load(folder: &Path, records: &[Record]) -> Result<Index> {
    let index = Options::new()
        .store(false)
        .layout(Layout::new().reorder(Reorder::None))
        .open(folder)?;
    records
        .chunks(2000)
        .try_for_each(|records| anyhow::Ok(index.write(batch(records)?).map(drop)?))?;
    index.compact()?;
    Ok(index)
}

/// The one segment of a compacted index.
pub fn segment(folder: &Path) -> Result<Segment<Vec<u8>>> {
    let mut paths = fs::read_dir(folder)?.flatten().map(|entry| entry.path());
    let path = paths.find(|path| path.extension().is_some_and(|ending| ending == "segment"));
    Ok(Segment::open(fs::read(
        path.context("there is no segment")?,
    )?)?)
}

/// The gaps of every list. The first counts from -1.
pub fn gaps(segment: &Segment<Vec<u8>>) -> Result<Vec<Vec<u32>>> {
    let (mut terms, mut docs, mut lists) = (
        segment.reader().terms_from(&[])?,
        Buffer::default(),
        Vec::new(),
    );
    while terms.advance()? {
        docs.clear();
        terms
            .list()
            .cursor(Isa::best())?
            .collect(0..u32::MAX, &mut docs)?;
        let befores = [u32::MAX].into_iter().chain(docs.iter().copied());
        lists.push(
            docs.iter()
                .zip(befores)
                .map(|(doc, before)| doc.wrapping_sub(before))
                .collect(),
        );
    }
    Ok(lists)
}

pub fn mean_log_gap(lists: &[Vec<u32>]) -> f64 {
    lists
        .iter()
        .flatten()
        .map(|&gap| f64::from(gap).log2())
        .sum::<f64>()
        / lists.iter().map(Vec::len).sum::<usize>() as f64
}
