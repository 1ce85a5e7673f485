//! Without a memory mapping, a fault of the disk is an error that names the file and the offset.

use std::fs;
use std::path::PathBuf;

use tillite::testing::{Flaw, SimulatedDisk};
use tillite::{Error, Options};
use tillite_tests::{body, keys};

use super::{PATH, files_in, overwrite_in_place, write};

const SECTOR_BYTES: usize = 512;

fn on(disk: &SimulatedDisk) -> Options {
    Options::new().simulated_disk(disk)
}

/// A closed index with 1,000 documents in a segment, and ten batches of ten in the log.
fn sample() -> SimulatedDisk {
    let disk = SimulatedDisk::new(1);
    let index = on(&disk).open(PATH).unwrap();
    write(&index, 0..1000);
    index.flush().unwrap();
    (1000..1100)
        .step_by(10)
        .for_each(|first| write(&index, first..first + 10));
    index.close().unwrap();
    disk
}

/// A copy of `disk` for each of a few sectors of each file, in which that sector is bad.
fn with_bad_sectors(disk: &SimulatedDisk) -> Vec<(SimulatedDisk, PathBuf, usize)> {
    let mut copies = Vec::new();
    for (path, bytes) in disk.files() {
        for offset in [0, bytes.len() / 2, bytes.len() - 1] {
            let copy = disk.fork(0);
            copy.set_flaw(&path, Flaw::BadSector(offset));
            copies.push((copy, path.clone(), offset - offset % SECTOR_BYTES));
        }
    }
    copies
}

#[test]
fn verification_backups_and_merges_name_a_bad_sector() {
    for (disk, path, offset) in with_bad_sectors(&sample()) {
        let options = on(&disk);
        let compact = options.open(PATH).and_then(|index| index.compact());
        for outcome in [options.verify(PATH), options.backup(PATH, "/copy"), compact] {
            let message = outcome.unwrap_err().to_string();
            assert!(message.contains(path.to_str().unwrap()), "{message}");
            assert!(message.ends_with(&format!("at byte {offset}")), "{message}");
        }
    }
}

#[test]
fn a_repair_saves_what_lies_around_a_bad_sector() {
    let mut documents = Vec::new();
    for (disk, path, bad_offset) in with_bad_sectors(&sample()) {
        let losses = on(&disk).repair(PATH).unwrap();
        let damage = &losses[0].damage;
        assert!(
            matches!(damage, Error::Damaged { object, offset, .. } if path == **object && *offset == bad_offset as u64),
            "{damage}"
        );
        on(&disk).verify(PATH).unwrap();
        documents.push(keys(&on(&disk).open(PATH).unwrap().snapshot(), "all").len());
    }
    // Only a segment's last sector, which has its footer, costs the whole segment.
    assert_eq!(
        documents.iter().filter(|&&kept| kept < 800).count(),
        1,
        "{documents:?}"
    );
}

#[test]
fn a_search_without_a_mapping_reports_rot_and_a_file_that_is_cut_short() {
    let folder = tempfile::tempdir().unwrap();
    let index = Options::new().memory_map(false).open(&folder).unwrap();
    index.put(-1, body("pay 1000 now")).unwrap();
    write(&index, 0..10_000);
    index.flush().unwrap();
    let segment = &files_in(&folder, "segment")[0];
    let snapshot = index.snapshot();
    assert_eq!(snapshot.get(-1).unwrap(), Some(body("pay 1000 now")));

    // The first block of stored fields starts with zstd's magic number.
    overwrite_in_place(segment, 0xfd2f_b528_u32.to_le_bytes(), b'9');
    // The copy of its page that was checked is served for as long as it is kept.
    assert_eq!(snapshot.get(-1).unwrap(), Some(body("pay 1000 now")));
    // Reading other pages pushes that copy out.
    for key in (2_000..10_000).step_by(50) {
        assert_eq!(snapshot.count(format!("key{key}")).unwrap(), 1);
        assert!(snapshot.get(key).unwrap().is_some());
    }
    assert!(matches!(snapshot.get(-1), Err(Error::Damaged { .. })));

    fs::File::options()
        .write(true)
        .open(segment)
        .unwrap()
        .set_len(0)
        .unwrap();
    assert!((0..10_000).any(|key| matches!(snapshot.get(key), Err(Error::Damaged { .. }))));
}
