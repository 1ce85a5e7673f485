//! Retention deletes the oldest documents, also when another program has taken the disk's last
//! byte.

use tillite::testing::SimulatedDisk;
use tillite::{Batch, Index, Layout, Options, Query, Reorder, Value};
use tillite_tests::{body, keys};

use super::{PATH, delete, write};

fn on(disk: &SimulatedDisk) -> Options {
    Options::new()
        .simulated_disk(disk)
        .background_threads(false)
}

fn fill(disk: &SimulatedDisk) {
    disk.set_capacity_bytes(Some(disk.used_bytes()));
}

/// An index with the keys up to 3,000 in three segments, and those up to 4,000 in the log, on a
/// full disk.
fn on_full_disk(disk: &SimulatedDisk) -> Index {
    let index = on(disk).open(PATH).unwrap();
    for first in [0, 1000, 2000] {
        write(&index, first..first + 1000);
        index.flush().unwrap();
    }
    write(&index, 3000..4000);
    fill(disk);
    index
}

fn keys_after_power_cut(disk: &SimulatedDisk) -> Vec<i64> {
    disk.lose_power();
    keys(&on(disk).open(PATH).unwrap().snapshot(), "all")
}

#[test]
fn expiry_by_age_works_again_and_again_on_a_full_disk() {
    let disk = SimulatedDisk::new(1);
    let mut index = on_full_disk(&disk);
    // These fall within a segment, take whole segments, and reach into the log.
    for cutoff in [10, 20, 1500, 3500] {
        index
            .expire(Query::range("time", ..Value::Integer(cutoff)))
            .unwrap();
        assert_eq!(keys_after_power_cut(&disk), Vec::from_iter(cutoff..4000));
        if cutoff < 3500 {
            fill(&disk);
        }
        index = on(&disk).open(PATH).unwrap();
    }
    write(&index, 4000..4100);
}

#[test]
fn expiry_by_size_frees_a_full_disk() {
    let disk = SimulatedDisk::new(1);
    let index = on_full_disk(&disk);
    let size_bytes = index.stats().unwrap().bytes / 2;
    assert!(index.expire_oldest(size_bytes).unwrap() >= 2000);
    index.wait_for_merges().unwrap();
    assert!(index.stats().unwrap().bytes <= size_bytes);
    write(&index, 4000..4100);
    let kept = keys_after_power_cut(&disk);
    assert!(kept.len() > 1000 && kept == Vec::from_iter(kept[0]..4100));
}

#[test]
fn deleting_works_on_a_full_disk() {
    let disk = SimulatedDisk::new(1);
    let index = on_full_disk(&disk);
    for first in (0..3900).step_by(100) {
        delete(&index, first..first + 100);
        fill(&disk);
    }
    index.close().unwrap();
    assert_eq!(keys_after_power_cut(&disk), Vec::from_iter(3900..4000));
}

#[test]
fn writes_leave_retention_the_room_that_it_needs() {
    let disk = SimulatedDisk::new(1);
    disk.set_capacity_bytes(Some(300_000));
    let index = on(&disk).open(PATH).unwrap();
    let put = |key: i64| {
        index.put(
            key,
            body(&format!("all {:x}", key * key)).integer("time", key),
        )
    };
    let written = (0..).take_while(|&key| put(key).is_ok()).count() as i64;
    assert!(index.stats().unwrap().bytes > 150_000);
    assert_eq!(
        index
            .expire(Query::range("time", ..Value::Integer(written)))
            .unwrap(),
        written as u64
    );
    put(written).unwrap();
}

#[test]
fn expiry_by_size_goes_by_arrival_in_every_order() {
    const DOCUMENTS: i64 = 3000;
    for (reorder, has_ascending_keys) in [
        (Reorder::Key, false),
        (Reorder::Bp, false),
        (Reorder::Bp, true),
        (Reorder::Ibda, false),
    ] {
        let index = on(&SimulatedDisk::new(1)).open(PATH).unwrap();
        let key_of = |time: i64| {
            if has_ascending_keys {
                time
            } else {
                time * 1777 % DOCUMENTS
            }
        };
        for first in (0..DOCUMENTS).step_by(1000) {
            let mut batch = Batch::new();
            for time in first..first + 1000 {
                let topic = time * 7 % 10;
                batch
                    .put(
                        key_of(time),
                        body(&format!("all a{topic} b{topic} c{topic} t{time}")),
                    )
                    .unwrap();
            }
            index.write(batch).unwrap();
            index.compact_with(&Layout::new().reorder(reorder)).unwrap();
        }
        // The order also has to outlast a merge that does not reorder.
        delete(&index, [key_of(0)].into_iter());
        index.compact().unwrap();

        let deleted = index
            .expire_oldest(index.stats().unwrap().bytes * 3 / 4)
            .unwrap() as i64;
        assert!(
            (DOCUMENTS / 4..DOCUMENTS * 3 / 4).contains(&deleted),
            "{reorder:?} has lost {deleted}"
        );
        let mut newest: Vec<i64> = (deleted + 1..DOCUMENTS).map(key_of).collect();
        newest.sort_unstable();
        assert!(keys(&index.snapshot(), "all") == newest, "{reorder:?}");
    }
}
