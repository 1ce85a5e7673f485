//! tantivy behind the commands of `tillite` that the benchmark uses.
//!
//! It gets its best conditions. The corpora are already reduced to lower-case words, so it only
//! splits at spaces. It stores no text, keeps the key in a column without indexing it, and reads no
//! keys for its hits.

use std::borrow::Cow;
use std::fs::{self, File};
use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Parser;
use serde::Deserialize;
use tantivy::collector::{Count, TopDocs};
use tantivy::query::QueryParser;
use tantivy::schema::{FAST, IndexRecordOption, Schema, TextFieldIndexing, TextOptions};
use tantivy::{Index, IndexWriter, ReloadPolicy, TantivyDocument};

const BUDGET_BYTES_PER_THREAD: usize = 512 << 20;

#[derive(Parser)]
enum Command {
    Add {
        index: PathBuf,
        file: PathBuf,
        #[arg(long)]
        threads: usize,
    },
    Compact {
        index: PathBuf,
    },
    /// As the probe of this name.
    Mixed {
        index: PathBuf,
        corpus: PathBuf,
    },
    Search {
        index: PathBuf,
        #[arg(long)]
        queries: PathBuf,
        #[arg(long)]
        repeat: u32,
        #[arg(long)]
        count: bool,
        #[arg(long)]
        total: bool,
        #[arg(short, default_value_t = 10)]
        k: usize,
    },
}

#[derive(Deserialize)]
struct Record<'a> {
    id: u64,
    #[serde(borrow)]
    body: Cow<'a, str>,
}

fn create(path: &Path) -> Result<(Index, impl Fn(u64, &str) -> TantivyDocument + Sync + use<>)> {
    let mut schema = Schema::builder();
    let indexing = TextFieldIndexing::default().set_tokenizer("whitespace");
    let indexing = indexing.set_index_option(IndexRecordOption::WithFreqsAndPositions);
    let body = schema.add_text_field(
        "body",
        TextOptions::default().set_indexing_options(indexing),
    );
    let id = schema.add_u64_field("id", FAST);
    fs::create_dir_all(path)?;
    let document = move |key, text: &str| {
        let mut document = TantivyDocument::new();
        document.add_u64(id, key);
        document.add_text(body, text);
        document
    };
    Ok((Index::create_in_dir(path, schema.build())?, document))
}

fn parser(index: &Index) -> Result<QueryParser> {
    let body = index.schema().get_field("body")?;
    Ok(QueryParser::for_index(index, vec![body]))
}

fn mixed(path: &Path, corpus: &Path) -> Result<()> {
    let (index, document) = create(path)?;
    let mut writer: IndexWriter = index.writer_with_num_threads(1, BUDGET_BYTES_PER_THREAD)?;
    let (reader, parser) = (
        index
            .reader_builder()
            .reload_policy(ReloadPolicy::Manual)
            .try_into()?,
        parser(&index)?,
    );
    let write = |records: &[workload::Record]| {
        records.iter().try_for_each(|record| {
            writer
                .add_document(document(record.id as u64, &record.body))
                .map(drop)
        })?;
        writer.commit()?;
        Ok(reader.reload()?)
    };
    let search = |text: &str| {
        Ok(reader
            .searcher()
            .search(
                &parser.parse_query(text)?,
                &TopDocs::with_limit(10).order_by_score(),
            )
            .map(drop)?)
    };
    workload::mixed("tantivy", corpus, write, search)
}

fn add(path: &Path, file: &Path, threads: usize) -> Result<()> {
    let (index, document) = create(path)?;
    let mut writer: IndexWriter =
        index.writer_with_num_threads(threads, threads * BUDGET_BYTES_PER_THREAD)?;
    for line in BufReader::with_capacity(1 << 18, File::open(file)?).lines() {
        let line = line?;
        let record: Record = serde_json::from_str(&line)?;
        writer.add_document(document(record.id, &record.body))?;
    }
    writer.commit()?;
    Ok(writer.wait_merging_threads()?)
}

fn compact(path: &Path) -> Result<()> {
    let index = Index::open_in_dir(path)?;
    let (mut writer, segments): (IndexWriter, _) = (
        index.writer(BUDGET_BYTES_PER_THREAD)?,
        index.searchable_segment_ids()?,
    );
    if segments.len() > 1 {
        writer.merge(&segments).wait()?;
    }
    writer.garbage_collect_files().wait()?;
    Ok(writer.wait_merging_threads()?)
}

#[derive(Clone, Copy)]
enum Want {
    Count,
    Top(usize),
    TopAndCount(usize),
}

fn search(path: &Path, queries: &Path, repeat: u32, want: Want) -> Result<()> {
    let index = Index::open_in_dir(path)?;
    let searcher = index.reader()?.searcher();
    let parser = parser(&index)?;
    let queries = fs::read_to_string(queries)?;
    let mut results = vec![(0, Duration::MAX); queries.lines().count()];
    for _ in 0..repeat {
        for (text, (found, best)) in queries.lines().zip(&mut results) {
            let start = Instant::now();
            let query = parser.parse_query(text)?;
            let top = |k| TopDocs::with_limit(k).order_by_score();
            *found = match want {
                Want::Count => query.count(&searcher)?,
                Want::Top(k) => black_box(searcher.search(&query, &top(k))?).len(),
                Want::TopAndCount(k) => black_box(searcher.search(&query, &(top(k), Count))?).1,
            };
            *best = start.elapsed().min(*best);
        }
    }
    for (found, best) in results {
        println!(
            "{}",
            serde_json::json!({ "count": found, "micros": best.as_nanos() as f64 / 1000.0 })
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Add {
            index,
            file,
            threads,
        } => add(&index, &file, threads),
        Command::Compact { index } => compact(&index),
        Command::Mixed { index, corpus } => mixed(&index, &corpus),
        Command::Search {
            index,
            queries,
            repeat,
            count,
            total,
            k,
        } => {
            let want = match (count, total) {
                (true, _) => Want::Count,
                (false, false) => Want::Top(k),
                (false, true) => Want::TopAndCount(k),
            };
            search(&index, &queries, repeat, want)
        }
    }
}
