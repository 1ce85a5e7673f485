//! Reads a table's visibility map, which marks the heap pages whose rows every transaction can see.

use pgrx::pg_sys;

use super::block_of;
use super::buffers::{NO_BLOCK, Relation};

const NO_BUFFER: pg_sys::Buffer = pg_sys::InvalidBuffer as pg_sys::Buffer;

/// Those of `rows` whose heap pages are not marked all-visible.
pub fn not_all_visible<T: Copy>(table: Relation, rows: &[T], key_of: impl Fn(&T) -> i64) -> Vec<T> {
    let mut map_buffer = NO_BUFFER;
    // Consecutive rows are often on one page, so the last answer is remembered.
    let mut last_block = NO_BLOCK;
    let mut is_all_visible = false;
    let mut remaining = Vec::new();
    for row in rows {
        let block = block_of(key_of(row));
        if block != last_block {
            // SAFETY: the table is open, and a block that the map does not have has no bits.
            let bits =
                unsafe { pg_sys::visibilitymap_get_status(table.as_ptr(), block, &mut map_buffer) };
            last_block = block;
            is_all_visible = u32::from(bits) & pg_sys::VISIBILITYMAP_ALL_VISIBLE != 0;
        }
        if !is_all_visible {
            remaining.push(*row);
        }
    }
    if map_buffer != NO_BUFFER {
        // SAFETY: reading the map has left the buffer pinned. After an error the abort unpins it.
        unsafe { pg_sys::ReleaseBuffer(map_buffer) };
    }
    remaining
}
