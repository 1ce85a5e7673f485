//! The indexes under the root, of which a limited number are open.
//!
//! An index is opened for reading until something is written to it. So searches work on a full
//! disk, and beside another process that writes. A request holds one index at a time.

use std::collections::HashMap;
use std::fs::{self};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock, RwLockWriteGuard};
use tillite::Options;

use crate::Serve;
use crate::error::{Error, Result};
use crate::health::Health;
use crate::index::{Definition, Served, Status};
use crate::root::{Root, on_folder};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    Read,
    Write,
    /// To write, to a new index if there is none.
    Create,
}

pub(crate) struct Catalog {
    pub root: Root,
    pub health: Health,
    options: Options,
    most_open: usize,
    /// Each index that is open or in use.
    slots: Mutex<HashMap<String, Arc<Slot>>>,
}

#[derive(Default)]
struct Slot {
    index: RwLock<Option<Served>>,
    /// By a client.
    last_used: Mutex<Option<Instant>>,
}

/// A slot in use. The last user of an empty one removes it.
struct Lease<'a> {
    catalog: &'a Catalog,
    name: String,
    slot: Arc<Slot>,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut slots = self.catalog.slots.lock();
        let slot = std::mem::take(&mut self.slot);
        if Arc::strong_count(&slot) == 2 && slot.index.read().is_none() {
            slots.remove(&self.name);
        }
    }
}

fn close(name: &str, index: Option<Served>) -> bool {
    let outcome = index.map_or(Ok(()), Served::close);
    outcome
        .inspect_err(|error| log::error!("while closing {name}: {error}"))
        .is_ok()
}

impl Catalog {
    pub fn open(flags: &Serve) -> anyhow::Result<Self> {
        Ok(Self {
            root: Root::open(flags.root.clone())?,
            health: Health::default(),
            options: flags
                .mapping
                .options()
                .memory_budget_bytes(flags.memory.budget_bytes)
                .create(false),
            most_open: flags.max_open_indexes.get(),
            slots: Mutex::default(),
        })
    }

    pub fn open_names(&self) -> Vec<String> {
        self.slots.lock().keys().cloned().collect()
    }

    fn lease_if_open(&self, name: &str) -> Option<Lease<'_>> {
        self.slots.lock().get(name).map(|slot| Lease {
            catalog: self,
            name: name.into(),
            slot: Arc::clone(slot),
        })
    }

    fn lease(&self, name: &str, may_create: bool) -> Result<Lease<'_>> {
        if let Some(lease) = self.lease_if_open(name) {
            return Ok(lease);
        }
        if !self.root.has(name)? && !may_create {
            return Err(Error::no_index(name));
        }
        loop {
            let mut slots = self.slots.lock();
            if slots.len() < self.most_open || slots.contains_key(name) {
                let slot = Arc::clone(slots.entry(name.into()).or_default());
                return Ok(Lease {
                    catalog: self,
                    name: name.into(),
                    slot,
                });
            }
            let unused = slots
                .iter()
                .filter(|(_, slot)| Arc::strong_count(slot) == 1);
            let (name, slot) = unused
                .min_by_key(|(_, slot)| *slot.last_used.lock())
                .ok_or_else(|| Error::overload("indexes in use"))?;
            let oldest = Lease {
                catalog: self,
                name: name.clone(),
                slot: Arc::clone(slot),
            };
            drop(slots);
            let mut index = oldest.slot.index.write();
            close(&oldest.name, index.take());
        }
    }

    /// Does a client's work on an index.
    pub fn with<T>(
        &self,
        name: &str,
        need: Need,
        work: impl FnOnce(&Served) -> Result<T>,
    ) -> Result<T> {
        let lease = self.lease(name, need == Need::Create)?;
        *lease.slot.last_used.lock() = Some(Instant::now());
        self.work(&lease, need, work).inspect_err(|error| {
            if need != Need::Read {
                self.health.note_failed_write(name, error);
            }
        })
    }

    /// The same for work that does not count as use.
    pub fn visit<T>(
        &self,
        name: &str,
        need: Need,
        work: impl FnOnce(&Served) -> Result<T>,
    ) -> Result<T> {
        self.work(&self.lease(name, false)?, need, work)
    }

    fn work<T>(
        &self,
        lease: &Lease<'_>,
        need: Need,
        work: impl FnOnce(&Served) -> Result<T>,
    ) -> Result<T> {
        let path = self.root.path_of(&lease.name);
        let suffices = |index: &&Served| {
            index.is_at(&path)
                && (need == Need::Read || index.writer().is_ok_and(|writer| writer.is_sound()))
        };
        // Searches do not queue behind whoever waits for stalled writes to end, so as to close the
        // index.
        let shared = if need == Need::Read {
            lease.slot.index.read_recursive()
        } else {
            lease.slot.index.read()
        };
        if let Some(index) = shared.as_ref().filter(suffices) {
            return work(index);
        }
        drop(shared);
        let (mut slot, name) = (lease.slot.index.write(), &*lease.name);
        if slot.as_ref().filter(suffices).is_none() {
            close(
                name,
                slot.take_if(|index| index.writer().is_ok() || !index.is_at(&path)),
            );
            match (self.root.has(name)?, need) {
                (true, _) => {}
                (false, Need::Create) => self.root.make(name, &Definition::default())?,
                (false, _) => return Err(Error::no_index(name)),
            }
            *slot = Some(Served::open(&self.options, &path, need != Need::Read)?);
            log::debug!("opened {name}");
        }
        RwLockWriteGuard::downgrade(slot)
            .as_ref()
            .map_or_else(|| Err(Error::no_index(name)), work)
    }

    pub fn create(&self, name: &str, definition: &Definition) -> Result<()> {
        let exists = || Err(Error::taken(format!("there is an index {name:?} already")));
        if self.root.has(name)? {
            return exists();
        }
        let lease = self.lease(name, true)?;
        let _only_user = lease.slot.index.write();
        if self.root.has(name)? {
            return exists();
        }
        self.root
            .make(name, definition)
            .inspect_err(|error| self.health.note_failed_write(name, error))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        let lease = self.lease(name, false)?;
        let mut slot = lease.slot.index.write();
        close(name, slot.take());
        if !self.root.has(name)? {
            return Err(Error::no_index(name));
        }
        let removed = self.root.set_aside(name)?;
        drop(slot);
        log::info!("dropped {name}");
        fs::remove_dir_all(&removed).map_err(on_folder("remove", &removed))
    }

    /// If no client has used the index for so long, it is flushed. Once its merges are done it is
    /// closed, so that other processes may write to it, unless it `stays_open`.
    pub fn rest(&self, name: &str, idle: Duration, stays_open: bool) -> Result<()> {
        let is_idle = |lease: &Lease<'_>| {
            lease
                .slot
                .last_used
                .lock()
                .is_none_or(|last| last.elapsed() >= idle)
        };
        let Some(lease) = self.lease_if_open(name).filter(is_idle) else {
            return Ok(());
        };
        if let Some(index) = &*lease.slot.index.read()
            && let Ok(writer) = index.writer()
        {
            writer.flush()?;
            if stays_open || index.status()?.stats.merge_debt_bytes > 0 {
                return Ok(());
            }
        }
        if let Some(mut slot) = lease.slot.index.try_write() {
            close(name, slot.take());
        }
        Ok(())
    }

    /// Those of the open indexes, but for any that are just opening or closing.
    pub fn statuses(&self) -> Vec<(String, Status)> {
        let status = |name: String| {
            let lease = self.lease_if_open(&name)?;
            let status = lease
                .slot
                .index
                .try_read_recursive()?
                .as_ref()?
                .status()
                .ok()?;
            Some((name, status))
        };
        self.open_names().into_iter().filter_map(status).collect()
    }

    pub fn close_all(&self) -> anyhow::Result<()> {
        let slots = std::mem::take(&mut *self.slots.lock());
        let failures = slots
            .iter()
            .filter(|(name, slot)| !close(name, slot.index.write().take()))
            .count();
        anyhow::ensure!(
            failures == 0,
            "not every index could be closed cleanly, though nothing acknowledged is lost"
        );
        Ok(())
    }

    /// Tries a write wherever one was refused. A healthy server with room to spare writes nothing.
    pub fn probe_health(&self) {
        if self.health.cause().is_none() && !self.root.seems_full() {
            return;
        }
        let is_root_healthy = self.health.note_root_probe(self.root.probe());
        if !is_root_healthy {
            return;
        }
        for name in self.health.failing_indexes() {
            let outcome = self.visit(&name, Need::Write, |index| index.writer()?.probe());
            self.health.note_index_probe(name, outcome);
        }
    }
}
