//! `shapes CORPUS.jsonl`: prefixes, typos, a second thread, and decoding beside a plain copy.

use std::hint::black_box;

use anyhow::{Context, Result};
use probes::{Contestant, Typed, mean, seconds};
use tillite::{Batch, Document, Layout, Options, Reorder, Search, Snapshot};
use tillite_segment_format::{Buffer, Codec, Isa};

/// What a shape makes of a word.
type Shape = fn(&str) -> Search;

const SHAPES: [(&str, Shape); 4] = [
    ("`word`", |word| word.into()),
    ("`word*`", |word| format!("{word}*").into()),
    ("`wor*`", |word| format!("{word:.3}*").into()),
    ("`word~1`", |word| format!("{word}~1").into()),
];

fn shapes(snapshot: &Snapshot, queries: &[Typed]) -> Result<()> {
    let words: Vec<_> = queries
        .iter()
        .filter(|typed| typed.class == "term")
        .take(100)
        .cloned()
        .collect();
    let contestants = SHAPES.map(|(_, shape)| {
        Box::new(move |word: &str| Ok(snapshot.search(shape(word)).map(drop)?)) as Contestant
    });
    println!("| Top-10 of | Mean µs |\n|---|---|");
    for ((name, _), micros) in SHAPES.iter().zip(probes::race(&words, &contestants)?) {
        println!("| {name} | {:.1} |", mean(&words, &micros, None));
    }
    Ok(())
}

fn threads(snapshot: &Snapshot, queries: &[Typed]) -> Result<()> {
    let ask_all = || {
        (0..3)
            .flat_map(|_| queries)
            .try_for_each(|typed| snapshot.search(&typed.query).map(drop))
    };
    let mut best = [f64::MAX; 2];
    for threads in [1, 2].repeat(30) {
        best[threads - 1] = best[threads - 1].min(seconds(|| {
            std::thread::scope(|scope| {
                let running: Vec<_> = (0..threads).map(|_| scope.spawn(ask_all)).collect();
                running
                    .into_iter()
                    .try_for_each(|thread| Ok(thread.join().expect("no search panics")?))
            })
        })?);
    }
    println!(
        "\nTwo threads answer {:.2} times as many queries as one.",
        2.0 * best[0] / best[1]
    );
    Ok(())
}

/// Both read all long Elias-Fano lists once, and write each to the same buffer.
fn decoding(folder: &std::path::Path) -> Result<()> {
    let segment = probes::segment(folder)?;
    let (mut terms, mut lists, mut plain) = (
        segment.reader().terms_from(&[])?,
        Vec::new(),
        Buffer::default(),
    );
    while terms.advance()? {
        lists.extend(
            Some(terms.list())
                .filter(|list| list.doc_count() > 2048 && list.codec() == Codec::EliasFano),
        );
    }
    lists
        .iter()
        .try_for_each(|list| list.cursor(Isa::best())?.collect(0..u32::MAX, &mut plain))?;
    let (mut docs, mut best) = (Buffer::default(), [f64::MAX; 3]);
    for (way, isa) in [Some(Isa::best()), Some(Isa::PORTABLE), None]
        .into_iter()
        .enumerate()
        .cycle()
        .take(15)
    {
        let mut rest = &plain[..];
        best[way] = best[way].min(seconds(|| {
            lists.iter().try_for_each(|list| {
                black_box(&mut docs).clear();
                match isa {
                    Some(isa) => list.cursor(isa)?.collect(0..u32::MAX, &mut docs)?,
                    None => docs.append(
                        rest.split_off(..list.doc_count() as usize)
                            .unwrap_or_default(),
                    ),
                }
                Ok(())
            })
        })?);
    }
    let [simd, portable, copy] = best.map(|seconds| seconds * 1e9 / plain.len() as f64);
    println!(
        "A posting takes {simd:.2} ns to decode, {portable:.2} ns without SIMD, and {copy:.2} ns to copy."
    );
    Ok(())
}

fn main() -> Result<()> {
    let corpus = probes::corpus_path()?;
    let (records, queries) = (probes::records(&corpus)?, probes::queries(&corpus)?);
    let folder = tempfile::tempdir_in(corpus.parent().context("no folder")?)?;
    let index = Options::new()
        .store(false)
        .layout(Layout::new().reorder(Reorder::None))
        .open(&folder)?;
    let mut rng = fastrand::Rng::with_seed(1);
    for some in records.chunks(2000) {
        let mut batch = Batch::new();
        for record in some {
            let document = Document::new()
                .text("body", &record.body)
                .keyword("tag", &format!("t{}", rng.u8(..10)));
            batch.put(
                record.id,
                document
                    .integer("serial", record.id * 1000 / records.len() as i64)
                    .integer("price", rng.i64(0..1000)),
            )?;
        }
        index.write(batch)?;
    }
    index.compact()?;
    shapes(&index.snapshot(), &queries)?;
    threads(&index.snapshot(), &queries)?;
    decoding(folder.path())
}
