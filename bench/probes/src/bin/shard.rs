//! `shard CORPUS.jsonl`: memory and speed of one shard that holds a whole corpus, by how its blocks
//! grow.

use anyhow::Result;
use probes::{Contestant, mean, seconds};
use tillite::Growth;
use tillite::embed::{Core, Settings};

fn main() -> Result<()> {
    let corpus = probes::corpus_path()?;
    let (records, mut queries) = (probes::records(&corpus)?, probes::queries(&corpus)?);
    queries.retain(|typed| typed.class == "and");
    let (mut rows, mut contestants) = (Vec::new(), Vec::<Contestant>::new());
    for growth in [Growth::Const, Growth::Expon, Growth::Triangle] {
        let mut row = format!("| {growth:?} |");
        for has_positions in [false, true] {
            let settings = Settings::new()
                .store(false)
                .positions(has_positions)
                .shard_growth(growth);
            let mut core: Core<Vec<u8>> = Core::create(&settings);
            records.chunks(1000).try_for_each(|records| {
                anyhow::Ok(core.apply(probes::batch(records)?).map(drop)?)
            })?;
            let interleaved = core.snapshot();
            row += &format!(
                " {:.3} |",
                core.shard_bytes() as f64 / interleaved.words() as f64
            );
            if has_positions {
                row += &format!(
                    " {:.2} |",
                    seconds(|| {
                        core.collate();
                        Ok(())
                    })?
                );
                for snapshot in [interleaved, core.snapshot()] {
                    contestants.push(Box::new(move |query| {
                        Ok(snapshot.count(query).map(drop)?)
                    }));
                }
            }
        }
        rows.push(row);
    }
    println!(
        "| Growth | Bytes a word | With positions | Collating, s | AND count, µs | Collated |\n|---|---|---|---|---|---|"
    );
    for (row, micros) in rows
        .iter()
        .zip(probes::race(&queries, &contestants)?.chunks(2))
    {
        println!(
            "{row} {:.0} | {:.0} |",
            mean(&queries, &micros[0], None),
            mean(&queries, &micros[1], None)
        );
    }
    Ok(())
}
