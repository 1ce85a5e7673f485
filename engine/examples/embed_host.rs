//! A toy database that keeps a full-text index in its own tables, through `tillite::embed`.
//!
//! The database stores three things: a log of batches, immutable objects, and the latest manifest.
//! A `Core` is only a cache of them. So whatever copies or rolls back the tables does the same to
//! the index.
//!
//! `cargo run --package tillite --example embed_host`

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;

use tillite::embed::{Core, ObjectId, Settings, Storage};
use tillite::{Batch, Document, Result};

#[derive(Clone, Default)]
struct Tables {
    /// Batches by sequence number.
    log: BTreeMap<u64, Vec<u8>>,
    objects: RefCell<BTreeMap<u128, Vec<u8>>>,
    manifest: Option<Vec<u8>>,
}

impl Storage for Tables {
    type Object = Vec<u8>;
    type Writer = Vec<u8>;

    fn create(&self) -> io::Result<(ObjectId, Vec<u8>)> {
        // An id must never come again, even after a rollback.
        Ok((ObjectId(fastrand::u128(..)), Vec::new()))
    }

    fn finish(&self, id: ObjectId, bytes: Vec<u8>) -> io::Result<()> {
        self.objects.borrow_mut().insert(id.0, bytes);
        Ok(())
    }

    fn open(&self, id: ObjectId) -> io::Result<Vec<u8>> {
        let object = self.objects.borrow().get(&id.0).cloned();
        object.ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

impl Tables {
    /// Opens the manifest, and replays the log that came after it.
    fn load_core(&self) -> Result<Core<Vec<u8>>> {
        let settings = Settings::new();
        let mut core = match &self.manifest {
            Some(manifest) => Core::open(manifest, self, &settings)?,
            None => Core::create(&settings),
        };
        for bytes in self.log.values() {
            core.apply(Batch::from_bytes(bytes.clone())?)?;
        }
        Ok(core)
    }

    fn insert(&mut self, core: &mut Core<Vec<u8>>, key: i64, text: &str) -> Result<()> {
        let mut batch = Batch::new();
        batch.put(key, Document::new().text("body", text))?;
        let bytes = batch.as_bytes().to_vec();
        let sequence = core.apply(batch)?;
        self.log.insert(sequence, bytes);
        Ok(())
    }

    /// Turns the log into segments, and drops what is no longer needed.
    fn checkpoint(&mut self, core: &mut Core<Vec<u8>>) -> Result<()> {
        core.freeze();
        while let Some(job) = core.plan_flush().or_else(|| core.plan_merge()) {
            core.install(job.run(self)?)?;
        }
        self.manifest = Some(core.manifest());

        let flushed = core.flushed_sequence();
        self.log.retain(|&sequence, _| sequence > flushed);
        let live_ids: Vec<u128> = core.objects().map(|id| id.0).collect();
        self.objects.get_mut().retain(|id, _| live_ids.contains(id));
        Ok(())
    }
}

fn main() -> Result<()> {
    let mut tables = Tables::default();
    let mut core = tables.load_core()?;
    tables.insert(&mut core, 1, "granite from the quarry")?;
    tables.checkpoint(&mut core)?;
    tables.insert(&mut core, 2, "granite from the river")?;

    let savepoint = tables.clone();
    tables.insert(&mut core, 3, "granite from the summit")?;
    assert_eq!(core.snapshot().count("granite")?, 3);

    // After a rollback the core is out of date, so it is loaded again.
    tables = savepoint;
    core = tables.load_core()?;
    let found = core.snapshot().count("granite")?;
    assert_eq!(found, 2);
    println!("{found} documents are left after the rollback");
    Ok(())
}
