//! Real threads beside a writer that flushes and merges.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tillite::{Batch, Durability, Options, Reader, Search, Snapshot};
use tillite_tests::{body, keys};

/// Each batch rewrites all of one group of five documents, so a torn batch would show.
fn batch(number: u64) -> Batch {
    let mut batch = Batch::new();
    for key in (0..5).map(|member| (number * 7 % 60 * 5 + member) as i64) {
        batch
            .put(
                key,
                body(&format!(
                    "all batch{number} {}",
                    "filler ".repeat((number % 9) as usize)
                )),
            )
            .unwrap();
    }
    batch
}

fn assert_whole(snapshot: &Snapshot) {
    let last = snapshot.sequence();
    assert_eq!(snapshot.count("all").unwrap(), last.min(60) * 5);
    for (number, expected) in [
        (last, if last > 0 { 5 } else { 0 }),
        (last + 1, 0),
        (last.saturating_sub(60), 0),
    ] {
        assert_eq!(
            snapshot.count(format!("\"all batch{number}\"")).unwrap(),
            expected,
            "batch {number} of {last}"
        );
    }
}

/// Writes batches 1 to `batches` while each of `others` runs again and again.
fn beside_a_writer(
    options: &Options,
    dir: &std::path::Path,
    batches: u64,
    others: &[&(dyn Fn(&tillite::Index) + Sync)],
) {
    let (index, is_done) = (
        options
            .clone()
            .memory_budget_bytes(40_000)
            .open(dir)
            .unwrap(),
        AtomicBool::new(false),
    );
    std::thread::scope(|scope| {
        for other in others {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    other(&index);
                }
            });
        }
        let written = (1..=batches).try_for_each(|number| index.write(batch(number)).map(drop));
        is_done.store(true, Relaxed);
        written.unwrap();
    });
    assert!(index.stats().unwrap().merges > 0);
    assert_whole(&index.snapshot());
}

#[test]
fn snapshots_stay_fixed_beside_a_writer() {
    let check = |index: &tillite::Index| {
        let snapshot = index.snapshot();
        let answers = || {
            (
                snapshot
                    .search(Search::new("filler OR batch1*").limit(500))
                    .unwrap(),
                snapshot.get(7).unwrap(),
            )
        };
        let first = answers();
        assert_whole(&snapshot);
        std::thread::sleep(Duration::from_millis(snapshot.sequence() % 3));
        assert_eq!(answers(), first);
    };
    beside_a_writer(
        &Options::new().durability(Durability::Os),
        tempfile::tempdir().unwrap().path(),
        2000,
        &[&check, &check],
    );
}

#[test]
fn readers_backups_and_compactions_go_on_beside_a_writer() {
    let (dir, reader) = (tempfile::tempdir().unwrap(), std::sync::OnceLock::new());
    let follow = |index: &tillite::Index| {
        let acknowledged = index.snapshot().sequence();
        let snapshot = reader
            .get_or_init(|| Reader::open(&dir).unwrap())
            .refresh()
            .unwrap();
        assert!(snapshot.sequence() >= acknowledged);
        assert_whole(&snapshot);
    };
    let back_up = |index: &tillite::Index| {
        let (acknowledged, copy) = (index.snapshot().sequence(), tempfile::tempdir().unwrap());
        index
            .backup(&copy)
            .and_then(|()| Options::new().verify(&copy))
            .unwrap();
        let snapshot = Reader::open(&copy).unwrap().snapshot();
        assert!(snapshot.sequence() >= acknowledged);
        assert_whole(&snapshot);
    };
    let compact = |index: &tillite::Index| {
        index.compact().unwrap();
        std::thread::sleep(Duration::from_millis(20));
    };
    let options = Options::new().durability(Durability::Interval(Duration::from_millis(2)));
    beside_a_writer(&options, dir.path(), 1000, &[&follow, &back_up, &compact]);
}

#[test]
fn many_writers_each_get_their_own_number_and_see_their_own_write() {
    for has_threads in [true, false] {
        let dir = tempfile::tempdir().unwrap();
        let index = Options::new()
            .memory_budget_bytes(40_000)
            .background_threads(has_threads)
            .open(&dir)
            .unwrap();
        let write = |key: i64| {
            let number = index
                .put(
                    key,
                    body(&format!("all key{key}")).integer(&format!("field{}", key % 50), key),
                )
                .unwrap();
            assert_eq!(
                keys(
                    &index.snapshot(),
                    format!("key{key} field{}:{key}", key % 50)
                ),
                [key]
            );
            number
        };
        let mut numbers: Vec<u64> = std::thread::scope(|scope| {
            let writers: Vec<_> = (0..8)
                .map(|first| {
                    scope.spawn(move || (first..400).step_by(8).map(write).collect::<Vec<_>>())
                })
                .collect();
            writers
                .into_iter()
                .flat_map(|writer| writer.join().unwrap())
                .collect()
        });
        numbers.sort_unstable();
        assert!(numbers.into_iter().eq(1..=400));
        index.close().unwrap();
        assert_eq!(
            Reader::open(&dir).unwrap().snapshot().count("all").unwrap(),
            400
        );
    }
}
