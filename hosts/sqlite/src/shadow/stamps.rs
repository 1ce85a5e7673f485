//! The random numbers and checksums that tell a stored row from any other.

use std::cell::RefCell;

/// Numbers that no other process, forked or not, comes up with too.
pub(crate) fn random() -> u64 {
    const DRAWS_FOR_EACH_SEED: u32 = 1024;
    thread_local!(static SOURCE: RefCell<(fastrand::Rng, u32)> = RefCell::default());
    SOURCE.with_borrow_mut(|(source, draws)| {
        if draws.is_multiple_of(DRAWS_FOR_EACH_SEED) {
            source.seed(getrandom::u64().unwrap_or_else(|_| fastrand::u64(..)));
        }
        *draws = draws.wrapping_add(1);
        source.u64(..)
            ^ std::time::UNIX_EPOCH
                .elapsed()
                .unwrap_or_default()
                .as_nanos() as u64
    })
}

/// What a record or a chunk starts with. It depends on `place`, so that one in the wrong row shows
/// too.
pub(super) fn checksum(place: &[u8], bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(place);
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}
