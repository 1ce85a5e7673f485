//! A table's visibility map.

use pgrx::pg_sys;

use super::buffers::{NO_BLOCK, Relation};

/// Those of `keys` whose pages may have a row that some transaction does not see.
pub fn doubtful<T: Copy>(table: Relation, keys: &[(i64, T)]) -> Vec<(i64, T)> {
    let (mut buffer, mut last) = (pg_sys::InvalidBuffer as pg_sys::Buffer, (NO_BLOCK, true));
    let table = std::ptr::from_ref(table.raw()).cast_mut();
    let is_doubtful = |(key, _): &(i64, T)| {
        let block = (key >> 16) as u32;
        if block != last.0 {
            // SAFETY: the table is open, and a block that the map does not have has no bits.
            let bits = unsafe { pg_sys::visibilitymap_get_status(table, block, &mut buffer) };
            last = (
                block,
                u32::from(bits) & pg_sys::VISIBILITYMAP_ALL_VISIBLE == 0,
            );
        }
        last.1
    };
    let doubtful = keys.iter().copied().filter(is_doubtful).collect();
    if buffer != pg_sys::InvalidBuffer as pg_sys::Buffer {
        // SAFETY: the map has left it pinned. After an error the abort lets it go.
        unsafe { pg_sys::ReleaseBuffer(buffer) };
    }
    doubtful
}
