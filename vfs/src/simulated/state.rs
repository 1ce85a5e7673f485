//! All that a simulated disk remembers, and how a fault changes it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::contents::{Contents, Flaw};
use super::names::{Names, Node};

/// What a [`SimulatedDisk`](crate::SimulatedDisk) does at a chosen call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The call fails, and later calls work. A write may land in part, and a rename or removal may
    /// take effect all the same. A failed sync forgets the data that it should have saved, while
    /// reads may go on showing it.
    Error,
    /// The call and all later calls fail, until
    /// [`SimulatedDisk::lose_power`](crate::SimulatedDisk::lose_power) or
    /// [`SimulatedDisk::kill_process`](crate::SimulatedDisk::kill_process).
    Halt,
    /// The call works, but from then on the disk has no byte free.
    #[doc(hidden)]
    Fill,
    /// The call works, but from then on a random byte of a random file other than a log reads
    /// wrong.
    #[doc(hidden)]
    Rot,
    /// The call works, but from then on a random sector of a random file cannot be read.
    #[doc(hidden)]
    BadSector,
}

#[derive(Clone, Debug)]
pub(super) struct State {
    pub rng: Rng,
    pub names: Names,
    pub files: BTreeMap<usize, Contents>,
    pub next_file: usize,
    pub locks: BTreeSet<PathBuf>,
    /// The bytes that each directory holds in reserve. They take up capacity, but are no file.
    pub reserves: BTreeMap<PathBuf, u64>,
    /// Counts the crashes. Handles from before the last crash are dead.
    pub generation: u64,
    pub is_halted: bool,
    pub calls: u64,
    pub faults: BTreeMap<u64, Fault>,
    pub capacity_bytes: Option<u64>,
    pub sync_sites: BTreeSet<String>,
    pub ignored_sync_site: Option<String>,
}

impl State {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            names: Names::default(),
            files: BTreeMap::new(),
            next_file: 0,
            locks: BTreeSet::new(),
            reserves: BTreeMap::new(),
            generation: 0,
            is_halted: false,
            calls: 0,
            faults: BTreeMap::new(),
            capacity_bytes: None,
            sync_sites: BTreeSet::new(),
            ignored_sync_site: None,
        }
    }

    pub fn add_file(&mut self, contents: Contents) -> usize {
        self.next_file += 1;
        self.files.insert(self.next_file, contents);
        self.next_file
    }

    /// The size that reads show. A folder has none.
    fn size_bytes(&self, node: Node) -> usize {
        match node {
            Node::File(number) => self.files.get(&number).map_or(0, |file| file.cached.len()),
            Node::Dir => 0,
        }
    }

    pub fn used_bytes(&self) -> u64 {
        let nodes = self.names.current.values();
        let file_bytes: u64 = nodes.map(|&node| self.size_bytes(node) as u64).sum();
        file_bytes + self.reserves.values().sum::<u64>()
    }

    pub fn set_flaw(&mut self, path: &Path, flaw: Flaw) {
        if let Some(Node::File(number)) = self.names.current.get(path)
            && let Some(contents) = self.files.get_mut(number)
        {
            contents.flaw = Some(flaw);
            contents.version += 1;
        }
    }

    fn add_random_flaw(&mut self, flaw_at: fn(usize) -> Flaw, may_have_it: fn(&Path) -> bool) {
        let mut candidates = Vec::new();
        for (path, &node) in &self.names.current {
            let size = self.size_bytes(node);
            if size > 0 && may_have_it(path) {
                candidates.push((path.clone(), size));
            }
        }
        if let Some((path, size)) = self.rng.choice(candidates) {
            let flaw = flaw_at(self.rng.usize(..size));
            self.set_flaw(&path, flaw);
        }
    }

    /// Counts a call, and applies any fault that is due. An error means that the process has
    /// crashed, and the call must have no effect. `Ok(true)` means that the call must report an I/O
    /// error, though it may have an effect.
    pub fn begin_call(&mut self, generation: u64) -> io::Result<bool> {
        let crashed = || io::Error::other("simulated crash");
        if generation != self.generation || self.is_halted {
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
            // Rot in a log's last record cannot be told from a torn write, so no outcome could be
            // demanded.
            Some(Fault::Rot) => {
                self.add_random_flaw(Flaw::Rot, |path| !path.to_string_lossy().contains("log"))
            }
            Some(Fault::BadSector) => self.add_random_flaw(Flaw::BadSector, |_| true),
        }
        Ok(fault == Some(Fault::Error))
    }
}
