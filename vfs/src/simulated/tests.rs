//! The simulator must be as cruel as it claims, and no crueller.

use std::io;

use super::*;
use crate::{Access, Directory};

/// Every state of the files that `scenario` and a loss of power lead to.
fn outcomes(
    scenario: impl Fn(&SimulatedDisk, &dyn Directory),
) -> BTreeSet<BTreeMap<PathBuf, Vec<u8>>> {
    let run = |seed| {
        let disk = SimulatedDisk::new(seed);
        disk.set_file("/old", Some(vec![1; 1024]));
        scenario(&disk, &*root(&disk));
        disk.lose_power();
        disk.files()
    };
    assert_eq!(run(1), run(1));
    (0..300).map(run).collect()
}

fn root(disk: &SimulatedDisk) -> Arc<dyn Directory> {
    disk.file_system().open_dir(Path::new("/")).unwrap()
}

fn old() -> &'static Path {
    Path::new("/old")
}

#[test]
fn unsynced_writes_are_dropped_torn_and_reordered() {
    let seen = outcomes(|_, dir| {
        dir.open("old", Access::Write)
            .unwrap()
            .write_at(&[2; 1000], 24)
            .unwrap()
    });
    let has = |test: fn(&[u8]) -> bool| seen.iter().any(|files| test(&files[old()]));
    assert!(has(|file| !file.contains(&2)));
    assert!(has(|file| file[24] == 2 && file[511] == 1));
    assert!(has(|file| file[24] == 1 && file[1023] == 2));
    assert!(!has(|file| file[..24].contains(&2)));
}

#[test]
fn unsynced_names_are_lost_in_any_order_but_a_rename_is_atomic() {
    let seen = outcomes(|_, dir| {
        dir.open("new", Access::Create).unwrap();
        dir.rename("old", "renamed").unwrap();
    });
    let names: BTreeSet<String> = seen
        .iter()
        .map(|files| {
            files
                .keys()
                .map(|path| path.display().to_string())
                .collect()
        })
        .collect();
    assert_eq!(
        names,
        ["/old", "/renamed", "/new/old", "/new/renamed"]
            .map(String::from)
            .into()
    );
}

#[test]
fn what_is_synced_survives() {
    let seen = outcomes(|disk, root| {
        disk.file_system().create_dir(Path::new("/dir")).unwrap();
        root.sync().unwrap();
        let dir = disk.file_system().open_dir(Path::new("/dir")).unwrap();
        let file = dir.open("new", Access::Create).unwrap();
        file.write_at(b"kept", 0).unwrap();
        file.sync().unwrap();
        dir.sync().unwrap();
    });
    assert!(
        seen.iter()
            .all(|files| files[Path::new("/dir/new")] == b"kept")
    );
}

#[test]
fn a_sync_after_a_failed_one_does_not_save_its_data() {
    let seen = outcomes(|disk, dir| {
        let file = dir.open("old", Access::Write).unwrap();
        file.write_at(&[2; 8], 0).unwrap();
        disk.fail_after(0, Fault::Error);
        assert!(file.sync().is_err() && file.sync().is_ok());
    });
    assert!(seen.iter().any(|files| files[old()][0] == 1));
}

#[test]
fn a_full_disk_takes_overwrites_and_part_of_an_append() {
    let disk = SimulatedDisk::new(0);
    disk.set_capacity_bytes(Some(10));
    let file = root(&disk).open("old", Access::Create).unwrap();
    assert_eq!(
        file.write_at(&[1; 20], 0).unwrap_err().kind(),
        io::ErrorKind::StorageFull
    );
    file.write_at(&[2; 10], 0).unwrap();
    assert_eq!(file.read_all().unwrap(), [2; 10]);
}

#[test]
fn a_reserve_keeps_its_space_from_files() {
    let disk = SimulatedDisk::new(0);
    disk.set_capacity_bytes(Some(10));
    let dir = root(&disk);
    dir.resize_reserve(10).unwrap();
    let file = dir.open("new", Access::Create).unwrap();
    assert!(file.write_at(&[1], 0).is_err());
    dir.resize_reserve(9).unwrap();
    file.write_at(&[1], 0).unwrap();
    assert!(dir.resize_reserve(10).is_err());
}

#[test]
fn open_handles_see_rot_and_bad_sectors() {
    let disk = SimulatedDisk::new(0);
    disk.set_file(old(), Some(vec![1; 1024]));
    let file = root(&disk).open("old", Access::Read).unwrap();
    let mut sector = [0; 512];
    disk.set_flaw(old(), Flaw::Rot(0));
    file.read_at(&mut sector, 0).unwrap();
    assert_eq!(sector[..2], [!1, 1]);

    disk.set_flaw(old(), Flaw::BadSector(600));
    assert_eq!(file.read_at(&mut sector, 0).unwrap(), 512);
    assert!(crate::is_media_error(
        &file.read_at(&mut sector, 1).unwrap_err()
    ));
}
