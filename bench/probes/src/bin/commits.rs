//! `commits FOLDER`: durable one-document commits a second, beside what the disk under FOLDER
//! allows.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tillite::{Document, Index};

const ROUNDS: usize = 9;
const ROUND: Duration = Duration::from_secs(1);
const RECORD_BYTES: u64 = 400;

/// How often `threads` threads together do `work` in a second.
fn rate(threads: usize, work: impl Fn(i64) -> Result<()> + Sync) -> Result<f64> {
    let (done, start) = (AtomicI64::new(0), Instant::now());
    let repeat = || {
        while start.elapsed() < ROUND {
            work(done.fetch_add(1, Relaxed))?;
        }
        anyhow::Ok(())
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(repeat)).collect();
        threads
            .into_iter()
            .try_for_each(|thread| thread.join().expect("no writer panics"))
    })?;
    Ok(done.into_inner() as f64 / start.elapsed().as_secs_f64())
}

/// Overwrites a file that is already on the disk, as a log would, with `fdatasync` after each
/// write.
fn disk_rate(folder: &Path) -> Result<f64> {
    const FILE_BYTES: u64 = 4 << 20;
    let file: File = tempfile::tempfile_in(folder)?;
    (0..FILE_BYTES)
        .step_by(4096)
        .try_for_each(|offset| file.write_all_at(&[1; 4096], offset))?;
    file.sync_all()?;
    rate(1, |number| {
        file.write_all_at(
            &[number as u8; RECORD_BYTES as usize],
            number as u64 * RECORD_BYTES % (FILE_BYTES - 4096),
        )?;
        Ok(file.sync_data()?)
    })
}

/// Documents of 60 words, in a new index with the default options.
fn index_rate(folder: &Path, writers: usize) -> Result<f64> {
    let texts: Vec<String> = (0..1000)
        .map(|n| {
            (1..=60)
                .map(|i| format!("w{} ", (n * 7919 + i * 104_729) % (i * i * 8)))
                .collect()
        })
        .collect();
    let dir = tempfile::tempdir_in(folder)?;
    let index = Index::open(&dir)?;
    rate(writers, |key| {
        Ok(index
            .put(
                key,
                Document::new().text("body", &texts[key as usize % 1000]),
            )
            .map(drop)?)
    })
}

fn main() -> Result<()> {
    let folder = std::env::args().nth(1).context("usage: commits FOLDER")?;
    let folder = Path::new(&folder);
    let round = |_| {
        Ok([
            disk_rate(folder)?,
            index_rate(folder, 1)?,
            index_rate(folder, 16)?,
        ])
    };
    let rounds = (0..ROUNDS).map(round).collect::<Result<Vec<_>>>()?;
    let median = |figure: fn(&[f64; 3]) -> f64| {
        let mut figures: Vec<_> = rounds.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        figures[ROUNDS / 2]
    };
    println!("overwrite and fdatasync: {:.0} a second", median(|r| r[0]));
    println!(
        "1 writer: {:.0} a second, {:.2} of the disk's rate",
        median(|r| r[1]),
        median(|r| r[1] / r[0])
    );
    println!(
        "16 writers: {:.0} a second, {:.1} times one writer's rate",
        median(|r| r[2]),
        median(|r| r[2] / r[1])
    );
    Ok(())
}
