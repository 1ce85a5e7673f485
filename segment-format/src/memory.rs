//! Allocations that grow with the input, and that fail as errors. An ordinary allocation aborts the
//! process.
//!
//! Small allocations of a bounded size stay ordinary. So that they find room, a large allocation
//! fails here unless some memory is still free after it.

use crate::{Error, Result};

/// What must be left for ordinary allocations.
const HEADROOM_BYTES: usize = 1 << 20;
/// Anything smaller comes out of that headroom.
const LARGE_BYTES: usize = 256 << 10;
/// A vector of this size checks the headroom when it grows. The vectors of an ordinary batch are
/// smaller.
const LARGE_VECTOR_BYTES: usize = 1 << 20;
/// A vector that cannot double grows by its length divided by this.
const SMALL_STEP_DIVISOR: usize = 8;

/// Makes room for `more` items.
#[inline(always)]
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    if items.capacity() - items.len() >= more {
        Ok(())
    } else {
        grow(items, more)
    }
}

#[cold]
fn grow<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    // Where doubling asks for too much, a smaller step may still succeed.
    let doubled = items.try_reserve(more);
    if doubled.is_err() {
        items
            .try_reserve_exact(more.max(items.len() / SMALL_STEP_DIVISOR))
            .map_err(|_| Error::OutOfMemory)?;
    }
    if items.capacity() * size_of::<T>() < LARGE_VECTOR_BYTES {
        return Ok(());
    }
    probe(HEADROOM_BYTES).inspect_err(|_| items.shrink_to_fit())
}

/// Appends one item.
#[inline(always)]
pub fn push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    reserve(items, 1)?;
    items.push(item);
    Ok(())
}

/// Appends `more`.
#[inline(always)]
pub fn extend<T: Clone>(items: &mut Vec<T>, more: &[T]) -> Result<()> {
    reserve(items, more.len())?;
    items.extend_from_slice(more);
    Ok(())
}

/// Fails unless `bytes` can be allocated now. Call it just before code that allocates that much in
/// the ordinary way.
#[inline]
pub fn require(bytes: usize) -> Result<()> {
    if bytes < LARGE_BYTES {
        Ok(())
    } else {
        probe(bytes.saturating_add(HEADROOM_BYTES))
    }
}

/// Allocates `bytes` and frees them again. The memory is never touched, so this costs little
/// whatever its size.
fn probe(bytes: usize) -> Result<()> {
    let mut room = Vec::<u8>::new();
    room.try_reserve_exact(bytes)
        .map_err(|_| Error::OutOfMemory)?;
    // The compiler would otherwise remove an allocation that nothing uses.
    std::hint::black_box(&mut room);
    // Freeing a large block would make glibc keep such blocks from then on, and the process would
    // hold more memory.
    room.shrink_to(1);
    std::hint::black_box(&mut room);
    Ok(())
}
