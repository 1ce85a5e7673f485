//! Bytes go bad while an index is open. They are never copied, and never end the process.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::{fs, io};

use tillite::embed::{Bytes, Core, Object, ObjectId, Settings, Storage};
use tillite::{Batch, Error, Index, Options};
use tillite_tests::body;

use super::{files_in, overwrite_in_place, write};

#[test]
fn a_merge_does_not_copy_a_byte_that_has_rotted_since_it_was_read() {
    let folder = tempfile::tempdir().unwrap();
    let index = Options::new()
        .background_threads(false)
        .open(&folder)
        .unwrap();
    index
        .put(-1, body("pay 1000 now"))
        .and_then(|_| index.flush())
        .unwrap();
    index.snapshot().get(-1).unwrap();
    let segment = &files_in(&folder, "segment")[0];
    overwrite_in_place(segment, "1000 now", b'9');

    for key in 0..3 {
        write(&index, key..key + 1);
        index.flush().unwrap();
    }
    let names_it =
        |outcome| matches!(outcome, Err(Error::Damaged { object, .. }) if *segment == object);
    assert!(names_it(index.wait_for_merges()));
    assert!(names_it(index.compact()));
    assert!(names_it(index.snapshot().verify()));
    assert!(names_it(index.backup(folder.path().join(".copy"))));
}

/// A host whose objects can be changed while they are open.
#[derive(Default)]
struct Rotting(RefCell<Vec<Changeable>>);

#[derive(Clone, Default)]
struct Changeable(Rc<RefCell<Vec<u8>>>);

impl Object for Changeable {
    fn name(&self) -> String {
        "a changeable object".into()
    }

    fn size_bytes(&self) -> u64 {
        self.0.borrow().len() as u64
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        Ok(self.0.borrow()[range.start as usize..range.end as usize]
            .to_vec()
            .into())
    }
}

impl Storage for Rotting {
    type Object = Changeable;
    type Writer = Vec<u8>;

    fn create(&self) -> io::Result<(ObjectId, Vec<u8>)> {
        let mut objects = self.0.borrow_mut();
        objects.push(Changeable::default());
        Ok((ObjectId(objects.len() as u128 - 1), Vec::new()))
    }

    fn finish(&self, id: ObjectId, bytes: Vec<u8>) -> io::Result<()> {
        self.open(id)?.0.replace(bytes);
        Ok(())
    }

    fn open(&self, id: ObjectId) -> io::Result<Changeable> {
        Ok(self.0.borrow()[id.0 as usize].clone())
    }
}

#[test]
fn a_byte_that_rots_at_any_step_of_a_hosts_merge_is_not_copied() {
    for steps_before_rot in 0.. {
        let storage = Rotting::default();
        let mut core = Core::create(&Settings::new());
        for (key, text) in [(1, "pay 1000 now"), (2, "granite")] {
            let mut batch = Batch::new();
            batch.put(key, body(text)).unwrap();
            core.apply(batch).unwrap();
            core.freeze();
            let job = core.plan_flush().unwrap();
            core.install(job.run(&storage).unwrap()).unwrap();
        }
        core.snapshot().get(1).unwrap();

        let mut merge = core.plan_compaction().unwrap().start(&storage).unwrap();
        let is_done = (0..steps_before_rot).any(|_| merge.step(1).unwrap());
        let object = storage.open(ObjectId(0)).unwrap();
        let offset = object
            .0
            .borrow()
            .windows(8)
            .position(|window| window == b"1000 now")
            .unwrap();
        object.0.borrow_mut()[offset] = b'9';
        match merge.finish(&storage) {
            Ok(merged) => {
                core.install(merged).unwrap();
                assert_eq!(core.snapshot().get(1).unwrap(), Some(body("pay 1000 now")));
            }
            Err(error) => assert!(matches!(error, Error::Damaged { .. }), "{error}"),
        }
        if is_done {
            break;
        }
    }
}

/// Through a mapping, reading past a file's end is SIGBUS, just as a bad sector is.
#[test]
fn a_segment_that_is_cut_short_under_an_open_index_is_an_error_in_maintenance() {
    let folder = tempfile::tempdir().unwrap();
    let index = Index::open(&folder).unwrap();
    write(&index, 0..1000);
    index.flush().unwrap();
    let segment = &files_in(&folder, "segment")[0];
    write(&index, 1000..1001);
    fs::File::options()
        .write(true)
        .open(segment)
        .unwrap()
        .set_len(5000)
        .unwrap();

    let names_it =
        |outcome| matches!(outcome, Err(Error::Damaged { object, .. }) if *segment == object);
    assert!(names_it(index.snapshot().verify()));
    assert!(names_it(index.compact()));
}
