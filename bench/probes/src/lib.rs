//! What the probes share.

pub mod baselines;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use serde::Deserialize;
use tillite::{Batch, Document, Index, Layout, Options, Reorder};
use tillite_segment_format::{Buffer, Isa, Segment};

#[derive(Deserialize)]
pub struct Record {
    pub id: i64,
    pub body: String,
}

#[derive(Deserialize)]
pub struct Typed {
    pub class: String,
    pub query: String,
}

fn json_lines<T: for<'a> Deserialize<'a>>(path: &Path) -> Result<Vec<T>> {
    let file = File::open(path).with_context(|| path.display().to_string())?;
    BufReader::new(file).lines().map(|line| Ok(serde_json::from_str(&line?)?)).collect()
}

/// The corpus that the first argument names.
pub fn corpus_path() -> Result<std::path::PathBuf> {
    Ok(std::env::args().nth(1).context("give a corpus from corpus.py")?.into())
}

pub fn records(corpus: &Path) -> Result<Vec<Record>> {
    json_lines(corpus)
}

pub fn queries(corpus: &Path) -> Result<Vec<Typed>> {
    json_lines(&corpus.with_extension("queries.jsonl"))
}

pub fn batch(records: &[Record]) -> Result<Batch> {
    let mut batch = Batch::new();
    records.iter().try_for_each(|record| batch.put(record.id, Document::new().text("body", &record.body)))?;
    Ok(batch)
}

/// An index of one segment, in the records' order and without stored fields.
pub fn load(folder: &Path, records: &[Record]) -> Result<Index> {
    let index = Options::new().store(false).layout(Layout::new().reorder(Reorder::None)).open(folder)?;
    records.chunks(2000).try_for_each(|records| anyhow::Ok(index.write(batch(records)?).map(drop)?))?;
    index.compact()?;
    Ok(index)
}

/// The one segment of a compacted index.
pub fn segment(folder: &Path) -> Result<Segment<Vec<u8>>> {
    let mut paths = fs::read_dir(folder)?.flatten().map(|entry| entry.path());
    let path = paths.find(|path| path.extension().is_some_and(|ending| ending == "segment"));
    Ok(Segment::open(fs::read(path.context("there is no segment")?)?)?)
}

/// The gaps of every list. The first counts from -1.
pub fn gaps(segment: &Segment<Vec<u8>>) -> Result<Vec<Vec<u32>>> {
    let (mut terms, mut docs, mut lists) = (segment.reader().terms_from(&[])?, Buffer::default(), Vec::new());
    while terms.advance()? {
        docs.clear();
        terms.list().cursor(Isa::best())?.collect(0..u32::MAX, &mut docs, None)?;
        let befores = [u32::MAX].into_iter().chain(docs.iter().copied());
        lists.push(docs.iter().zip(befores).map(|(doc, before)| doc.wrapping_sub(before)).collect());
    }
    Ok(lists)
}

pub fn mean_log_gap(lists: &[Vec<u32>]) -> f64 {
    lists.iter().flatten().map(|&gap| f64::from(gap).log2()).sum::<f64>()
        / lists.iter().map(Vec::len).sum::<usize>() as f64
}

pub fn seconds(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64())
}

/// Something that answers a query in one way.
pub type Contestant<'a> = Box<dyn Fn(&str) -> Result<()> + 'a>;

/// For each contestant, each query's best time in µs. The contestants take turns at the whole list.
pub fn race(queries: &[Typed], contestants: &[Contestant<'_>]) -> Result<Vec<Vec<f64>>> {
    const TURNS: usize = 3;
    const RUNS: usize = 3;
    let mut micros = vec![vec![f64::MAX; queries.len()]; contestants.len()];
    for _ in 0..TURNS {
        for (answer, micros) in contestants.iter().zip(&mut micros) {
            for (index, typed) in (0..RUNS).flat_map(|_| queries.iter().enumerate()) {
                micros[index] = micros[index].min(seconds(|| answer(&typed.query))? * 1e6);
            }
        }
    }
    Ok(micros)
}

/// The mean time of the queries in `class`, or of all.
pub fn mean(queries: &[Typed], micros: &[f64], class: Option<&str>) -> f64 {
    let wanted =
        queries.iter().zip(micros).filter(|(typed, _)| class.is_none_or(|class| typed.class == class));
    wanted.clone().map(|(_, micros)| micros).sum::<f64>() / wanted.count() as f64
}
