//! What the engine assumes of real files.

use std::os::unix::fs::MetadataExt;

use super::*;
use crate::LOCK_FILE_NAME;

fn open(path: impl AsRef<Path>) -> Arc<dyn Directory> {
    RealFileSystem.open_dir(path.as_ref()).unwrap()
}

#[test]
fn a_lock_is_exclusive_until_dropped_even_without_its_file() {
    let temp = tempfile::tempdir().unwrap();
    let directory = open(&temp);
    let first = directory.try_lock().unwrap();
    assert!(first.is_some());
    directory.remove(LOCK_FILE_NAME).unwrap();
    assert!(open(&temp).try_lock().unwrap().is_none());
    drop(first);
    assert!(open(&temp).try_lock().unwrap().is_some());
}

#[test]
fn a_lock_file_that_was_removed_is_locked_again_and_one_that_was_replaced_is_lost() {
    let temp = tempfile::tempdir().unwrap();
    let path = temp.path().join(LOCK_FILE_NAME);
    let mut lock = open(&temp).try_lock().unwrap().unwrap();
    fs::remove_file(&path).unwrap();
    assert!(lock.is_held().unwrap());
    assert!(fs::File::open(&path).unwrap().try_lock().is_err());

    fs::remove_file(&path).unwrap();
    fs::write(&path, "").unwrap();
    assert!(!lock.is_held().unwrap());
    fs::remove_file(&path).unwrap();
    assert!(!lock.is_held().unwrap());
}

#[test]
fn a_directory_stays_itself_when_another_takes_its_path() {
    let temp = tempfile::tempdir().unwrap();
    let live = temp.path().join("live");
    fs::create_dir(&live).unwrap();
    let directory = open(&live);
    fs::rename(&live, temp.path().join("old")).unwrap();
    fs::create_dir(&live).unwrap();

    directory.open("file", Access::Create).unwrap();
    assert_eq!(open(temp.path().join("old")).list().unwrap(), ["file"]);
    assert!(open(&live).list().unwrap().is_empty());
    assert_ne!(open(&live).id(), directory.id());
}

#[test]
fn a_mapping_outlives_its_file() {
    let temp = tempfile::tempdir().unwrap();
    let directory = open(&temp);
    let file = directory.open("file", Access::Create).unwrap();
    file.write_at(b"abc", 2).unwrap();
    let mapping = file.map().unwrap();
    drop(file);
    directory.remove("file").unwrap();
    assert_eq!(*mapping, *b"\0\0abc");
}

#[test]
fn a_reserve_takes_blocks_and_gives_them_back() {
    const BLOCK_BYTES: u64 = 512;
    let temp = tempfile::tempdir().unwrap();
    let directory = open(&temp);
    for size_bytes in [1 << 20, 1 << 16] {
        directory.resize_reserve(size_bytes).unwrap();
        let blocks = fs::metadata(temp.path().join(RESERVE_FILE_NAME))
            .unwrap()
            .blocks();
        assert!((size_bytes..2 * size_bytes).contains(&(blocks * BLOCK_BYTES)));
        assert_eq!(directory.reserve_bytes().unwrap(), size_bytes);
    }
    directory.resize_reserve(0).unwrap();
    assert!(directory.list().unwrap().is_empty());
}
