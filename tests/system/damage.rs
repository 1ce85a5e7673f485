//! Bad bytes give the right answer or an error that names them, and a repair saves the rest.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tillite::testing::SimulatedDisk;
use tillite::{Batch, Error, Key, Loss, Options, Search, Snapshot};
use tillite_tests::crash::{PATH, contents};
use tillite_tests::{body, integer, keys};

fn on(disk: &SimulatedDisk) -> Options {
    Options::new().simulated_disk(disk)
}

/// A closed index: two segments with deletions, and three batches in the log.
fn sample(documents: i64, has_stored: bool) -> SimulatedDisk {
    let (disk, mut rng) = (SimulatedDisk::new(1), fastrand::Rng::with_seed(1));
    let index = on(&disk).store(has_stored).open(PATH).unwrap();
    for (number, keys) in [0..documents, 3..8, 10..11, 11..12, 900..901]
        .into_iter()
        .enumerate()
    {
        let mut batch = Batch::new();
        keys.for_each(|key| {
            batch
                .put(
                    key,
                    body(&format!(
                        "every key{key} round{number} w{} {:x}",
                        key % 7,
                        rng.u64(..)
                    )),
                )
                .unwrap()
        });
        batch
            .delete(documents - 1 - number as i64)
            .and_then(|()| index.write(batch))
            .unwrap();
        (number < 2).then(|| index.flush().unwrap());
    }
    index.close().unwrap();
    disk
}

fn with_file(disk: &SimulatedDisk, path: &Path, bytes: Option<Vec<u8>>) -> SimulatedDisk {
    let fork = disk.fork(0);
    fork.set_file(path, bytes);
    fork
}

fn largest(disk: &SimulatedDisk, extension: &str) -> (PathBuf, Vec<u8>) {
    let files = disk
        .files()
        .into_iter()
        .filter(|(path, _)| path.to_string_lossy().ends_with(extension));
    files.max_by_key(|(_, bytes)| bytes.len()).unwrap()
}

fn flipped(bytes: &[u8], place: usize) -> Option<Vec<u8>> {
    let mut bytes = bytes.to_vec();
    bytes[place] ^= 1 << (place % 8);
    Some(bytes)
}

#[test]
fn any_flipped_bit_or_truncation_gives_the_right_answer_or_names_its_file() {
    let answers = |snapshot: Snapshot| {
        let hits = ["every", "w3 OR key9", "\"every key150\"", "key2*"]
            .map(|query| snapshot.search(Search::new(query).limit(5)));
        hits.into_iter()
            .map(|hits| hits.map(|hits| format!("{hits:?}")))
            .chain([snapshot.get(150).map(|d| format!("{d:?}"))])
            .collect::<Vec<_>>()
    };
    let disk = sample(200, true);
    let expected = answers(on(&disk).open_reader(PATH).unwrap().snapshot());
    for (path, bytes) in disk.files() {
        let names_it = |error: &Error| matches!(error, Error::Damaged { object, offset, .. } if path == **object && *offset <= bytes.len() as u64);
        let places = (0..bytes.len()).filter(|place| place % 11 == 0 || place + 400 > bytes.len());
        for damaged in places
            .flat_map(|place| [flipped(&bytes, place), Some(bytes[..place].to_vec())])
            .chain([None])
        {
            let options = on(&with_file(&disk, &path, damaged));
            let error = options
                .verify(PATH)
                .expect_err("verification finds all damage");
            assert!(names_it(&error), "{error}");
            for (found, expected) in options
                .open(PATH)
                .iter()
                .flat_map(|index| answers(index.snapshot()))
                .zip(&expected)
            {
                assert!(
                    found
                        .as_ref()
                        .map_or_else(names_it, |found| Some(found) == expected.as_ref().ok()),
                    "{found:?}"
                );
            }
        }
    }
}

#[test]
fn damage_stops_a_merge_or_a_backup_and_is_never_copied() {
    let disk = sample(600, true);
    let (path, bytes) = largest(&disk, "segment");
    let disk = with_file(&disk, &path, flipped(&bytes, bytes.len() / 2));
    let index = on(&disk).open(PATH).unwrap();
    assert!(matches!(
        (index.compact(), index.backup("/copy")),
        (Err(Error::Damaged { .. }), Err(Error::Damaged { .. }))
    ));
    assert!(
        disk.files().contains_key(&path) && disk.files().keys().all(|path| path.starts_with(PATH))
    );
}

/// Repairs, checks that the damaged bytes are kept and that the index is sound and takes writes.
fn repaired(disk: &SimulatedDisk, path: &Path, damaged: Option<Vec<u8>>) -> (Loss, Snapshot) {
    let disk = with_file(disk, path, damaged.clone());
    let [loss] = <[Loss; 1]>::try_from(on(&disk).repair(PATH).unwrap()).unwrap();
    assert_eq!(
        loss.kept.first().map(|path| disk.files()[path].clone()),
        damaged
    );
    assert!(on(&disk).repair(PATH).unwrap().is_empty());
    let index = on(&disk).open(PATH).unwrap();
    let snapshot = index.snapshot();
    index
        .put(5, body("new"))
        .and_then(|_| index.compact())
        .and_then(|()| on(&disk).verify(PATH))
        .unwrap();
    (loss, snapshot)
}

fn intact(disk: &SimulatedDisk) -> BTreeMap<i64, String> {
    contents(&on(disk).open_reader(PATH).unwrap().snapshot()).unwrap()
}

#[test]
fn a_repair_indexes_stored_documents_again_and_names_the_lost() {
    let disk = sample(800, true);
    let ((path, bytes), mut outcomes) = (largest(&disk, "segment"), Vec::new());
    for place in (0..bytes.len() - 8192).step_by(4096) {
        let ((loss, snapshot), mut expected) = (
            repaired(&disk, &path, flipped(&bytes, place)),
            intact(&disk),
        );
        let found = contents(&snapshot).unwrap();
        // The log has later versions of two.
        expected
            .retain(|key, _| !loss.keys.contains(&Key::Integer(*key)) || (10..12).contains(key));
        assert!(found == expected, "{}", loss.summary);
        outcomes.push(loss.keys.len());
    }
    assert!(
        outcomes.contains(&0) && outcomes.iter().any(|lost| (1..700).contains(lost)),
        "{outcomes:?}"
    );
}

#[test]
fn without_stored_fields_a_repair_names_the_lost_words() {
    let disk = sample(800, false);
    let (path, bytes) = largest(&disk, "segment");
    let (loss, snapshot) = repaired(&disk, &path, flipped(&bytes, bytes.len() - 7000));
    assert_eq!(
        snapshot.documents(),
        on(&disk).open_reader(PATH).unwrap().snapshot().documents()
    );
    let is_named = |word: &str| {
        loss.words
            .iter()
            .any(|lost| match lost.split(' ').collect::<Vec<_>>()[..] {
                ["all", "after", first, "and", "before", last] => first < word && word < last,
                _ => lost == word,
            })
    };
    let unfound: Vec<_> = (12..790)
        .filter(|key| keys(&snapshot, format!("key{key}")) != [*key])
        .collect();
    assert!(
        !unfound.is_empty()
            && (12..790).all(|key| is_named(&format!("key{key}")) == unfound.contains(&key)),
        "{loss:?}"
    );
}

#[test]
fn a_repair_gives_up_a_missing_segment_and_keeps_the_rest() {
    let disk = sample(100, true);
    let (loss, snapshot) = repaired(&disk, &largest(&disk, "segment").0, None);
    assert_eq!(
        (keys(&snapshot, "every"), &loss.summary[..12]),
        (vec![3, 4, 5, 6, 7, 10, 11, 900], "93 documents")
    );
}

#[test]
fn a_repair_keeps_the_batches_on_both_sides_of_a_damaged_one() {
    let disk = sample(100, true);
    let (path, bytes) = largest(&disk, "log");
    let (loss, snapshot) = repaired(&disk, &path, flipped(&bytes, bytes.len() / 2));
    assert_eq!(
        ["round2", "round3", "round4"].map(|query| keys(&snapshot, query)),
        [vec![10], vec![], vec![900]]
    );
    assert!(
        loss.summary.starts_with("These batches are lost: 4.") && snapshot.sequence() == 5,
        "{}",
        loss.summary
    );
    assert!(
        repaired(&disk, &path, None)
            .0
            .summary
            .starts_with("These batches are lost: 3 to 5.")
    );
}

#[test]
fn a_repair_makes_a_lost_manifest_again() {
    let disk = sample(100, true);
    let (path, bytes) = largest(&disk, "manifest");
    for damaged in [None, flipped(&bytes, 20)] {
        let (loss, snapshot) = repaired(&disk, &path, damaged);
        let mut found = contents(&snapshot).unwrap();
        // Only the manifest knew of this deletion.
        assert!(found.remove(&98).is_some() && loss.summary.contains("may be back"));
        assert!(
            found == intact(&disk)
                && snapshot.last_key().unwrap().as_ref().map(integer) == Some(900)
        );
    }
}
