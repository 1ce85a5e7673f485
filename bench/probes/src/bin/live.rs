//! `live CORPUS.jsonl`: queries on four segments and a full shard with a tenth deleted, against the
//! same compacted.

use anyhow::{Context, Result, ensure};
use probes::{Contestant, mean};
use tillite::{Batch, Options};

/// Of the default 32 MiB.
const SHARD_BYTES: u64 = 29 << 20;

fn main() -> Result<()> {
    let corpus = probes::corpus_path()?;
    let (records, queries) = (probes::records(&corpus)?, probes::queries(&corpus)?);
    let folder = tempfile::tempdir_in(corpus.parent().context("no folder")?)?;
    // The budget is large, so that only the flushes below make segments.
    let index = Options::new()
        .store(false)
        .memory_budget_bytes(8 << 30)
        .open(&folder)?;
    let write = |records: &[_]| {
        records
            .chunks(2000)
            .try_for_each(|records| anyhow::Ok(index.write(probes::batch(records)?).map(drop)?))
    };

    let mut trial =
        tillite::embed::Core::<Vec<u8>>::create(&tillite::embed::Settings::new().store(false));
    let mut fits = |records: &&[_]| {
        probes::batch(records).is_ok_and(|batch| trial.apply(batch).is_ok())
            && trial.shard_bytes() < SHARD_BYTES
    };
    let (old, new) = records
        .split_at(records.len() - records.rchunks(500).take_while(&mut fits).flatten().count());
    for percents in [0, 55, 80, 92, 100].windows(2) {
        write(&old[old.len() * percents[0] / 100..old.len() * percents[1] / 100])?;
        index.flush()?;
    }
    write(new)?;
    let (mut deletes, mut rng) = (Batch::new(), fastrand::Rng::with_seed(1));
    records
        .iter()
        .filter(|_| rng.u8(..10) == 0)
        .try_for_each(|record| deletes.delete(record.id))?;
    index.write(deletes)?;
    let full = index.snapshot();
    index.flush()?;
    let flushed = index.snapshot();
    ensure!(
        full.segments().len() == 4 && flushed.segments().len() == 5,
        "the segments were merged"
    );
    index.compact()?;

    let snapshots = [index.snapshot(), flushed, full];
    println!(
        "| Queries | Compacted, µs | Five segments | Four and a full shard |\n|---|---|---|---|"
    );
    for is_counted in [true, false] {
        let contestants = snapshots.iter().map(|snapshot| {
            Box::new(move |query: &str| {
                Ok(if is_counted {
                    snapshot.count(query).map(drop)
                } else {
                    snapshot.search(query).map(drop)
                }?)
            }) as Contestant
        });
        let micros = probes::race(&queries, &contestants.collect::<Vec<_>>())?;
        for (class, label) in [
            ("term", "Term"),
            ("and", "AND"),
            ("or", "OR"),
            ("phrase", "Phrase"),
        ] {
            let [compacted, flushed, full] =
                [0, 1, 2].map(|number| mean(&queries, &micros[number], Some(class)));
            let mode = if is_counted { "count" } else { "top-10" };
            println!(
                "| {label}, {mode} | {compacted:.1} | {:.1}× | {:.1}× |",
                flushed / compacted,
                full / compacted
            );
        }
    }
    Ok(())
}
