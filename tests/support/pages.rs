//! A storage like a database's: objects lie in small pages, every read is a copy, and nothing is
//! `Send`.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::rc::Rc;

use tillite::embed::{Bytes, Object, ObjectId, Storage};

const PAGE_BYTES: usize = 100;

#[derive(Default)]
pub struct Pages {
    pub objects: RefCell<BTreeMap<ObjectId, Paged>>,
    created: Cell<u128>,
}

#[derive(Clone)]
pub struct Paged(Rc<Vec<Vec<u8>>>);

impl Paged {
    pub fn new(bytes: &[u8]) -> Self {
        Self(Rc::new(bytes.chunks(PAGE_BYTES).map(Vec::from).collect()))
    }

    pub fn to_vec(&self) -> Vec<u8> {
        self.0.concat()
    }
}

impl Object for Paged {
    fn name(&self) -> String {
        "some pages".into()
    }

    fn size_bytes(&self) -> u64 {
        self.0
            .last()
            .map_or(0, |last| (self.0.len() - 1) * PAGE_BYTES + last.len()) as u64
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes<'_>> {
        let (start, end) = (range.start as usize, range.end as usize);
        let pages = self.0[start / PAGE_BYTES..end.div_ceil(PAGE_BYTES)].concat();
        Ok(pages[start % PAGE_BYTES..][..end - start].to_vec().into())
    }
}

impl Storage for Pages {
    type Object = Paged;
    type Writer = Vec<u8>;

    fn create(&self) -> io::Result<(ObjectId, Vec<u8>)> {
        self.created.set(self.created.get() + 1);
        Ok((ObjectId(self.created.get()), Vec::new()))
    }

    fn finish(&self, id: ObjectId, bytes: Vec<u8>) -> io::Result<()> {
        self.objects.borrow_mut().insert(id, Paged::new(&bytes));
        Ok(())
    }

    fn open(&self, id: ObjectId) -> io::Result<Paged> {
        self.objects
            .borrow()
            .get(&id)
            .cloned()
            .ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}
