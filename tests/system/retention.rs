//! Old documents expire: the right ones, for good, and by whole segments.

use std::collections::BTreeMap;

use fastrand::Rng;
use tillite::testing::{Fault, SimulatedDisk};
use tillite::{Batch, Document, Durability, Index, Options, Query, Value};
use tillite_tests::{body, keys, scale};

const PATH: &str = "/index";

fn document(time: i64) -> Document {
    body(&format!(
        "all t{} u{} {}",
        time % 7,
        time * 7919 % 10_007,
        "all ".repeat(time as usize % 3)
    ))
    .integer("time", time)
}

fn before(time: i64) -> Query {
    Query::range("time", ..Value::Integer(time))
}

fn write(index: &Index, times: std::ops::Range<i64>) {
    let mut batch = Batch::new();
    times.for_each(|time| batch.put(time, document(time)).unwrap());
    index.write(batch).unwrap();
}

/// Flushes and merges are under way meanwhile, in the seed's order.
#[test]
fn what_is_left_ranks_as_if_the_rest_had_never_been() {
    for seed in 0..10 * scale() {
        let (disk, mut rng, mut times) = (
            SimulatedDisk::new(seed),
            Rng::with_seed(seed),
            BTreeMap::new(),
        );
        let options = Options::new()
            .simulated_disk(&disk)
            .memory_budget_bytes(20_000);
        let mut index = options.open(PATH).unwrap();
        for now in 0..1500 {
            let key = if rng.u8(..4) == 0 {
                now - rng.i64(0..300)
            } else {
                now
            };
            let time = now - rng.i64(0..20).min(now);
            index.put(key, document(time)).unwrap();
            times.insert(key, time);
            if rng.u8(..40) == 0 {
                let (cutoff, live) = (now - rng.i64(0..400), times.len());
                times.retain(|_, time| *time >= cutoff);
                assert_eq!(
                    index.expire(before(cutoff)).unwrap(),
                    (live - times.len()) as u64,
                    "seed {seed}"
                );
                if rng.u8(..4) == 0 {
                    disk.lose_power();
                    drop(index);
                    index = options.open(PATH).unwrap();
                }
                assert!(
                    keys(&index.snapshot(), "all").iter().eq(times.keys()),
                    "seed {seed}"
                );
            }
        }
        let fresh = options.open("/fresh").unwrap();
        times
            .iter()
            .for_each(|(&key, &time)| _ = fresh.put(key, document(time)).unwrap());
        let [hits, expected] =
            [&index, &fresh].map(|index| index.snapshot().search("all OR t3").unwrap());
        assert_eq!(hits, expected);
        index.snapshot().verify().unwrap();
    }
}

#[test]
fn whole_segments_go_without_a_rewrite_or_a_batch() {
    let dir = tempfile::tempdir().unwrap();
    let index = Options::new()
        .memory_budget_bytes(400_000)
        .background_threads(false)
        .open(&dir)
        .unwrap();
    index.expire(before(0)).unwrap();
    (0..200).for_each(|number| write(&index, number * 100..number * 100 + 100));
    index
        .flush()
        .and_then(|()| index.wait_for_merges())
        .unwrap();
    let (stats, segments) = (index.stats().unwrap(), index.snapshot().segments());
    assert!(
        stats.merges > 0 && segments.iter().all(|segment| segment.documents <= 5000),
        "{segments:?}"
    );

    let cutoff = segments[0].documents + segments[1].documents * 9 / 10;
    assert_eq!(index.expire(before(cutoff as i64)).unwrap(), cutoff);
    let (after, snapshot) = (index.stats().unwrap(), index.snapshot());
    assert_eq!(
        (snapshot.sequence(), snapshot.segments()[0].bytes),
        (200, segments[1].bytes)
    );
    assert!(after.merges == stats.merges && after.bytes < stats.bytes - segments[0].bytes * 9 / 10);
}

#[test]
fn an_index_that_is_kept_to_a_size_has_the_latest_documents() {
    const SIZE: u64 = 400_000;
    let dir = tempfile::tempdir().unwrap();
    let index = Options::new()
        .durability(Durability::Os)
        .background_threads(false)
        .open(&dir)
        .unwrap();
    // It starts as one segment that is far too large.
    write(&index, 0..30_000);
    index.compact().unwrap();
    index.expire_oldest(SIZE).unwrap();
    for end in (30_200..80_000).step_by(200) {
        write(&index, end - 200..end);
        index.expire_oldest(SIZE).unwrap();
        let (snapshot, stats) = (index.snapshot(), index.stats().unwrap());
        assert!(
            keys(&snapshot, "all")
                .into_iter()
                .eq(end - snapshot.documents() as i64..end)
        );
        let segment_bytes = stats.bytes - stats.log_bytes;
        assert!(
            (SIZE * 2 / 5..SIZE).contains(&segment_bytes),
            "{segment_bytes} bytes at {end}"
        );
    }
}

#[test]
fn a_power_cut_in_an_expiry_loses_nothing_else() {
    for calls in 0.. {
        let disk = SimulatedDisk::new(calls);
        let options = Options::new().simulated_disk(&disk);
        let index = options.open(PATH).unwrap();
        for start in [0, 10, 20] {
            write(&index, start..start + 10);
            index.flush().unwrap();
        }
        index.put(0, document(99)).unwrap();
        disk.fail_after(calls, Fault::Halt);
        let is_done = index.expire(before(15)).is_ok();
        disk.lose_power();
        drop(index);
        let found = keys(&options.open(PATH).unwrap().snapshot(), "all");
        assert!(
            found.iter().copied().eq([0].into_iter().chain(15..30))
                || !is_done && found.len() == 30
        );
        if is_done {
            return assert!(calls > 2);
        }
    }
}

#[test]
fn an_index_that_is_one_byte_too_large_is_cut() {
    let folder = tempfile::tempdir().unwrap();
    let index = Options::new()
        .background_threads(false)
        .open(&folder)
        .unwrap();
    write(&index, 0..30_000);
    index.flush().unwrap();
    assert_eq!(index.expire_oldest(u64::MAX).unwrap(), 0);

    let size_bytes = index.stats().unwrap().bytes;
    assert_eq!(index.expire_oldest(size_bytes).unwrap(), 0);
    assert!(index.expire_oldest(size_bytes - 1).unwrap() > 0);
    index.wait_for_merges().unwrap();
    assert!(index.stats().unwrap().bytes < size_bytes);
}
