//! The simulated folders: which names exist, and which of them would survive a loss of power.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Node {
    Dir,
    File(usize),
}

/// Names of one folder that change together, as the two names of a rename do. `None` removes a
/// name.
type Change = Vec<(PathBuf, Option<Node>)>;

#[derive(Clone, Debug, Default)]
pub(super) struct Names {
    pub current: BTreeMap<PathBuf, Node>,
    durable: BTreeMap<PathBuf, Node>,
    unsynced: Vec<Change>,
}

fn apply(names: &mut BTreeMap<PathBuf, Node>, change: &Change) {
    for (path, node) in change {
        match node {
            Some(node) => names.insert(path.clone(), *node),
            None => names.remove(path),
        };
    }
}

/// The root and the working folder always exist.
fn is_root(path: &Path) -> bool {
    path.file_name().is_none()
}

/// Whether `path` is a name in `dir`.
pub(super) fn is_in(path: &Path, dir: &Path) -> bool {
    path.parent()
        .is_some_and(|parent| parent == dir || is_root(parent) && is_root(dir))
}

impl Names {
    pub fn is_dir(&self, path: &Path) -> bool {
        is_root(path) || self.current.get(path) == Some(&Node::Dir)
    }

    pub fn change(&mut self, change: Change) {
        apply(&mut self.current, &change);
        self.unsynced.push(change);
    }

    pub fn sync(&mut self, dir: &Path) {
        for change in self
            .unsynced
            .extract_if(.., |change| is_in(&change[0].0, dir))
        {
            apply(&mut self.durable, &change);
        }
    }

    /// Each unsynced change survives or not by itself. A lost folder takes its contents along.
    pub fn lose_power(&mut self, rng: &mut Rng) {
        for change in std::mem::take(&mut self.unsynced) {
            let survives = rng.bool();
            if survives {
                apply(&mut self.durable, &change);
            }
        }
        self.current.clear();
        for (path, node) in &self.durable {
            if path.parent().is_some_and(|parent| self.is_dir(parent)) {
                self.current.insert(path.clone(), *node);
            }
        }
        self.durable.clone_from(&self.current);
    }
}
