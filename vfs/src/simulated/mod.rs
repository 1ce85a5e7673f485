//! A disk in memory that fails on request. All its choices come from one seed.

mod calls;
mod contents;
mod names;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use contents::Contents;
pub use contents::Flaw;
use fastrand::Rng;
use names::{Names, Node};
use parking_lot::Mutex;

use crate::FileSystem;

/// What a [`SimulatedDisk`] does at a chosen call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The call fails, and later ones work. A write may land in part, and a rename or removal may take
    /// effect all the same. A failed sync forgets the data that it should have saved, while reads may go
    /// on showing it.
    Error,
    /// The call and all later ones fail, until [`SimulatedDisk::lose_power`] or
    /// [`SimulatedDisk::kill_process`].
    Halt,
    /// The call works, but from then on the disk has no byte free.
    #[doc(hidden)]
    Fill,
    /// The call works, but from then on a random byte of a random file other than a log reads wrong.
    #[doc(hidden)]
    Rot,
    /// The call works, but from then on a random sector of a random file cannot be read.
    #[doc(hidden)]
    BadSector,
}

/// A disk in memory that drops, tears and reorders whatever was not synced. Clones are the same disk.
#[derive(Clone, Debug)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

#[derive(Clone, Debug)]
struct State {
    rng: Rng,
    names: Names,
    files: BTreeMap<usize, Contents>,
    next_file: usize,
    locks: BTreeSet<PathBuf>,
    /// The bytes that each directory holds in reserve. They take up capacity, but are no file.
    reserves: BTreeMap<PathBuf, u64>,
    /// Counts the crashes. Handles from before the last one are dead.
    life: u64,
    is_halted: bool,
    calls: u64,
    faults: BTreeMap<u64, Fault>,
    capacity_bytes: Option<u64>,
    sync_sites: BTreeSet<String>,
    ignored_sync_site: Option<String>,
}

impl SimulatedDisk {
    /// An empty disk. The same seed and the same calls give the same results.
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng: Rng::with_seed(seed),
            names: Names::default(),
            files: BTreeMap::new(),
            next_file: 0,
            locks: BTreeSet::new(),
            reserves: BTreeMap::new(),
            life: 0,
            is_halted: false,
            calls: 0,
            faults: BTreeMap::new(),
            capacity_bytes: None,
            sync_sites: BTreeSet::new(),
            ignored_sync_site: None,
        })))
    }

    /// A separate disk in the same state, unsynced writes included, that goes on with another seed.
    #[must_use]
    pub fn fork(&self, seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng: Rng::with_seed(seed),
            ..self.0.lock().clone()
        })))
    }

    /// The disk as one process sees it: every call fails after the next crash.
    #[doc(hidden)]
    pub fn file_system(&self) -> Arc<dyn FileSystem> {
        Arc::new(calls::Process {
            disk: self.clone(),
            life: self.0.lock().life,
        })
    }

    /// How many calls the disk has had.
    pub fn calls(&self) -> u64 {
        self.0.lock().calls
    }

    /// Lets `calls` more calls through, and meets the next one with `fault`.
    pub fn fail_after(&self, calls: u64, fault: Fault) {
        let mut state = self.0.lock();
        let call = state.calls.saturating_add(calls);
        state.faults.insert(call, fault);
    }

    /// Whether a fault is still to come.
    pub fn has_pending_fault(&self) -> bool {
        !self.0.lock().faults.is_empty()
    }

    /// How many bytes the files hold, with the space that each index keeps in reserve.
    pub fn used_bytes(&self) -> u64 {
        self.0.lock().used_bytes()
    }

    /// Makes writes fail where the files would hold more than this. `None` lifts the limit.
    pub fn set_capacity_bytes(&self, capacity_bytes: Option<u64>) {
        self.0.lock().capacity_bytes = capacity_bytes;
    }

    /// Ends the process, as `kill -9` does: its handles die and its locks are free, but the operating
    /// system keeps its writes, still unsynced. Pending faults are cancelled.
    pub fn kill_process(&self) {
        let mut state = self.0.lock();
        state.life += 1;
        state.is_halted = false;
        state.locks.clear();
        state.faults.clear();
    }

    /// Ends the process, and keeps only a random part of what was not synced. The disk is then on again.
    pub fn lose_power(&self) {
        self.kill_process();
        let State {
            rng, names, files, ..
        } = &mut *self.0.lock();
        names.lose_power(rng);
        files.retain(|&number, _| {
            names
                .current
                .values()
                .any(|node| *node == Node::File(number))
        });
        for contents in files.values_mut() {
            contents.lose_unsynced(rng);
            contents.evict();
        }
    }

    /// Every file's path and contents.
    pub fn files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let state = self.0.lock();
        let file = |(path, node): (&PathBuf, &Node)| match node {
            Node::File(number) => Some((path.clone(), state.files.get(number)?.cached.clone())),
            Node::Dir => None,
        };
        state.names.current.iter().filter_map(file).collect()
    }

    /// Replaces or creates a file, durably, or with `None` removes it. This is how to damage one.
    pub fn set_file(&self, path: impl AsRef<Path>, contents: Option<Vec<u8>>) {
        let (mut state, path) = (self.0.lock(), path.as_ref());
        let node = contents.map(|bytes| Node::File(state.add_file(Contents::synced(bytes))));
        state.names.change(vec![(path.into(), node)]);
        state.names.sync(path.parent().unwrap_or(path));
    }

    /// Gives a file a flaw, which open handles see too.
    #[doc(hidden)]
    pub fn set_flaw(&self, path: impl AsRef<Path>, flaw: Flaw) {
        self.0.lock().set_flaw(path.as_ref(), flaw);
    }

    /// Takes every flaw away.
    #[doc(hidden)]
    pub fn remove_flaws(&self) {
        self.0
            .lock()
            .files
            .values_mut()
            .for_each(|contents| contents.flaw = None);
    }

    /// The places in the source code that have synced a file or folder.
    #[doc(hidden)]
    pub fn sync_sites(&self) -> BTreeSet<String> {
        self.0.lock().sync_sites.clone()
    }

    /// Makes the syncs from one place do nothing, to show that a test would notice their absence.
    #[doc(hidden)]
    pub fn ignore_sync_site(&self, site: &str) {
        self.0.lock().ignored_sync_site = Some(site.into());
    }
}

impl State {
    fn add_file(&mut self, contents: Contents) -> usize {
        self.next_file += 1;
        self.files.insert(self.next_file, contents);
        self.next_file
    }

    fn used_bytes(&self) -> u64 {
        let size = |node: &Node| match node {
            Node::File(number) => self
                .files
                .get(number)
                .map_or(0, |file| file.cached.len() as u64),
            Node::Dir => 0,
        };
        let file_bytes: u64 = self.names.current.values().map(size).sum();
        file_bytes + self.reserves.values().sum::<u64>()
    }

    fn set_flaw(&mut self, path: &Path, flaw: Flaw) {
        if let Some(Node::File(number)) = self.names.current.get(path)
            && let Some(contents) = self.files.get_mut(number)
        {
            contents.flaw = Some(flaw);
            contents.version += 1;
        }
    }

    fn add_random_flaw(&mut self, flaw_at: fn(usize) -> Flaw, may_have_it: fn(&Path) -> bool) {
        let size_of = |node: &Node| match node {
            Node::File(number) => self.files.get(number).map_or(0, |file| file.cached.len()),
            Node::Dir => 0,
        };
        let sizes = self
            .names
            .current
            .iter()
            .map(|(path, node)| (path.clone(), size_of(node)));
        let candidates: Vec<_> = sizes
            .filter(|(path, size)| *size > 0 && may_have_it(path))
            .collect();
        if let Some((path, size)) = self.rng.choice(candidates) {
            let flaw = flaw_at(self.rng.usize(..size));
            self.set_flaw(&path, flaw);
        }
    }

    /// Counts a call. Fails if nothing happens at all, and otherwise says whether the call is to fail.
    fn begin_call(&mut self, life: u64) -> io::Result<bool> {
        let crashed = || io::Error::other("simulated crash");
        if life != self.life || self.is_halted {
            return Err(crashed());
        }
        let fault = self.faults.remove(&self.calls);
        self.calls += 1;
        match fault {
            None | Some(Fault::Error) => {}
            Some(Fault::Halt) => {
                self.is_halted = true;
                return Err(crashed());
            }
            Some(Fault::Fill) => self.capacity_bytes = Some(self.used_bytes()),
            // Rot in a log's last record cannot be told from a torn write, so no outcome could be demanded.
            Some(Fault::Rot) => {
                self.add_random_flaw(Flaw::Rot, |path| !path.to_string_lossy().contains("log"))
            }
            Some(Fault::BadSector) => self.add_random_flaw(Flaw::BadSector, |_| true),
        }
        Ok(fault == Some(Fault::Error))
    }
}
