//! Folders are moved, swapped, emptied and made again, under writers and under readers.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use tillite::{Error, Index, Options, Reader};
use tillite_tests::{body, keys};

use super::{files_in, overwrite_in_place, write};

/// A closed index with keys from 1,000 to 1,050, of which some are in the log.
fn build_other(path: &Path) {
    let index = Index::open(path).unwrap();
    write(&index, 1000..1040);
    index.flush().unwrap();
    write(&index, 1040..1050);
    index.close().unwrap();
}

fn assert_has(path: &Path, expected: std::ops::Range<i64>) {
    Options::new().verify(path).unwrap();
    assert_eq!(
        keys(&Index::open(path).unwrap().snapshot(), "all"),
        Vec::from_iter(expected)
    );
}

fn copy_files(from: &Path, to: &Path) {
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

fn remove_files(folder: &Path) {
    fs::read_dir(folder)
        .unwrap()
        .for_each(|entry| fs::remove_file(entry.unwrap().path()).unwrap());
}

#[test]
fn a_writer_stays_in_its_folder_when_another_takes_its_path() {
    for flips_a_link in [false, true] {
        let root = tempfile::tempdir().unwrap();
        let [live, old, new] = ["live", "v1", "v2"].map(|name| root.path().join(name));
        build_other(&new);
        if flips_a_link {
            fs::create_dir(&old).unwrap();
            symlink(&old, &live).unwrap();
        }
        let index = Index::open(&live).unwrap();
        write(&index, 0..10);
        if flips_a_link {
            fs::remove_file(&live).unwrap();
            symlink(&new, &live).unwrap();
        } else {
            fs::rename(&live, &old).unwrap();
            fs::rename(&new, &live).unwrap();
        }

        write(&index, 10..20);
        index.compact().unwrap();
        write(&index, 20..30);
        index.backup(root.path().join("copy")).unwrap();
        index.close().unwrap();
        assert_has(&live, 1000..1050);
        assert_has(&old, 0..30);
        assert_has(&root.path().join("copy"), 0..30);
    }
}

#[test]
fn a_writer_stops_when_its_folder_is_removed_or_refilled() {
    for keeps_folder in [false, true] {
        let root = tempfile::tempdir().unwrap();
        let [live, new] = ["live", "v2"].map(|name| root.path().join(name));
        build_other(&new);
        fs::remove_file(new.join("lock")).unwrap();
        let index = Index::open(&live).unwrap();
        write(&index, 0..10);
        if keeps_folder {
            remove_files(&live);
            copy_files(&new, &live);
        } else {
            fs::remove_dir_all(&live).unwrap();
            fs::rename(&new, &live).unwrap();
        }

        assert!(matches!(
            index.put(10, body("all")),
            Err(Error::NotAnIndex { .. })
        ));
        assert!(index.flush().is_err());
        assert!(index.close().is_err());
        assert_has(&live, 1000..1050);
    }
}

#[test]
fn removing_the_lock_file_admits_no_second_writer() {
    let folder = tempfile::tempdir().unwrap();
    let lock = folder.path().join("lock");
    // This is all that release 0.1.0 does to lock an index.
    let try_old_lock = || fs::File::create(&lock).unwrap().try_lock();
    let index = Index::open(&folder).unwrap();
    assert!(try_old_lock().is_err());

    fs::remove_file(&lock).unwrap();
    assert!(matches!(Index::open(&folder), Err(Error::Locked { .. })));
    write(&index, 0..1);
    assert!(try_old_lock().is_err());

    // If such a writer gets in before the next write, this one gives way.
    fs::remove_file(&lock).unwrap();
    try_old_lock().unwrap();
    assert!(matches!(
        index.put(1, body("all")),
        Err(Error::Locked { .. })
    ));
    drop(index);
    assert_has(folder.path(), 0..1);
}

#[test]
fn writes_survive_the_removal_of_their_log_file() {
    let folder = tempfile::tempdir().unwrap();
    let index = Index::open(&folder).unwrap();
    write(&index, 0..10);
    files_in(&folder, "log")
        .iter()
        .for_each(|path| fs::remove_file(path).unwrap());
    write(&index, 10..20);
    assert_eq!(Reader::open(&folder).unwrap().snapshot().documents(), 20);
}

#[test]
fn a_refresh_reports_a_damaged_log_record() {
    let folder = tempfile::tempdir().unwrap();
    let index = Index::open(&folder).unwrap();
    write(&index, 0..1);
    let reader = Reader::open(&folder).unwrap();
    (1..99).for_each(|key| write(&index, key..key + 1));
    let log = &files_in(&folder, "log")[0];
    overwrite_in_place(log, "key1 ", b'K');

    for _ in 0..2 {
        assert!(matches!(reader.refresh(), Err(Error::Damaged { object, .. }) if *log == object));
    }
    assert_eq!(reader.snapshot().documents(), 1);
    overwrite_in_place(log, "Key1 ", b'k');
    assert_eq!(reader.refresh().unwrap().documents(), 99);
}

#[test]
fn a_refresh_finds_the_index_that_has_its_path_now() {
    let root = tempfile::tempdir().unwrap();
    let [live, next] = ["live", "next"].map(|name| root.path().join(name));
    // The writers stay open, so that all these indexes have the very same manifest.
    let build = |path: &Path, first: i64| {
        let index = Index::open(path).unwrap();
        write(&index, first..first + 2);
        index
    };
    let _first = build(&live, 0);
    let reader = Reader::open(&live).unwrap();
    let found = || keys(&reader.refresh().unwrap(), "all");

    fs::remove_dir_all(&live).unwrap();
    assert!(matches!(reader.refresh(), Err(Error::NotAnIndex { .. })));
    let _second = build(&live, 10);
    assert_eq!(found(), [10, 11]);

    fs::remove_dir_all(&live).unwrap();
    let _third = build(&live, 20);
    assert_eq!(found(), [20, 21]);

    let _fourth = build(&next, 30);
    copy_files(&next, &live);
    assert_eq!(found(), [30, 31]);

    // A copy of the index that has gone on by itself.
    fs::rename(&live, root.path().join("old")).unwrap();
    fs::create_dir(&live).unwrap();
    copy_files(&root.path().join("old"), &live);
    let _fifth = build(&live, 32);
    assert_eq!(found(), [30, 31, 32, 33]);
}
