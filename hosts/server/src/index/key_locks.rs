//! Locks the keys that a request writes, and generates keys for documents that have none.
//!
//! So the documents that a request looks up stay the same until its write is done. Requests with
//! different keys run together, and share a sync. A request takes all its locks at once, which
//! rules out deadlock. Keys are locked by their hashes, so a collision only makes a request wait.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::RandomState;
use parking_lot::{Condvar, Mutex};
use tillite::{Key, KeyKind, Snapshot};
use tillite_common::settings::retention::now;

use crate::error::{Error, Result};

/// The random part of a generated text key, which is six hexadecimal digits.
const RANDOM_BITS: u32 = 24;
const MICROS_PER_MILLI: i64 = 1000;
/// After a large request, the set of locked hashes shrinks to this capacity.
const IDLE_CAPACITY: usize = 1 << 14;

pub(super) struct KeyLocks {
    state: Mutex<State>,
    released: Condvar,
    hasher: RandomState,
    /// A generated text key is this prefix and a counter. The prefix has the time at which the
    /// index was opened and a random number, so the keys ascend and never repeat.
    text_key_prefix: String,
}

struct State {
    locked_hashes: HashSet<u64>,
    /// The greatest integer key that has been put or generated.
    last_integer_key: i64,
    generated_text_keys: u64,
}

impl KeyLocks {
    pub fn new(snapshot: &Snapshot) -> Result<Self> {
        let last_integer_key = match snapshot.last_key()? {
            Some(Key::Integer(last)) => last.max(0),
            _ => 0,
        };
        let millis = now().micros() / MICROS_PER_MILLI;
        let random = fastrand::u32(..1 << RANDOM_BITS);
        Ok(Self {
            state: Mutex::new(State {
                locked_hashes: HashSet::default(),
                last_integer_key,
                generated_text_keys: 0,
            }),
            released: Condvar::new(),
            hasher: RandomState::default(),
            text_key_prefix: format!("{millis:011x}{random:06x}"),
        })
    }
}

/// The keys that a request is about to lock.
pub(super) struct KeyRequest<'a> {
    locks: &'a KeyLocks,
    hashes: Vec<u64>,
    /// Generated integer keys must be greater than every key that the request puts.
    greatest_put: i64,
    keys_to_generate: usize,
}

impl<'a> KeyRequest<'a> {
    pub fn new(locks: &'a KeyLocks) -> Self {
        Self {
            locks,
            hashes: Vec::new(),
            greatest_put: 0,
            keys_to_generate: 0,
        }
    }

    pub fn add_put(&mut self, key: &Key) {
        self.hashes.push(self.locks.hasher.hash_one(key));
        if let Key::Integer(number) = *key {
            self.greatest_put = self.greatest_put.max(number);
        }
    }

    pub fn add_delete(&mut self, key: &Key) {
        self.hashes.push(self.locks.hasher.hash_one(key));
    }

    /// Asks for one more generated key.
    pub fn add_generated(&mut self) {
        self.keys_to_generate += 1;
    }

    /// Waits until no other request holds any of the keys, and locks them. Also gives the generated
    /// keys, which are of `kind`.
    pub fn lock(mut self, kind: KeyKind) -> Result<(KeyGuard<'a>, Vec<Key>)> {
        let locks = self.locks;
        let mut state = locks.state.lock();
        locks.released.wait_while(&mut state, |state| {
            let is_locked = |hash| state.locked_hashes.contains(hash);
            self.hashes.iter().any(is_locked)
        });
        state.last_integer_key = state.last_integer_key.max(self.greatest_put);
        let generated_keys = if kind == KeyKind::Text {
            self.generate_text_keys(&mut state)
        } else {
            self.generate_integer_keys(&mut state)?
        };
        state.locked_hashes.extend(&self.hashes);
        let guard = KeyGuard {
            locks,
            hashes: self.hashes,
        };
        Ok((guard, generated_keys))
    }

    /// These keys are not locked, because no client knows them yet.
    fn generate_text_keys(&self, state: &mut State) -> Vec<Key> {
        let prefix = &self.locks.text_key_prefix;
        let first = state.generated_text_keys;
        state.generated_text_keys += self.keys_to_generate as u64;
        (first..state.generated_text_keys)
            .map(|number| Key::Text(format!("{prefix}{number:09x}")))
            .collect()
    }

    /// These keys are locked with the others, because a client may choose the same number.
    fn generate_integer_keys(&mut self, state: &mut State) -> Result<Vec<Key>> {
        let mut keys = Vec::with_capacity(self.keys_to_generate);
        while keys.len() < self.keys_to_generate {
            let next = state.last_integer_key.checked_add(1);
            state.last_integer_key = next
                .ok_or_else(|| Error::invalid("no number is left for a document without a key"))?;
            let key = Key::Integer(state.last_integer_key);
            let hash = self.locks.hasher.hash_one(&key);
            // Another request may be deleting this key. The number is then skipped.
            if !state.locked_hashes.contains(&hash) {
                keys.push(key);
                self.hashes.push(hash);
            }
        }
        Ok(keys)
    }
}

/// Unlocks a request's keys when it is dropped.
pub(super) struct KeyGuard<'a> {
    locks: &'a KeyLocks,
    hashes: Vec<u64>,
}

impl Drop for KeyGuard<'_> {
    fn drop(&mut self) {
        let mut state = self.locks.state.lock();
        for hash in &self.hashes {
            state.locked_hashes.remove(hash);
        }
        if state.locked_hashes.is_empty() {
            state.locked_hashes.shrink_to(IDLE_CAPACITY);
        }
        self.locks.released.notify_all();
    }
}
