//! Metadata lasts as its batch does. The crash tests have it too.

use tillite::{Batch, Error, Index, Options, Reader, Snapshot, limits};
use tillite_tests::body;

fn set(index: &Index, name: &str, value: Option<&[u8]>) -> tillite::Result<u64> {
    let mut batch = Batch::new();
    batch.put(index.snapshot().sequence() as i64, body("text"))?;
    match value {
        Some(value) => batch.set_metadata(name, value)?,
        None => batch.remove_metadata(name)?,
    }
    assert_eq!(Batch::from_bytes(batch.as_bytes().into())?.len(), 1);
    index.write(batch)
}

fn all(snapshot: &Snapshot) -> Vec<(&str, &[u8])> {
    snapshot
        .metadata_names()
        .map(|name| (name, snapshot.metadata(name).unwrap()))
        .collect()
}

#[test]
fn it_reaches_readers_backups_and_a_manifest_that_is_made_again() {
    let dir = tempfile::tempdir().unwrap();
    let (path, copy) = (dir.path().join("index"), dir.path().join("copy"));
    let (index, expected) = (
        Index::open(&path).unwrap(),
        [("a", &b"\xff\0"[..]), ("c", b"")],
    );
    set(&index, "a", Some(b"old")).unwrap();
    set(&index, "b", Some(b"gone")).unwrap();
    let (before, reader) = (index.snapshot(), Reader::open(&path).unwrap());
    set(&index, "a", Some(b"\xff\0")).unwrap();
    index.flush().unwrap();
    set(&index, "b", None).unwrap();
    set(&index, "c", Some(b"")).unwrap();
    assert_eq!(all(&before), [("a", &b"old"[..]), ("b", b"gone")]);
    assert_eq!(all(&reader.refresh().unwrap()), expected);
    index.backup(&copy).unwrap();
    assert_eq!(all(&Reader::open(&copy).unwrap().snapshot()), expected);

    index.compact().unwrap();
    index.close().unwrap();
    std::fs::write(path.join("manifest"), "lost").unwrap();
    Options::new().repair(&path).unwrap();
    assert_eq!(all(&Index::open(&path).unwrap().snapshot()), expected);
}

#[test]
fn too_much_of_it_refuses_the_whole_batch() {
    let dir = tempfile::tempdir().unwrap();
    let (index, half) = (
        Index::open(&dir).unwrap(),
        vec![0; limits::METADATA_BYTES / 2],
    );
    set(&index, "a", Some(&half)).unwrap();
    set(&index, "a", Some(&half)).unwrap();
    assert!(matches!(
        set(&index, "b", Some(&half)),
        Err(Error::LimitExceeded { .. })
    ));
    assert_eq!(
        (index.snapshot().documents(), all(&index.snapshot()).len()),
        (2, 1)
    );
}
