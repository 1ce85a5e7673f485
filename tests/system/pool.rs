//! Many indexes that share threads and a memory budget.

use std::path::Path;
use std::time::{Duration, Instant};

use tillite::{Batch, Durability, Index, Options, Pool};
use tillite_tests::body;

const DOCS_PER_BATCH: i64 = 20;

fn open_many(options: &Options, root: &Path, count: usize) -> Vec<Index> {
    let open = |number: usize| options.open(root.join(number.to_string())).unwrap();
    (0..count).map(open).collect()
}

/// It takes about 10 KB in a shard.
fn batch(round: i64) -> Batch {
    let mut batch = Batch::new();
    for key in round * DOCS_PER_BATCH..(round + 1) * DOCS_PER_BATCH {
        let text = format!("all round{round} a{key} b{key} c{key} d{key} e{key}");
        batch.put(key, body(&text)).unwrap();
    }
    batch
}

fn shard_bytes(indexes: &[Index]) -> u64 {
    let bytes_of = |index: &Index| index.stats().unwrap().shard_bytes;
    indexes.iter().map(bytes_of).sum()
}

/// Waits for what the pool's threads are to bring about by themselves.
fn wait_for(what: &str, is_done: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !is_done() {
        assert!(Instant::now() < deadline, "{what} has not happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[test]
fn the_shards_of_all_indexes_keep_to_one_budget() {
    const BUDGET_BYTES: u64 = 2 << 20;
    const ROUNDS: i64 = 15;
    let root = tempfile::tempdir().unwrap();
    let options = Options::new()
        .pool(&Pool::new(BUDGET_BYTES))
        .durability(Durability::Os);
    let indexes = open_many(&options, root.path(), 20);
    // Alone, no index would fill its shard, and together they would take 3 MB.
    for round in 0..ROUNDS {
        for index in &indexes {
            index.write(batch(round)).unwrap();
        }
        assert!(shard_bytes(&indexes) < BUDGET_BYTES / 2);
    }
    // Closing releases each folder at once, although the pool's threads live on.
    drop(indexes);
    for index in open_many(&options, root.path(), 20) {
        let count = index.snapshot().count("all").unwrap();
        assert_eq!(count, (ROUNDS * DOCS_PER_BATCH) as u64);
    }
}

#[test]
fn an_idle_index_is_flushed_for_the_sake_of_busy_ones() {
    let root = tempfile::tempdir().unwrap();
    let options = Options::new()
        .pool(&Pool::new(1 << 20))
        .durability(Durability::Os);
    let indexes = open_many(&options, root.path(), 12);
    let (idle, busy) = indexes.split_first().unwrap();
    for round in 0..8 {
        idle.write(batch(round)).unwrap();
    }
    assert_eq!(idle.stats().unwrap().flushes, 0);
    for round in 0..2 {
        for index in busy {
            index.write(batch(round)).unwrap();
        }
    }
    wait_for("a flush", || idle.stats().unwrap().flushes == 1);
    assert_eq!(idle.snapshot().count("all").unwrap(), 160);
}

#[test]
fn indexes_are_written_merged_compacted_and_closed_side_by_side() {
    let root = tempfile::tempdir().unwrap();
    let options = Options::new()
        .pool(&Pool::new(200_000))
        .durability(Durability::Os);
    std::thread::scope(|scope| {
        for number in 0..8 {
            let path = root.path().join(number.to_string());
            let options = &options;
            scope.spawn(move || {
                for run in 0..3 {
                    let index = options.open(&path).unwrap();
                    for round in run * 8..(run + 1) * 8 {
                        index.write(batch(round)).unwrap();
                    }
                    match (number + run) % 3 {
                        0 => index.compact().unwrap(),
                        1 => index.wait_for_merges().unwrap(),
                        _ => {}
                    }
                    let snapshot = index.snapshot();
                    snapshot.verify().unwrap();
                    assert_eq!(snapshot.count("all").unwrap(), (run as u64 + 1) * 160);
                    index.close().unwrap();
                }
            });
        }
    });
}

#[test]
fn one_thread_syncs_every_index_at_its_interval() {
    let root = tempfile::tempdir().unwrap();
    let interval = Durability::Interval(Duration::from_millis(5));
    let options = Options::new()
        .pool(&Pool::new(64 << 20))
        .durability(interval);
    let indexes = open_many(&options, root.path(), 4);
    for round in 0..2 {
        for index in &indexes {
            let syncs = index.stats().unwrap().syncs;
            index.write(batch(round)).unwrap();
            wait_for("a sync", || index.stats().unwrap().syncs > syncs);
        }
    }
}

#[cfg(unix)]
#[test]
fn the_sync_thread_has_a_shard_flushed_whose_log_was_removed() {
    let root = tempfile::tempdir().unwrap();
    let options = Options::new()
        .pool(&Pool::new(64 << 20))
        .durability(Durability::Interval(Duration::from_millis(5)));
    let index = options.open(root.path()).unwrap();
    index.write(batch(0)).unwrap();
    for entry in std::fs::read_dir(root.path()).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "log") {
            std::fs::remove_file(path).unwrap();
        }
    }
    wait_for("a flush", || index.stats().unwrap().flushes == 1);
    index.close().unwrap();
    let count = options.open(root.path()).unwrap().snapshot().count("all");
    assert_eq!(count.unwrap(), DOCS_PER_BATCH as u64);
}
