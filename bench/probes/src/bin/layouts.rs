//! `layouts CORPUS.jsonl`: size and speed of each order with each codec.

use std::hint::black_box;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use probes::baselines::{BASELINES, Baseline};
use probes::{Contestant, mean, seconds};
use tillite::{Codec, Index, Layout, Reader, Reorder};
use tillite_segment_format::{self as format, Buffer, Isa, List, varint};

const ORDERS: [Reorder; 4] = [Reorder::None, Reorder::Key, Reorder::Bp, Reorder::Ibda];
const CODECS: [Codec; 5] = [
    Codec::Auto,
    Codec::EliasFano,
    Codec::HVByte,
    Codec::S18,
    Codec::HPfd,
];
const BLOCK_LEN: usize = 128;

fn best_of_three(mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    (0..3).try_fold(f64::MAX, |best, _| Ok(seconds(&mut work)?.min(best)))
}

/// Bits for each posting of all lists, and nanoseconds to decode one of a long list to its
/// document's number.
fn baseline(codec: &Baseline, lists: &[Vec<u32>]) -> Result<(f64, f64)> {
    let (long, mut short_bytes, mut long_bytes) = (
        || lists.iter().filter(|list| list.len() > BLOCK_LEN),
        Vec::new(),
        Vec::new(),
    );
    for (list, block) in lists
        .iter()
        .flat_map(|list| list.chunks(BLOCK_LEN).map(move |block| (list, block)))
    {
        let values: Vec<u32> = block.iter().map(|gap| gap - 1).collect();
        (codec.encode)(
            &values,
            if list.len() > BLOCK_LEN {
                &mut long_bytes
            } else {
                &mut short_bytes
            },
        );
    }
    let bits = (short_bytes.len() + long_bytes.len()) as f64 * 8.0
        / lists.iter().map(Vec::len).sum::<usize>() as f64;
    long_bytes.extend([0; 8]);
    let lasts: Vec<u32> = long().map(|list| list.iter().sum()).collect();
    let time = best_of_three(|| {
        let (mut reader, mut room) = (varint::Reader(&long_bytes), [0; BLOCK_LEN]);
        for (list, &last) in long().zip(&lasts) {
            let mut doc = 0;
            for block in list.chunks(BLOCK_LEN) {
                (codec.decode)(&mut reader, &mut room[..block.len()])
                    .context("it does not decode")?;
                room[..block.len()]
                    .iter_mut()
                    .for_each(|value| (doc, *value) = (doc + *value + 1, doc + *value));
                black_box(&room);
            }
            ensure!(doc == last, "{} decodes wrongly", codec.name);
        }
        Ok(())
    })?;
    Ok((
        bits,
        time * 1e9 / long().map(Vec::len).sum::<usize>() as f64,
    ))
}

/// Nanoseconds to decode a posting of `lists`.
fn decoding(lists: &[List<'_>]) -> Result<f64> {
    let mut docs = Buffer::default();
    let time = best_of_three(|| {
        for list in lists {
            docs.clear();
            list.cursor(Isa::best())?.collect(0..u32::MAX, &mut docs)?;
            black_box(&docs);
        }
        Ok(())
    })?;
    Ok(time * 1e9
        / lists
            .iter()
            .map(|list| f64::from(list.doc_count()))
            .sum::<f64>())
}

/// The cells for bits, towers, decoding and size.
fn describe(folder: &Path, postings: usize) -> Result<String> {
    let segment = probes::segment(folder)?;
    let uses = segment.reader().section_sizes().codecs;
    let bits = uses.iter().map(|used| used.docs_bytes).sum::<u64>() as f64 * 8.0 / postings as f64;
    let (mut terms, mut long) = (segment.reader().terms_from(&[])?, Vec::new());
    while terms.advance()? {
        long.extend(Some(terms.list()).filter(|list| list.doc_count() as usize > BLOCK_LEN));
    }
    let towers: u64 = format::Codec::ALL
        .iter()
        .zip(uses)
        .filter(|(codec, _)| codec.is_hybrid())
        .map(|(_, used)| used.skips_bytes)
        .sum();
    let sizes = long
        .iter()
        .filter(|list| list.codec().is_hybrid())
        .map(List::size_bytes);
    let (total, positions) = sizes.fold((0, 0), |sums, size| (sums.0 + size.0, sums.1 + size.1));
    let share = |bytes: u64| towers as f64 * 100.0 / (bytes - towers) as f64;
    let towers = if total == 0 {
        String::new()
    } else {
        format!("{:.1}% ({:.1}%)", share(total), share(total - positions))
    };
    Ok(format!(
        "{bits:.2} | {:.2} | {towers} | {:.1}",
        decoding(&long)?,
        segment.reader().size_bytes() as f64 / 1e6
    ))
}

fn main() -> Result<()> {
    let corpus = probes::corpus_path()?;
    let (scratch, queries) = (
        tempfile::tempdir_in(corpus.parent().context("no folder")?)?,
        probes::queries(&corpus)?,
    );
    let records = probes::records(&corpus)?;
    let is_in_key_order = records.is_sorted_by_key(|record| record.id);
    let source = probes::load(&scratch.path().join("source"), &records)?;
    drop(records);

    let (mut rows, mut snapshots) = (Vec::new(), Vec::new());
    for order in ORDERS
        .into_iter()
        .filter(|&order| order != Reorder::Key || !is_in_key_order)
    {
        let folder = scratch.path().join(format!("{order:?}"));
        source.backup(&folder)?;
        let index = Index::open(&folder)?;
        // As in its paper, IBDA learns from the query log that it is then measured with.
        let log = queries.iter().filter(|_| order == Reorder::Ibda);
        let layout = Layout::new()
            .reorder(order)
            .queries(log.map(|typed| &typed.query[..]));
        let time = seconds(|| Ok(index.compact_with(&layout)?))?;
        let lists = probes::gaps(&probes::segment(&folder)?)?;
        let mut first = format!(
            "**{order:?}**: log-gap {:.2}, {time:.1} s",
            probes::mean_log_gap(&lists)
        );
        for codec in CODECS {
            if codec != Codec::Auto {
                index.compact_with(&Layout::new().reorder(Reorder::None).codec(codec))?;
            }
            let cells = describe(&folder, lists.iter().map(Vec::len).sum())?;
            rows.push((
                format!("| {} | {codec:?} | {cells} |", std::mem::take(&mut first)),
                Some(snapshots.len()),
            ));
            snapshots.push(Reader::open(&folder)?.snapshot());
        }
        for codec in &BASELINES {
            let (bits, nanos) = baseline(codec, &lists)?;
            rows.push((
                format!("| | *{}* | {bits:.2} | {nanos:.2} | | | | | |", codec.name),
                None,
            ));
        }
    }

    let counting = snapshots
        .iter()
        .map(|snapshot| Box::new(|query: &str| Ok(snapshot.count(query).map(drop)?)) as Contestant);
    let ranking = snapshots.iter().map(|snapshot| {
        Box::new(|query: &str| Ok(snapshot.search(query).map(drop)?)) as Contestant
    });
    let micros = probes::race(&queries, &counting.chain(ranking).collect::<Vec<_>>())?;
    println!(
        "| Order | Codec | Bits | Decoding, ns | Towers | Index, MB | AND count, µs | OR count | Top-10 |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    for (row, number) in rows {
        let times = number.map(|number| {
            let [and, or] = ["and", "or"].map(|class| mean(&queries, &micros[number], Some(class)));
            format!(
                " {and:.1} | {or:.1} | {:.1} |",
                mean(&queries, &micros[snapshots.len() + number], None)
            )
        });
        println!("{row}{}", times.unwrap_or_default());
    }
    Ok(())
}
