//! Keeps requests that have a key in common apart, and hands out new keys.
//!
//! What a request finds under its keys then stays so until its write is done. Requests with
//! different keys run together, and share a sync.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::quality::RandomState;
use parking_lot::{Condvar, Mutex};
use tillite::{Key, KeyKind, Snapshot};
use tillite_common::settings::retention::now;

use crate::error::{Error, Result};

pub(super) struct Claims {
    state: Mutex<State>,
    released: Condvar,
    hasher: RandomState,
    /// New text keys start with the time of opening and a random number. So they never repeat, and
    /// they ascend.
    prefix: String,
}

struct State {
    held: HashSet<u64>,
    /// The greatest integer key that has been seen, and how many text keys have been made.
    last_number: i64,
    texts: u64,
}

pub(super) struct Claim<'a> {
    claims: &'a Claims,
    hashes: Vec<u64>,
}

impl Claims {
    pub fn new(snapshot: &Snapshot) -> Result<Self> {
        let last_number = match snapshot.last_key()? {
            Some(Key::Integer(last)) => last.max(0),
            _ => 0,
        };
        Ok(Self {
            state: Mutex::new(State {
                held: HashSet::default(),
                last_number,
                texts: 0,
            }),
            released: Condvar::new(),
            hasher: RandomState::default(),
            prefix: format!(
                "{:011x}{:06x}",
                now().micros() / 1000,
                fastrand::u32(..1 << 24)
            ),
        })
    }

    /// Waits until no other request has any of the `given` keys, each of which says whether it is
    /// put. Makes `wanted` more.
    pub fn claim<'k>(
        &self,
        given: impl Iterator<Item = (&'k Key, bool)>,
        wanted: usize,
        kind: KeyKind,
    ) -> Result<(Claim<'_>, Vec<Key>)> {
        let (mut hashes, mut greatest) = (Vec::new(), 0);
        for (key, is_put) in given {
            hashes.push(self.hasher.hash_one(key));
            if let (&Key::Integer(number), true) = (key, is_put) {
                greatest = number.max(greatest);
            }
        }
        let mut state = self.state.lock();
        self.released.wait_while(&mut state, |state| {
            hashes.iter().any(|hash| state.held.contains(hash))
        });
        state.last_number = state.last_number.max(greatest);
        let mut new = Vec::with_capacity(wanted);
        if kind == KeyKind::Text {
            new.extend(
                (state.texts..)
                    .take(wanted)
                    .map(|number| Key::Text(format!("{}{number:09x}", self.prefix))),
            );
            state.texts += wanted as u64;
        }
        while new.len() < wanted {
            let number = state.last_number.checked_add(1);
            state.last_number = number
                .ok_or_else(|| Error::invalid("no number is left for a document without a key"))?;
            let (key, hash) = (
                Key::Integer(state.last_number),
                self.hasher.hash_one(Key::Integer(state.last_number)),
            );
            // Someone may be deleting it.
            if !state.held.contains(&hash) {
                new.push(key);
                hashes.push(hash);
            }
        }
        state.held.extend(&hashes);
        Ok((
            Claim {
                claims: self,
                hashes,
            },
            new,
        ))
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let mut state = self.claims.state.lock();
        self.hashes
            .iter()
            .for_each(|hash| _ = state.held.remove(hash));
        if state.held.is_empty() {
            state.held.shrink_to(1 << 14);
        }
        self.claims.released.notify_all();
    }
}
