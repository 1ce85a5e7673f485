//! Tillite beside tantivy, as an application uses them. Run nothing else meanwhile.
//!
//! Each document has a title and a body, which are stored, a tag, a random price and an ascending
//! time. A tenth of them are replaced at random, and nothing is compacted. After every 50 queries
//! both engines commit 50 more replacements. Each query is timed once, as it comes. The run fails
//! if the engines' counts differ.

mod engine;
mod ours;
mod peer;
mod rows;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use fastrand::Rng;
use workload::{Record, seconds};

use engine::{Engine, Item, Key, MAX_PRICE, Request, TAGS};
use rows::ROWS;

const QUERIES_PER_COMMIT: usize = 50;
const REPLACEMENTS_PER_COMMIT: usize = 50;
const FIRST_REPLACEMENTS_PER_COMMIT: usize = 10_000;
const FIRST_MICROS: i64 = 1_700_000_000_000_000;
/// Time for the merges that a commit starts, so that they do not slow the other engine's queries.
const PAUSE_AFTER_COMMIT: Duration = Duration::from_millis(20);

#[derive(Parser)]
struct Arguments {
    /// NAME.jsonl from `corpus.py --titles`, with NAME.queries.jsonl beside it
    corpus: PathBuf,
    /// Give the documents random UUIDs as keys, in place of ascending integers
    #[arg(long)]
    uuids: bool,
    /// The most queries of each class
    #[arg(long, default_value_t = 200)]
    queries: usize,
}

/// Gives the corpus's records their other fields.
struct Items<'a> {
    records: &'a [Record],
    keys: &'a [Key],
    rng: Rng,
    micros: i64,
}

impl<'a> Items<'a> {
    fn item(&mut self, index: usize) -> Item<'a> {
        self.micros += self.rng.i64(1..20) * 1000;
        Item {
            key: &self.keys[index],
            title: &self.records[index].title,
            body: &self.records[index].body,
            tag: format!("t{}", self.rng.u32(..TAGS)),
            price: self.rng.i64(0..MAX_PRICE),
            micros: self.micros,
        }
    }

    fn replacements(&mut self, count: usize) -> Vec<Item<'a>> {
        let mut items = Vec::new();
        for _ in 0..count {
            let index = self.rng.usize(..self.records.len());
            items.push(self.item(index));
        }
        items
    }
}

fn uuid(rng: &mut Rng) -> String {
    let hex = format!("{:032x}", rng.u128(..));
    [0..8, 8..12, 12..16, 16..20, 20..32]
        .map(|group| &hex[group])
        .join("-")
}

fn megabytes(folder: &Path) -> Result<f64> {
    let mut bytes = 0;
    for entry in std::fs::read_dir(folder)? {
        bytes += entry?.metadata()?.len();
    }
    Ok(bytes as f64 / 1e6)
}

fn print_row(name: &str, [ours, theirs]: [f64; 2]) {
    println!(
        "| {name} | {ours:.1} | {theirs:.1} | {:.2} |",
        theirs / ours
    );
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let records = workload::records(&arguments.corpus)?;
    let queries = workload::queries(&arguments.corpus)?;
    let mut rng = Rng::with_seed(1);
    let mut key_of = |record: &Record| match arguments.uuids {
        true => Key::Uuid(uuid(&mut rng)),
        false => Key::Integer(record.id),
    };
    let keys = Vec::from_iter(records.iter().map(&mut key_of));
    let mut items = Items {
        records: &records,
        keys: &keys,
        rng: Rng::with_seed(2),
        micros: FIRST_MICROS,
    };

    let parent = arguments
        .corpus
        .parent()
        .context("the corpus has no folder")?;
    let folders = [tempfile::tempdir_in(parent)?, tempfile::tempdir_in(parent)?];
    let mut engines: [Box<dyn Engine>; 2] = [
        Box::new(ours::Tillite::create(folders[0].path())?),
        Box::new(peer::Tantivy::create(folders[1].path(), arguments.uuids)?),
    ];
    println!("| | Tillite | tantivy | Ratio |\n|---|---|---|---|");
    let all = Vec::from_iter((0..records.len()).map(|index| items.item(index)));
    let [ours, theirs] = engines
        .each_mut()
        .map(|engine| seconds(|| engine.load(&all)));
    print_row("Load, s", [ours?, theirs?]);

    let replacements = items.replacements(records.len() / 10);
    for engine in &mut engines {
        for items in replacements.chunks(FIRST_REPLACEMENTS_PER_COMMIT) {
            engine.replace(items)?;
        }
        engine.wait_for_merges()?;
    }
    let [ours, theirs] = folders.each_ref().map(|folder| megabytes(folder.path()));
    print_row("Size, MB", [ours?, theirs?]);

    let mut all_seconds = [Vec::new(), Vec::new()];
    for row in ROWS {
        let name = row.name;
        let texts = row.source.queries(&queries, arguments.queries);
        let mut row_seconds = [Vec::new(), Vec::new()];
        for texts in texts.chunks(QUERIES_PER_COMMIT) {
            let replacements = items.replacements(REPLACEMENTS_PER_COMMIT);
            let mut counts = [Vec::new(), Vec::new()];
            for (index, engine) in engines.iter_mut().enumerate() {
                engine.replace(&replacements)?;
                std::thread::sleep(PAUSE_AFTER_COMMIT);
                for &query in texts {
                    let outcome = engine.answer(&Request {
                        query,
                        expansion: row.source.expansion(),
                        filter: row.filter,
                        want: row.want,
                    })?;
                    row_seconds[index].push(outcome.seconds);
                    counts[index].push(outcome.counts);
                }
            }
            for ((query, ours), theirs) in texts.iter().zip(&counts[0]).zip(&counts[1]) {
                ensure!(
                    ours == theirs,
                    "{name}, {query}: {ours:?} against {theirs:?}"
                );
            }
        }
        print_row(
            &format!("{name}, µs"),
            row_seconds.each_ref().map(|seconds| mean(seconds) * 1e6),
        );
        if row.is_plain() {
            for (all, seconds) in all_seconds.iter_mut().zip(row_seconds) {
                all.extend(seconds);
            }
        }
    }
    print_row(
        "Term, AND, OR and phrase, p99, µs",
        all_seconds.map(|seconds| p99(seconds) * 1e6),
    );
    Ok(())
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn p99(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() * 99 / 100]
}
