//! Programs that open an index, write a little and end. Nothing may pile up between their runs.

use std::time::Duration;

use tillite::embed::{Core, Settings};
use tillite::testing::SimulatedDisk;
use tillite::{Batch, Durability, Growth, Index, Options};
use tillite_tests::pages::Pages;
use tillite_tests::{body, keys};

use super::{PATH, delete, files_in, write};

const BUDGET_BYTES: u64 = 400_000;

fn small_budget() -> Options {
    Options::new()
        .memory_budget_bytes(BUDGET_BYTES)
        .durability(Durability::Os)
}

#[test]
fn runs_that_only_write_and_close_keep_log_and_memory_bounded() {
    let folder = tempfile::tempdir().unwrap();
    for run in 0..40 {
        let index = small_budget().open(&folder).unwrap();
        let stats = index.stats().unwrap();
        assert!(
            stats.shard_bytes < BUDGET_BYTES / 4 && stats.log_bytes < BUDGET_BYTES / 4,
            "{stats:?}"
        );
        write(&index, run * 200..(run + 1) * 200);
        index.close().unwrap();
        assert!(files_in(&folder, "log").len() <= 2 && files_in(&folder, "segment").len() <= 20);
    }
    assert_eq!(
        small_budget()
            .open(&folder)
            .unwrap()
            .snapshot()
            .count("all")
            .unwrap(),
        8000
    );
}

#[test]
fn runs_that_flush_before_they_close_keep_segments_few() {
    let disk = SimulatedDisk::new(1);
    for run in 0..100 {
        let index = Options::new().simulated_disk(&disk).open(PATH).unwrap();
        write(&index, run..run + 1);
        index.flush().unwrap();
        index.close().unwrap();
        assert!(
            disk.files().len() < 12,
            "{} files after run {run}",
            disk.files().len()
        );
    }
}

#[test]
fn runs_that_are_always_killed_keep_files_few() {
    let disk = SimulatedDisk::new(1);
    for run in 0..100 {
        let index = small_budget().simulated_disk(&disk).open(PATH).unwrap();
        assert!(index.stats().unwrap().shard_bytes < BUDGET_BYTES / 4);
        write(&index, run * 200..(run + 1) * 200);
        disk.kill_process();
        assert!(
            disk.files().len() < 24,
            "{} files after run {run}",
            disk.files().len()
        );
    }
    assert_eq!(
        small_budget()
            .simulated_disk(&disk)
            .open(PATH)
            .unwrap()
            .snapshot()
            .documents(),
        20_000
    );
}

#[test]
fn a_log_that_slows_every_opening_is_flushed_though_the_shard_is_not_full() {
    let folder = tempfile::tempdir().unwrap();
    write(&small_budget().open(&folder).unwrap(), 0..100);
    assert!(files_in(&folder, "segment").is_empty());
    small_budget().open(&folder).unwrap().close().unwrap();
    assert_eq!(files_in(&folder, "segment").len(), 1);
}

#[test]
fn deletions_alone_free_the_disk() {
    const DOCUMENTS: i64 = 20_000;
    for closes_at_once in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let options = Options::new()
            .memory_budget_bytes(2_000_000)
            .background_threads(closes_at_once);
        let index = options.open(&folder).unwrap();
        write(&index, 0..DOCUMENTS);
        index.compact().unwrap();
        let full_bytes = index.stats().unwrap().bytes;
        delete(&index, (0..DOCUMENTS).filter(|key| key % 100 != 0));
        let _still_open = (!closes_at_once).then_some(index);

        let reader = options.open_reader(&folder).unwrap();
        assert_eq!(reader.snapshot().documents(), DOCUMENTS as u64 / 100);
        assert!(
            reader.stats().unwrap().bytes < full_bytes / 15,
            "{:?} of {full_bytes}",
            reader.stats()
        );
    }
}

/// With blocks that grow, a shard is sure of room for 16.7 million terms, counted in each document.
/// A writer takes both of these batches, each in a shard of its own. A replay has no flush between
/// them.
#[test]
fn a_replay_takes_batches_that_no_one_shard_could_hold() {
    let words = |count: u32| {
        (0..count)
            .map(|number| format!("{number:x} "))
            .collect::<String>()
    };
    let mut first = Batch::new();
    first.put(-1, body(&words(300_000))).unwrap();
    first.put(0, body("replaced")).unwrap();
    let mut second = Batch::new();
    let document = body(&words(256));
    (0..60_000).for_each(|key| second.put(key, &document).unwrap());

    let mut core = Core::create(
        &Settings::new()
            .shard_growth(Growth::Expon)
            .positions(false)
            .store(false),
    );
    core.apply(first).unwrap();
    core.apply(second).unwrap();
    assert!(core.is_full() && core.freeze());
    let job = core.plan_flush().unwrap();
    let before_flush = core.snapshot();
    core.install(job.run(&Pages::default()).unwrap()).unwrap();
    for snapshot in [before_flush, core.snapshot()] {
        assert_eq!(snapshot.count("ff").unwrap(), 60_001);
        assert_eq!(keys(&snapshot, "fff OR replaced"), [-1]);
    }
}

#[test]
fn an_interval_holds_without_threads_too() {
    for seed in 0..10 {
        let disk = SimulatedDisk::new(seed);
        let options = Options::new()
            .simulated_disk(&disk)
            .background_threads(false);
        let open = || -> Index {
            options
                .clone()
                .durability(Durability::Interval(Duration::from_secs(3600)))
                .open(PATH)
                .unwrap()
        };
        let index = open();
        write(&index, 0..10);
        // However long the program now idles, nothing else will sync.
        disk.lose_power();
        assert_eq!(open().snapshot().documents(), 10);
    }
}
