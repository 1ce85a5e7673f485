//! The indexes under the root, of which a limited number are open at a time.
//!
//! An index is opened read-only until something is written to it. So searches work on a full disk,
//! and while another process writes to the index.
//!
//! Each open index has a *slot* with a read-write lock. Requests, writes too, hold that lock
//! shared. Opening, closing, creating and removing the index hold it exclusively. A request holds
//! only one slot at a time, so requests cannot deadlock.

use std::collections::HashMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock, RwLockWriteGuard};
use tillite::{Options, Pool};

use crate::error::{Error, Result, storage_error};
use crate::flags::Serve;
use crate::health::Health;
use crate::index::{Definition, OpenIndex, Status};
use crate::root::Root;

/// What a request needs to do with an index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    Read,
    Write,
    /// To write, and first to create the index if it does not exist.
    Create,
}

pub(crate) struct Catalog {
    pub root: Root,
    pub health: Health,
    options: Options,
    max_open: usize,
    /// A slot for each index that is open or leased. A slot's `Arc` is cloned and dropped only
    /// under this lock, so its reference count is exact here.
    slots: Mutex<HashMap<String, Arc<Slot>>>,
}

#[derive(Default)]
struct Slot {
    /// `None` while the index is closed.
    index: RwLock<Option<OpenIndex>>,
    /// When a client last used the index. Upkeep does not count.
    last_used: Mutex<Option<Instant>>,
}

impl Slot {
    fn is_idle_for(&self, time: Duration) -> bool {
        let last_used = *self.last_used.lock();
        last_used.is_none_or(|last| last.elapsed() >= time)
    }
}

/// The number of leases on a slot. One reference belongs to [`Catalog::slots`].
fn lease_count(slot: &Arc<Slot>) -> usize {
    Arc::strong_count(slot) - 1
}

/// Keeps a slot from being evicted. The last lease on an empty slot removes the slot.
struct Lease<'a> {
    catalog: &'a Catalog,
    name: String,
    slot: Arc<Slot>,
}

impl<'a> Lease<'a> {
    fn new(catalog: &'a Catalog, name: &str, slot: &Arc<Slot>) -> Self {
        Self {
            catalog,
            name: name.into(),
            slot: Arc::clone(slot),
        }
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut slots = self.catalog.slots.lock();
        // The reference is moved out, so that it is dropped under the lock. Otherwise two leases
        // that end together could each count the other, and leave an empty slot behind.
        let slot = std::mem::take(&mut self.slot);
        if lease_count(&slot) == 1 && slot.index.read().is_none() {
            slots.remove(&self.name);
        }
        drop(slot);
    }
}

/// Closes the index in a slot, if there is one. Logs a failure, and says whether all went well.
fn close(name: &str, slot: &mut Option<OpenIndex>) -> bool {
    let Some(index) = slot.take() else {
        return true;
    };
    if let Err(error) = index.close() {
        log::error!("while closing {name}: {error}");
        return false;
    }
    true
}

/// Whether `index` can serve `need` without being opened again.
fn can_serve(index: &OpenIndex, path: &Path, need: Need) -> bool {
    index.is_at(path)
        && (need == Need::Read || index.writer().is_ok_and(|writer| !writer.has_panicked()))
}

impl Catalog {
    pub fn open(flags: &Serve) -> anyhow::Result<Self> {
        flags.memory.tune_allocator();
        Ok(Self {
            root: Root::open(flags.root.clone())?,
            health: Health::default(),
            options: flags
                .mapping
                .options()
                .pool(&Pool::new(flags.memory.budget_bytes))
                .create(false),
            max_open: flags.max_open_indexes.get(),
            slots: Mutex::default(),
        })
    }

    pub fn open_names(&self) -> Vec<String> {
        self.slots.lock().keys().cloned().collect()
    }

    fn lease_if_open(&self, name: &str) -> Option<Lease<'_>> {
        let slots = self.slots.lock();
        Some(Lease::new(self, name, slots.get(name)?))
    }

    /// Leases the slot of an index. If there are too many slots, it first closes the least recently
    /// used index.
    fn lease(&self, name: &str, need: Need) -> Result<Lease<'_>> {
        if let Some(lease) = self.lease_if_open(name) {
            return Ok(lease);
        }
        // This also checks the name. A request for a missing index must not evict another index.
        let exists = self.root.has(name)?;
        if !exists && need != Need::Create {
            return Err(Error::no_index(name));
        }
        loop {
            let mut slots = self.slots.lock();
            if slots.len() < self.max_open || slots.contains_key(name) {
                let slot = slots.entry(name.into()).or_default();
                return Ok(Lease::new(self, name, slot));
            }
            let (victim_name, victim_slot) = slots
                .iter()
                .filter(|(_, slot)| lease_count(slot) == 0)
                .min_by_key(|(_, slot)| *slot.last_used.lock())
                .ok_or_else(|| Error::overload("indexes in use"))?;
            let victim = Lease::new(self, victim_name, victim_slot);
            // Closing may take long, and must not hold up the requests for other indexes.
            drop(slots);
            close(&victim.name, &mut victim.slot.index.write());
        }
    }

    /// Does a client's work on an index.
    pub fn with_index<T>(
        &self,
        name: &str,
        need: Need,
        work: impl FnOnce(&OpenIndex) -> Result<T>,
    ) -> Result<T> {
        let lease = self.lease(name, need)?;
        *lease.slot.last_used.lock() = Some(Instant::now());
        let outcome = self.open_and_run(&lease, need, work);
        if let Err(error) = &outcome
            && need != Need::Read
        {
            self.health.note_failed_write(name, error);
        }
        outcome
    }

    /// Does the server's own work on an index. That does not keep the index from being idle.
    pub fn with_index_for_upkeep<T>(
        &self,
        name: &str,
        need: Need,
        work: impl FnOnce(&OpenIndex) -> Result<T>,
    ) -> Result<T> {
        let lease = self.lease(name, need)?;
        self.open_and_run(&lease, need, work)
    }

    fn open_and_run<T>(
        &self,
        lease: &Lease<'_>,
        need: Need,
        work: impl FnOnce(&OpenIndex) -> Result<T>,
    ) -> Result<T> {
        let path = self.root.path_of(&lease.name);
        // A thread that wants to close the index may wait long for stalled writes. A recursive read
        // lock lets searches pass that thread.
        let shared = if need == Need::Read {
            lease.slot.index.read_recursive()
        } else {
            lease.slot.index.read()
        };
        if let Some(index) = &*shared
            && can_serve(index, &path, need)
        {
            return work(index);
        }
        drop(shared);

        let mut exclusive = lease.slot.index.write();
        // Another request may have opened the index while no lock was held.
        let is_ready = exclusive
            .as_ref()
            .is_some_and(|index| can_serve(index, &path, need));
        if !is_ready {
            self.reopen(&lease.name, &path, need, &mut exclusive)?;
        }
        let shared = RwLockWriteGuard::downgrade(exclusive);
        match &*shared {
            Some(index) => work(index),
            None => Err(Error::no_index(&lease.name)),
        }
    }

    fn reopen(
        &self,
        name: &str,
        path: &Path,
        need: Need,
        slot: &mut Option<OpenIndex>,
    ) -> Result<()> {
        // An old writer has to release the folder's lock first. A valid reader stays until it is
        // replaced, so that it goes on serving searches if the index cannot be opened for writing.
        if let Some(old) = slot
            && (old.writer().is_ok() || !old.is_at(path))
        {
            close(name, slot);
        }
        if !self.root.has(name)? {
            if need != Need::Create {
                return Err(Error::no_index(name));
            }
            self.root.create_index(name, &Definition::default())?;
        }
        *slot = Some(match need {
            Need::Read => OpenIndex::for_reading(&self.options, path)?,
            Need::Write | Need::Create => OpenIndex::for_writing(&self.options, path)?,
        });
        log::debug!("opened {name}");
        Ok(())
    }

    pub fn create(&self, name: &str, definition: &Definition) -> Result<()> {
        // The first check avoids waiting for the lock of a busy index. Only the second check, under
        // the lock, is conclusive.
        self.require_absent(name)?;
        let lease = self.lease(name, Need::Create)?;
        let _exclusive = lease.slot.index.write();
        self.require_absent(name)?;
        self.root
            .create_index(name, definition)
            .inspect_err(|error| self.health.note_failed_write(name, error))
    }

    fn require_absent(&self, name: &str) -> Result<()> {
        if self.root.has(name)? {
            let reason = format!("there is an index {name:?} already");
            return Err(Error::name_taken(reason));
        }
        Ok(())
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        let lease = self.lease(name, Need::Write)?;
        let mut exclusive = lease.slot.index.write();
        close(name, &mut exclusive);
        if !self.root.has(name)? {
            return Err(Error::no_index(name));
        }
        let removed = self.root.set_aside(name)?;
        // The name is free now, so the files can be deleted without the lock.
        drop(exclusive);
        log::info!("dropped {name}");
        fs::remove_dir_all(&removed).map_err(storage_error("remove", &removed))
    }

    /// Flushes an index that no client has used for `idle_time`. Once its merges are done, the
    /// index is closed so that other processes may write to it, unless `keeps_writer_open` is set.
    pub fn release_if_idle(
        &self,
        name: &str,
        idle_time: Duration,
        keeps_writer_open: bool,
    ) -> Result<()> {
        let Some(lease) = self.lease_if_open(name) else {
            return Ok(());
        };
        if !lease.slot.is_idle_for(idle_time) {
            return Ok(());
        }
        let shared = lease.slot.index.read();
        if let Some(index) = &*shared
            && let Ok(writer) = index.writer()
        {
            writer.flush()?;
            if keeps_writer_open || index.status()?.stats.merge_debt_bytes > 0 {
                return Ok(());
            }
        }
        drop(shared);
        // If the lock is taken, a request has arrived, and the index is no longer idle.
        if let Some(mut exclusive) = lease.slot.index.try_write() {
            close(name, &mut exclusive);
        }
        Ok(())
    }

    /// The name and status of each open index. An index that is being opened or closed is left out.
    pub fn statuses(&self) -> Vec<(String, Status)> {
        let mut statuses = Vec::new();
        for name in self.open_names() {
            if let Some(status) = self.status_if_open(&name) {
                statuses.push((name, status));
            }
        }
        statuses
    }

    fn status_if_open(&self, name: &str) -> Option<Status> {
        let lease = self.lease_if_open(name)?;
        let shared = lease.slot.index.try_read_recursive()?;
        shared.as_ref()?.status().ok()
    }

    /// Closes every index at shutdown, when no request is left.
    pub fn close_all(&self) -> anyhow::Result<()> {
        let slots = std::mem::take(&mut *self.slots.lock());
        let mut are_all_closed = true;
        for (name, slot) in &slots {
            are_all_closed &= close(name, &mut slot.index.write());
        }
        anyhow::ensure!(
            are_all_closed,
            "not every index could be closed cleanly, though nothing acknowledged is lost"
        );
        Ok(())
    }

    /// Tries a write wherever a write was refused. A healthy server with room to spare writes
    /// nothing.
    pub fn probe_health(&self) {
        if self.health.cause().is_none() && !self.root.seems_full() {
            return;
        }
        let is_root_healthy = self.health.note_root_probe(self.root.probe());
        if !is_root_healthy {
            return;
        }
        for name in self.health.failing_indexes() {
            let outcome =
                self.with_index_for_upkeep(&name, Need::Write, |index| index.writer()?.probe());
            self.health.note_index_probe(name, outcome);
        }
    }
}
