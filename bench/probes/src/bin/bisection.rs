//! `bisection CORPUS.jsonl`: shuffles the corpus, and reorders it with each estimator on two
//! threads.

use anyhow::Result;
use probes::seconds;
use tillite_merge::{Estimator, Input, Order, Rewriter, SegmentInput, Task, Threads};
use tillite_segment_format::{Deletes, Segment, SegmentWriter};

/// What a compaction has with the default memory budget.
const BUDGET_BYTES: u64 = 128 << 20;

const ROUNDS: usize = 3;

struct Two;

impl Threads for Two {
    fn count(&self) -> usize {
        2
    }

    fn run(&self, mut tasks: Vec<Task<'_>>) {
        std::thread::scope(|scope| {
            tasks.drain(1..).for_each(|task| drop(scope.spawn(task)));
            tasks.into_iter().for_each(|task| task());
        });
    }
}

fn main() -> Result<()> {
    let (mut records, folder) = (
        probes::records(&probes::corpus_path()?)?,
        tempfile::tempdir()?,
    );
    fastrand::Rng::with_seed(1).shuffle(&mut records);
    (1..)
        .zip(&mut records)
        .for_each(|(id, record)| record.id = id);
    probes::load(folder.path(), &records)?.close()?;
    let (segment, deletes) = (probes::segment(folder.path())?, Deletes::default());
    let inputs: &[&dyn Input] = &[&SegmentInput {
        reader: segment.reader(),
        deletes: &deletes,
    }];

    let mut orders = vec![("Shuffled".to_owned(), Order::Unchanged)];
    for (equation, estimator) in [
        (2, Estimator::Original),
        (4, Estimator::Approximate),
        (5, Estimator::Symmetric),
    ] {
        let name = |is_cooled| {
            format!(
                "Equation {equation}{}",
                if is_cooled { ", cooled" } else { "" }
            )
        };
        orders.extend([false, true].map(|is_cooled| {
            (
                name(is_cooled),
                Order::Bisection {
                    estimator,
                    is_cooled,
                },
            )
        }));
    }
    let mut rows = vec![(0.0, [f64::MAX; 2], 0); orders.len()];
    for _ in 0..ROUNDS {
        for ((name, order), (log_gap, best, bytes)) in orders.iter().zip(&mut rows) {
            let writer =
                SegmentWriter::new(Vec::new(), name.clone(), segment.reader().settings(), None);
            let mut rewriter = Rewriter::new(inputs, writer, order.clone(), BUDGET_BYTES);
            let (mut times, mut is_done) = ([0.0; 2], false);
            while !is_done {
                let phase = usize::from(!rewriter.is_reordering());
                times[phase] += seconds(|| {
                    Ok(rewriter
                        .step(inputs, 800_000, &Two)
                        .map(|done| is_done = done)?)
                })?;
            }
            let written = Segment::open(rewriter.finish(Vec::new())?)?;
            (*log_gap, *bytes) = (
                probes::mean_log_gap(&probes::gaps(&written)?),
                written.object().len(),
            );
            *best = [0, 1].map(|phase| times[phase].min(best[phase]));
        }
    }
    println!(
        "| Order | Log-gap | Finding it, s | Writing it, s | Index, MB |\n|---|---|---|---|---|"
    );
    for ((name, _), (log_gap, [finding, writing], bytes)) in orders.iter().zip(rows) {
        println!(
            "| {name} | {log_gap:.3} | {finding:.2} | {writing:.2} | {:.1} |",
            bytes as f64 / 1e6
        );
    }
    Ok(())
}
