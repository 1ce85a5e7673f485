//! `mixed CORPUS.jsonl`: how long writes and searches take beside each other, while flushes and
//! merges run.

use anyhow::{Context, Result};
use tillite::Options;

fn main() -> Result<()> {
    let corpus = probes::corpus_path()?;
    let folder = tempfile::tempdir_in(corpus.parent().context("no folder")?)?;
    let index = Options::new().store(false).open(&folder)?;
    let write = |records: &[_]| Ok(index.write(probes::batch(records)?).map(drop)?);
    probes::mixed("Tillite", &corpus, write, |query| {
        Ok(index.snapshot().search(query).map(drop)?)
    })?;
    let stats = index.stats()?;
    eprintln!(
        "Tillite made {} flushes and {} merges.",
        stats.flushes, stats.merges
    );
    Ok(())
}
