//! Random numbers for nonces, segment ids and rowids. No other process may draw the same numbers,
//! not even a fork of this process.

use std::cell::RefCell;
use std::time::UNIX_EPOCH;

/// A seed costs a system call, so the generator is reseeded only this often.
const DRAWS_PER_SEED: u32 = 1024;

#[derive(Default)]
struct Source {
    generator: fastrand::Rng,
    draws: u32,
}

pub(crate) fn random() -> u64 {
    thread_local!(static SOURCE: RefCell<Source> = RefCell::default());
    SOURCE.with_borrow_mut(|source| {
        if source.draws.is_multiple_of(DRAWS_PER_SEED) {
            let seed = getrandom::u64().unwrap_or_else(|_| fastrand::u64(..));
            source.generator.seed(seed);
        }
        source.draws = source.draws.wrapping_add(1);
        // A fork inherits the generator's state. The clock makes its numbers differ from ours.
        let nanoseconds = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        source.generator.u64(..) ^ nanoseconds
    })
}
