//! Corpora, queries and timing, for both engines.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Deserialize;

#[derive(Deserialize)]
pub struct Record {
    pub id: i64,
    #[serde(default)]
    pub title: String,
    pub body: String,
}

#[derive(Clone, Deserialize)]
pub struct Typed {
    pub class: String,
    pub query: String,
}

fn json_lines<T: for<'a> Deserialize<'a>>(path: &Path) -> Result<Vec<T>> {
    let file = File::open(path).with_context(|| path.display().to_string())?;
    BufReader::new(file)
        .lines()
        .map(|line| Ok(serde_json::from_str(&line?)?))
        .collect()
}

/// The corpus that the first argument names.
pub fn corpus_path() -> Result<std::path::PathBuf> {
    Ok(std::env::args()
        .nth(1)
        .context("give a corpus from corpus.py")?
        .into())
}

pub fn records(corpus: &Path) -> Result<Vec<Record>> {
    json_lines(corpus)
}

pub fn queries(corpus: &Path) -> Result<Vec<Typed>> {
    json_lines(&corpus.with_extension("queries.jsonl"))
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
    let wanted = queries
        .iter()
        .zip(micros)
        .filter(|(typed, _)| class.is_none_or(|class| typed.class == class));
    wanted.clone().map(|(_, micros)| micros).sum::<f64>() / wanted.count() as f64
}

/// Writes batches of 100 documents, each durable and searchable when `write` returns, to an index
/// that has the rest of the corpus. Meanwhile another thread asks for the top ten of each query in
/// turn, with a millisecond's rest between two. Prints a row with how long both took.
pub fn mixed(
    name: &str,
    corpus: &Path,
    mut write: impl FnMut(&[Record]) -> Result<()> + Send,
    search: impl Fn(&str) -> Result<()>,
) -> Result<()> {
    // An engine that is slower than this pace writes without a pause.
    const PACE: Duration = Duration::from_millis(20);
    const BATCH_LEN: usize = 100;
    const BATCHES: usize = 1000;
    let (records, queries) = (records(corpus)?, queries(corpus)?);
    let (old, new) = records.split_at(records.len().saturating_sub(BATCHES * BATCH_LEN));
    old.chunks(20_000).try_for_each(&mut write)?;
    let start = Instant::now();
    let mut paced = |(number, records)| {
        std::thread::sleep((PACE * number).saturating_sub(start.elapsed()));
        seconds(|| write(records))
    };
    let times = std::thread::scope(|scope| {
        let (writer, mut searches) = (
            scope.spawn(|| {
                (0..)
                    .zip(new.chunks(BATCH_LEN))
                    .map(&mut paced)
                    .collect::<Result<Vec<_>>>()
            }),
            Vec::new(),
        );
        for typed in queries.iter().cycle().take_while(|_| !writer.is_finished()) {
            searches.push(seconds(|| search(&typed.query))?);
            std::thread::sleep(Duration::from_millis(1));
        }
        anyhow::Ok([writer.join().expect("the writer does not panic")?, searches])
    })?;
    print!("| {name} |");
    for mut times in times {
        times.sort_by(f64::total_cmp);
        print!(
            " {:.3} | {:.3} |",
            times[times.len() / 2] * 1e3,
            times[times.len() * 99 / 100] * 1e3
        );
    }
    println!();
    Ok(())
}
