//! A disk in memory that fails on request. All its choices come from one seed.

mod calls;
mod contents;
mod names;
mod state;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use std::path::{Path, PathBuf};
use std::sync::Arc;

use contents::Contents;
pub use contents::Flaw;
use fastrand::Rng;
use names::Node;
use parking_lot::Mutex;
pub use state::Fault;
use state::State;

use crate::FileSystem;

/// A disk in memory that drops, tears and reorders whatever was not synced. Clones are the same
/// disk.
#[derive(Clone, Debug)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

impl SimulatedDisk {
    /// An empty disk. The same seed and the same calls give the same results.
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State::new(seed))))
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
            state: Arc::clone(&self.0),
            generation: self.0.lock().generation,
        })
    }

    /// How many calls the disk has had.
    pub fn calls(&self) -> u64 {
        self.0.lock().calls
    }

    /// Lets `calls` more calls through, and applies `fault` to the call after them.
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

    /// Ends the process, as `kill -9` does: its handles die and its locks are free, but the
    /// operating system keeps its writes, still unsynced. Pending faults are cancelled.
    pub fn kill_process(&self) {
        let mut state = self.0.lock();
        state.generation += 1;
        state.is_halted = false;
        state.locks.clear();
        state.faults.clear();
    }

    /// Ends the process, and keeps only a random part of what was not synced. The disk is then on
    /// again.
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

    /// Replaces or creates a file, durably, or with `None` removes it. This is how to damage a
    /// file.
    pub fn set_file(&self, path: impl AsRef<Path>, contents: Option<Vec<u8>>) {
        let path = path.as_ref();
        let mut state = self.0.lock();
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
        for contents in self.0.lock().files.values_mut() {
            contents.flaw = None;
        }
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
