//! `shard CORPUS.jsonl`: the memory that one shard takes for a whole corpus, with and without positions.

use std::fs::File;
use std::io::{BufRead, BufReader};

use anyhow::{Context, Result};
use tillite::embed::{Core, Settings};
use tillite::{Batch, Document};

fn main() -> Result<()> {
    let path = std::env::args().nth(1).context("usage: shard CORPUS.jsonl")?;
    for has_positions in [true, false] {
        let mut core: Core<Vec<u8>> = Core::create(&Settings::new().store(false).positions(has_positions));
        for line in BufReader::new(File::open(&path)?).lines() {
            let (record, mut batch): (serde_json::Value, _) = (serde_json::from_str(&line?)?, Batch::new());
            let body = record["body"].as_str().context("a record has no body")?;
            batch.put(
                record["id"].as_i64().context("a record has no id")?,
                Document::new().text("body", body),
            )?;
            core.apply(batch)?;
        }
        let (bytes, words) = (core.shard_bytes(), core.snapshot().words());
        let which = if has_positions { "with" } else { "without" };
        println!(
            "{which} positions: {bytes} bytes for {words} words, {:.3} bytes a word",
            bytes as f64 / words as f64
        );
    }
    Ok(())
}
