//! What happens to an index over its life, one named event at a time.

use std::path::PathBuf;

use tillite::embed::{Core, Settings};
use tillite::testing::{Fault, SimulatedDisk};
use tillite::{Batch, Durability, Error, Index, Options, Reader};
use tillite_tests::pages::Pages;
use tillite_tests::{body, keys};

const PATH: &str = "/index";

fn on(disk: &SimulatedDisk) -> Options {
    Options::new().simulated_disk(disk)
}

fn put_all(index: &Index, keys: std::ops::Range<i64>) {
    keys.for_each(|key| _ = index.put(key, body(&format!("all key{key}"))).unwrap());
}

fn all(disk: &SimulatedDisk) -> Vec<i64> {
    keys(&on(disk).open(PATH).unwrap().snapshot(), "all")
}

fn files(disk: &SimulatedDisk, extension: &str) -> Vec<(PathBuf, Vec<u8>)> {
    disk.files()
        .into_iter()
        .filter(|(path, _)| path.extension().is_some_and(|other| other == extension))
        .collect()
}

/// A disk whose writer was killed after ten batches, and its log.
fn killed() -> (SimulatedDisk, PathBuf, Vec<u8>) {
    let disk = SimulatedDisk::new(1);
    let index = on(&disk).open(PATH).unwrap();
    put_all(&index, 0..10);
    disk.kill_process();
    let (path, log) = files(&disk, "log").remove(0);
    (disk, path, log)
}

fn offset_of(log: &[u8], text: &str) -> usize {
    log.windows(text.len())
        .position(|window| window == text.as_bytes())
        .unwrap()
}

#[test]
fn a_document_deleted_or_replaced_during_its_merge_stays_so() {
    for flushes_first in [false, true] {
        let (storage, mut core, mut log) =
            (Pages::default(), Core::create(&Settings::new()), Vec::new());
        let mut write = |core: &mut Core<_>, key: i64, text: Option<&str>, flushes: bool| {
            let mut batch = Batch::new();
            text.map_or(Ok(()), |text| batch.put(key, body(text)))
                .and_then(|()| {
                    if text.is_none() {
                        batch.delete(key)
                    } else {
                        Ok(())
                    }
                })
                .unwrap();
            log.push(batch.clone());
            core.apply(batch).unwrap();
            if flushes && core.freeze() {
                let job = core.plan_flush().unwrap();
                core.install(job.run(&storage).unwrap()).unwrap();
            }
        };
        (0..3)
            .rev()
            .for_each(|key| write(&mut core, key, Some("old"), true));
        let mut merge = core.plan_compaction().unwrap().start(&storage).unwrap();
        assert!(!merge.step(20).unwrap());
        write(&mut core, 0, None, false);
        write(&mut core, 1, Some("new"), flushes_first);
        core.install(merge.finish(&storage).unwrap()).unwrap();

        let mut reopened = Core::open(&core.manifest(), &storage, &Settings::new()).unwrap();
        log.drain(reopened.flushed_sequence() as usize..)
            .for_each(|batch| _ = reopened.apply(batch).unwrap());
        for snapshot in [core.snapshot(), reopened.snapshot()] {
            assert_eq!(
                (keys(&snapshot, "old"), keys(&snapshot, "new")),
                (vec![2], vec![1])
            );
        }
    }
}

#[test]
fn a_log_that_ends_in_half_a_record_and_zeros_opens_and_takes_writes() {
    let (disk, path, mut log) = killed();
    let half = offset_of(&log, "key9");
    log[half..].fill(0);
    disk.set_file(path, Some(log));
    put_all(&on(&disk).open(PATH).unwrap(), 20..21);
    assert_eq!(all(&disk), [0, 1, 2, 3, 4, 5, 6, 7, 8, 20]);
}

#[test]
fn damage_before_the_last_synced_record_or_a_missing_log_is_an_error() {
    let (disk, path, mut log) = killed();
    let place = offset_of(&log, "key8");
    log[place] ^= 1;
    for contents in [Some(log), None] {
        disk.set_file(&path, contents);
        let before = disk.files();
        assert!(
            matches!(on(&disk).open(PATH), Err(Error::Damaged { object, .. }) if path == *object)
        );
        assert!(disk.files() == before);
    }
}

#[test]
fn no_write_is_acknowledged_on_top_of_a_failed_one() {
    for (seed, durability) in (0..60).zip([Durability::Sync, Durability::Os].into_iter().cycle()) {
        let disk = SimulatedDisk::new(seed);
        let index = on(&disk).durability(durability).open(PATH).unwrap();
        put_all(&index, 0..2);
        // Either the write or the sync fails, and so does the first try to mend the log.
        let passed = seed / 2 % 2;
        (passed..passed + 2).for_each(|calls| disk.fail_after(calls, Fault::Error));
        let written = index.put(2, body("all")).is_ok();
        assert!(!written || index.sync().is_err());
        let later = (3..6).filter(|&key| index.put(key, body("all")).is_ok());
        let expected: Vec<i64> = (0..2 + i64::from(written)).chain(later).collect();
        index.sync().unwrap();
        disk.lose_power();
        assert!(
            all(&disk) == expected && expected.contains(&5),
            "seed {seed}"
        );
    }
}

#[test]
fn a_read_that_fails_during_replay_truncates_nothing() {
    for calls in 0.. {
        let (disk, path, log) = killed();
        disk.fail_after(calls, Fault::Error);
        let outcome = on(&disk).open(PATH).map(drop);
        if disk.has_pending_fault() {
            assert!(calls > 10);
            break;
        }
        assert!(
            outcome.is_ok() || disk.files()[&path].starts_with(&log[..offset_of(&log, "key9")])
        );
        assert_eq!(all(&disk).len(), 10);
    }
}

#[test]
fn when_a_manifest_lands_and_its_sync_fails_both_manifests_keep_their_files() {
    let mut outcomes = std::collections::BTreeSet::new();
    for (seed, calls) in (0..200).zip((0..50).cycle()) {
        let disk = SimulatedDisk::new(seed);
        let index = on(&disk).open(PATH).unwrap();
        for first in [0, 5] {
            put_all(&index, first..first + 5);
            index.flush().unwrap();
        }
        let manifest =
            |disk: &SimulatedDisk| disk.files()[&PathBuf::from("/index/manifest")].clone();
        let before = manifest(&disk);
        disk.fail_after(calls, Fault::Error);
        if index.compact().is_err() && manifest(&disk) != before {
            assert_eq!(files(&disk, "segment").len(), 3);
            for fork in (0..20).map(|seed| disk.fork(seed)) {
                fork.lose_power();
                outcomes.insert(manifest(&fork) == before);
                assert_eq!(all(&fork).len(), 10);
            }
        }
    }
    assert_eq!(outcomes.len(), 2);
}

#[test]
fn crash_after_crash_during_recovery_loses_nothing() {
    let (disk, ..) = killed();
    for calls in (0..25).cycle().take(200) {
        disk.fail_after(calls, Fault::Halt);
        let index = on(&disk).open(PATH);
        disk.lose_power();
        drop(index);
    }
    assert_eq!(all(&disk).len(), 10);
}

#[test]
fn a_full_disk_gives_a_clear_error_and_writing_resumes() {
    let mut failed = std::collections::BTreeSet::new();
    for room in (0..12_000).step_by(150) {
        let disk = SimulatedDisk::new(room);
        let index = on(&disk).memory_budget_bytes(10_000).open(PATH).unwrap();
        put_all(&index, 0..40);
        disk.set_capacity_bytes(Some(disk.used_bytes() + room));
        let mut next = 40;
        let error = loop {
            let written = index
                .put(next, body(&format!("all key{next}")))
                .map(|_| next += 1);
            if let Err(error) = written.and_then(|()| {
                if next % 50 == 0 {
                    index.compact()
                } else {
                    Ok(())
                }
            }) {
                break error;
            }
        };
        let Error::Io { object, cause, .. } = error else {
            panic!("{error}")
        };
        assert_eq!(cause.kind(), std::io::ErrorKind::StorageFull);
        failed.insert(object.rsplit('.').next().unwrap().to_owned());
        assert_eq!(index.snapshot().count("all").unwrap(), next as u64);

        disk.set_capacity_bytes(None);
        put_all(&index, next..next + 30);
        index.wait_for_merges().unwrap();
        assert_eq!(
            files(&disk, "segment").len(),
            index.snapshot().segments().len()
        );
        disk.lose_power();
        assert!(all(&disk).into_iter().eq(0..next + 30));
    }
    assert!(
        failed.contains("log") && failed.contains("segment"),
        "{failed:?}"
    );
}

#[test]
fn a_background_failure_reaches_the_caller_and_the_statistics() {
    let disk = SimulatedDisk::new(1);
    let index = on(&disk).open(PATH).unwrap();
    index
        .put(
            0,
            body(&(0..5000).map(|n| format!("all {n} ")).collect::<String>()),
        )
        .unwrap();
    // This leaves room for a new log file but not for a segment, even without the reserve.
    let file_bytes: usize = disk.files().values().map(Vec::len).sum();
    disk.set_capacity_bytes(Some(file_bytes as u64 + 20_000));
    assert!(index.flush().is_err() && index.put(1, body("all")).is_err());
    let stats = index.stats().unwrap();
    assert!(stats.failures == 2 && stats.failure.is_some() && files(&disk, "segment").is_empty());
    disk.set_capacity_bytes(None);
    put_all(&index, 1..2);
    assert!(index.stats().unwrap().failure.is_none() && index.stats().unwrap().flushes == 1);
}

#[test]
fn one_commit_for_each_document_keeps_files_memory_and_log_flat() {
    let disk = SimulatedDisk::new(1);
    let index = on(&disk).memory_budget_bytes(80_000).open(PATH).unwrap();
    for round in 0..40 {
        (0..500).for_each(|n| {
            _ = index
                .put(
                    (round * 500 + n) * 7 % 1000,
                    body(&format!("all round{round}")),
                )
                .unwrap()
        });
        let stats = index.stats().unwrap();
        assert!(
            disk.files().len() < 20
                && stats.shard_bytes < 30_000
                && stats.log_bytes < 50_000
                && stats.bytes < 120_000,
            "{stats:?}"
        );
    }
    assert_eq!(index.snapshot().count("round38 OR round39").unwrap(), 1000);
}

#[test]
fn deleted_text_is_gone_from_every_file_after_compacting() {
    for flushes_first in [false, true] {
        let disk = SimulatedDisk::new(1);
        let index = on(&disk).open(PATH).unwrap();
        let is_on_disk = |text: &str| {
            disk.files()
                .values()
                .any(|file| file.windows(text.len()).any(|w| w == text.as_bytes()))
        };
        index
            .put("zzqxkey", body("xyzzyplugh").keyword("tag", "fnordfnord"))
            .and_then(|_| index.put("kept", body("granite")))
            .unwrap();
        flushes_first.then(|| index.flush().unwrap());
        index.delete("zzqxkey").unwrap();
        assert!(is_on_disk("xyzzyplugh") && is_on_disk("zzqxkey"));
        index.compact().unwrap();
        assert!(
            !["xyzzyplugh", "zzqxkey", "fnord"]
                .into_iter()
                .any(is_on_disk)
                && is_on_disk("granite")
        );
        assert_eq!(index.stats().unwrap().log_bytes, 32);
    }
}

#[test]
fn a_reader_needs_no_right_to_write() {
    use std::os::unix::fs::PermissionsExt;
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    put_all(&index, 0..2);
    index.flush().unwrap();
    put_all(&index, 2..3);
    drop(index);
    std::fs::remove_file(dir.path().join("lock")).unwrap();
    let listing = || {
        let entries = std::fs::read_dir(&dir).unwrap().map(Result::unwrap);
        entries
            .map(|entry| (entry.path(), entry.metadata().unwrap().modified().unwrap()))
            .collect::<Vec<_>>()
    };
    let before = listing();
    let set_mode = |path: &std::path::Path, mode| {
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap()
    };
    before.iter().for_each(|(path, _)| set_mode(path, 0o444));
    set_mode(dir.path(), 0o555);
    assert_eq!(
        keys(&Reader::open(&dir).unwrap().refresh().unwrap(), "all"),
        [0, 1, 2]
    );
    // Permissions do not bind the superuser, so look too.
    assert_eq!(listing(), before);
    set_mode(dir.path(), 0o755);
}

#[test]
fn a_refresh_without_news_takes_a_few_calls() {
    let disk = SimulatedDisk::new(1);
    let index = on(&disk).open(PATH).unwrap();
    put_all(&index, 0..100);
    let (reader, before) = (on(&disk).open_reader(PATH).unwrap(), disk.calls());
    assert!(reader.refresh().unwrap().documents() == 100 && disk.calls() - before <= 8);
}

#[test]
fn a_second_writer_and_a_folder_of_other_files_are_refused() {
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(dir.path().join("a/b")).unwrap();
    assert!(matches!(
        Index::open(dir.path().join("a/b")),
        Err(Error::Locked { .. })
    ));
    assert!(matches!(
        Options::new().repair(dir.path().join("a/b")),
        Err(Error::Locked { .. })
    ));
    assert!(matches!(
        index.backup(dir.path().join("a/b")),
        Err(Error::Invalid { .. })
    ));
    assert!(matches!(Index::open(&dir), Err(Error::NotAnIndex { .. })));
    assert!(matches!(
        Options::new().create(false).open(dir.path().join("c")),
        Err(Error::NotAnIndex { .. })
    ));
    assert_eq!(std::fs::read_dir(&dir).unwrap().count(), 1);
}

#[test]
fn closing_cancels_a_merge_and_loses_nothing() {
    let disk = SimulatedDisk::new(3);
    let index = on(&disk)
        .durability(Durability::Os)
        .memory_budget_bytes(20_000)
        .open(PATH)
        .unwrap();
    let mut next = 0;
    while index.stats().unwrap().running_merges.is_empty() {
        put_all(&index, next..next + 1);
        next += 1;
    }
    let segments = index.snapshot().segments().len();
    index.close().unwrap();
    assert_eq!(files(&disk, "segment").len(), segments);
    disk.lose_power();
    assert!(all(&disk).into_iter().eq(0..next));
}

#[test]
fn a_shard_that_is_searched_much_is_flushed_before_it_is_full() {
    let index = Options::new()
        .simulated_disk(&SimulatedDisk::new(0))
        .background_threads(false)
        .open("/index")
        .unwrap();
    let flushes = || {
        index
            .put(-1, body(""))
            .and_then(|_| index.wait_for_merges())
            .and_then(|()| index.stats())
            .unwrap()
            .flushes
    };
    (0..200).for_each(|key| _ = index.put(key, body(&"common words ".repeat(300))).unwrap());
    let search = |query: &str, times| {
        (0..times).for_each(|_| assert_eq!(index.snapshot().count(query).unwrap(), 200))
    };
    // The shard caches the documents of a word, and not its positions.
    search("common words", 1000);
    search("\"common words\"", 10);
    assert_eq!(flushes(), 0);
    search("\"common words\"", 200);
    assert!((0..20).any(|_| flushes() == 1));
}
