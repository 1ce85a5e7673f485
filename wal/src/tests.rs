//! One test for each way in which a log can end.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tillite_vfs::{Access, Directory, Fault, SimulatedDisk};

use super::*;
use crate::record::{FILE_HEADER_BYTES, HEADER_BYTES};

fn dir(disk: &SimulatedDisk) -> Arc<dyn Directory> {
    disk.file_system().open_dir(Path::new("/")).unwrap()
}

fn file_path(first: u64) -> PathBuf {
    Path::new("/").join(file_name(Sequence(first)))
}

fn open(disk: &SimulatedDisk, synced: u64) -> Result<(Vec<String>, LogReader)> {
    let mut reader = LogReader::open(dir(disk), Sequence(0), Sequence(synced))?;
    let mut batches = Vec::new();
    while let Some(batch) = reader.next_batch()? {
        batches.push(String::from_utf8_lossy(batch).into_owned());
    }
    Ok((batches, reader))
}

fn replay(disk: &SimulatedDisk) -> Vec<String> {
    open(disk, 0).unwrap().0
}

fn damage_offset(disk: &SimulatedDisk, synced: u64) -> u64 {
    match open(disk, synced).map(|(batches, _)| batches) {
        Err(Error::Damaged { offset, .. }) => offset,
        other => panic!("expected damage, got {other:?}"),
    }
}

/// A log with the batches `one`, `two` and `six`.
fn three_batches(seed: u64, sync: bool) -> (SimulatedDisk, LogWriter) {
    let disk = SimulatedDisk::new(seed);
    let mut writer = LogWriter::create(dir(&disk), Sequence(0)).unwrap();
    for batch in ["one", "two", "six"] {
        writer.append(&[batch.as_bytes()], sync).unwrap();
    }
    (disk, writer)
}

fn start_of(record: usize) -> usize {
    FILE_HEADER_BYTES + record * (HEADER_BYTES + 3)
}

fn edit(disk: &SimulatedDisk, change: impl FnOnce(&mut Vec<u8>)) {
    let path = file_path(1);
    let mut bytes = disk.files()[&path].clone();
    change(&mut bytes);
    disk.set_file(path, Some(bytes));
}

#[test]
fn batches_come_back_across_files() {
    let (disk, mut writer) = three_batches(0, false);
    let large = "x".repeat(3 << 20);
    writer.rotate().unwrap();
    writer.rotate().unwrap();
    writer.append(&[large.as_bytes(), b""], true).unwrap();
    disk.lose_power();
    assert_eq!(replay(&disk), ["one", "two", "six", &large, ""]);
}

#[test]
fn half_a_record_and_zeros_is_a_torn_tail() {
    let (disk, _) = three_batches(0, true);
    edit(&disk, |bytes| bytes[start_of(2) + 12..].fill(0));
    open(&disk, 0)
        .unwrap()
        .1
        .into_writer()
        .unwrap()
        .append(&[b"new"], true)
        .unwrap();
    assert_eq!(replay(&disk), ["one", "two", "new"]);
}

#[test]
fn an_unsynced_record_after_a_torn_one_does_not_come_back() {
    let (disk, _) = three_batches(0, false);
    edit(&disk, |bytes| bytes[start_of(1)] ^= 1);
    open(&disk, 0)
        .unwrap()
        .1
        .into_writer()
        .unwrap()
        .append(&[b"new"], false)
        .unwrap();
    assert_eq!(replay(&disk), ["one", "new"]);
}

#[test]
fn any_flipped_bit_before_the_last_synced_record_is_damage() {
    for bit in 0..start_of(2) * 8 {
        let (disk, _) = three_batches(0, true);
        edit(&disk, |bytes| bytes[bit / 8] ^= 1 << (bit % 8));
        let record_start = [start_of(1), start_of(0), 0]
            .into_iter()
            .find(|&start| start <= bit / 8);
        assert_eq!(Some(damage_offset(&disk, 0) as usize), record_start);
    }
}

#[test]
fn a_log_that_falls_short_of_a_known_batch_is_damaged() {
    let (disk, _) = three_batches(0, true);
    edit(&disk, |bytes| bytes.truncate(start_of(2)));
    assert_eq!(damage_offset(&disk, 3) as usize, start_of(2));
}

#[test]
fn a_missing_file_is_damage_wherever_in_the_chain() {
    for missing in [1, 4] {
        let (disk, mut writer) = three_batches(0, true);
        writer.rotate().unwrap();
        disk.set_file(file_path(missing), None);
        assert_eq!(damage_offset(&disk, 0), 0);
    }
}

#[test]
fn a_cut_file_before_one_with_records_is_damage() {
    let (disk, mut writer) = three_batches(0, true);
    writer.rotate().unwrap();
    writer.append(&[b"ten"], true).unwrap();
    edit(&disk, |bytes| bytes.truncate(start_of(3)));
    assert_eq!(damage_offset(&disk, 0) as usize, start_of(3));
}

#[test]
fn a_failed_append_leaves_nothing_behind() {
    for seed in 0..200 {
        let (disk, mut writer) = three_batches(seed, true);
        disk.fail_after(seed % 2 * 2, Fault::Error);
        assert!(writer.append(&[&[7; 999], b"bad"], true).is_err());
        writer.append(&[&[b'a'; 999]], true).unwrap();
        disk.lose_power();
        assert_eq!(replay(&disk), ["one", "two", "six", &"a".repeat(999)]);
    }
}

#[test]
fn a_failed_sync_of_earlier_appends_closes_the_log() {
    let (disk, mut writer) = three_batches(0, false);
    disk.fail_after(1, Fault::Error);
    assert!(writer.sync().is_err() && writer.has_hole());
    assert!(
        writer.append(&[b"bad"], false).is_err()
            && writer.sync().is_err()
            && writer.rotate().is_err()
    );
}

#[test]
fn a_reader_follows_a_writer_and_notices_a_batch_taken_back() {
    let (disk, mut writer) = three_batches(0, true);
    let mut reader = open(&disk, 0).unwrap().1;
    writer.rotate().unwrap();
    writer.append(&[b"ten"], true).unwrap();
    assert_eq!(reader.next_batch().unwrap(), Some(&b"ten"[..]));
    assert!(reader.is_current().unwrap());
    dir(&disk)
        .open(&file_name(Sequence(4)), Access::Write)
        .unwrap()
        .truncate(start_of(0) as u64)
        .unwrap();
    assert!(!reader.is_current().unwrap());
}

#[test]
fn a_reader_that_has_reached_the_end_finds_damage_in_what_is_written_later() {
    let (disk, mut writer) = three_batches(0, true);
    let mut reader = open(&disk, 0).unwrap().1;
    writer.append(&[b"ten"], true).unwrap();
    writer.append(&[b"end"], true).unwrap();
    let file = dir(&disk)
        .open(&file_name(Sequence(1)), Access::Write)
        .unwrap();
    file.write_at(&[0; HEADER_BYTES], start_of(3) as u64)
        .unwrap();
    assert!(
        matches!(reader.next_batch(), Err(Error::Damaged { offset, .. }) if offset as usize == start_of(3))
    );
}

#[test]
fn a_file_that_is_removed_leaves_a_hole() {
    let (disk, mut writer) = three_batches(0, true);
    writer.check_file().unwrap();
    assert!(!writer.has_hole());
    disk.set_file(file_path(1), None);
    writer.check_file().unwrap();
    assert!(writer.has_hole());
}
