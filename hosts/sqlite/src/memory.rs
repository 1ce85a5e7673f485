//! Allocations that grow with a row. An ordinary one that fails aborts the program, where SQLite
//! gives `SQLITE_NOMEM`.

use crate::error::{Error, Result};

/// What must be left for small allocations.
const HEADROOM_BYTES: usize = 1 << 20;
/// Anything smaller comes out of that headroom.
const LARGE_BYTES: usize = 256 << 10;

/// An empty vector with room for `bytes`.
pub(crate) fn allocate(bytes: usize) -> Result<Vec<u8>> {
    let mut room = Vec::new();
    room.try_reserve_exact(bytes)
        .map_err(|_| Error::out_of_memory())?;
    // The compiler would remove an allocation that is only held.
    Ok(std::hint::black_box(room))
}

/// Fails unless `bytes` can be allocated now. Call it just before code that allocates that much in
/// the ordinary way.
pub(crate) fn require(bytes: usize) -> Result<()> {
    if bytes >= LARGE_BYTES {
        let mut room = allocate(bytes.saturating_add(HEADROOM_BYTES))?;
        // Freeing a large block would make glibc keep such blocks from then on, and the process
        // would hold more memory.
        room.shrink_to(1);
        std::hint::black_box(room);
    }
    Ok(())
}
