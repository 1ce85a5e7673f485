//! Guards for allocations that grow with a row or a query. Rust aborts the backend when an ordinary
//! allocation fails, and PostgreSQL then restarts all the other backends.

use crate::error::Result;

/// The memory that must remain for small allocations.
const HEADROOM_BYTES: usize = 1 << 20;
/// A smaller allocation is not checked, and comes out of the headroom.
const LARGE_BYTES: usize = 256 << 10;

/// An empty vector with room for `bytes`.
pub fn allocate(bytes: usize) -> Result<Vec<u8>> {
    let mut room = Vec::new();
    room.try_reserve_exact(bytes)
        .map_err(|_| tillite::Error::OutOfMemory)?;
    // The compiler would otherwise remove an allocation that is never used.
    Ok(std::hint::black_box(room))
}

/// Fails unless `bytes` can be allocated now. Call it just before code that allocates that much in
/// the ordinary way.
pub fn require(bytes: usize) -> Result<()> {
    if bytes >= LARGE_BYTES {
        let mut room = allocate(bytes.saturating_add(HEADROOM_BYTES))?;
        // Shrink the block before freeing it. After a large block is freed, glibc keeps blocks of
        // that size in its heap, and the process would hold more memory.
        room.shrink_to(1);
        std::hint::black_box(room);
    }
    Ok(())
}
