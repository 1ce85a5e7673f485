//! What a commit must not leave behind: a long log, and under `secure-delete` the terms of deleted
//! rows.
//!
//! Both are read from the tables and not remembered, because a rollback to a savepoint can bring
//! either back.

use super::rows::TableState;
use crate::error::{Result, code};
use crate::index::Index;

/// How heavy a log may be left by a commit. Every new connection replays it.
const COMMITTED_TAIL_BYTES: u64 = 192 << 10;

pub(super) fn flush_if_due(
    index: &Index,
    earlier: Option<TableState>,
    has_deleted: bool,
) -> Result<()> {
    let Some(state) = unless_unreadable(TableState::read(&index.shadow, earlier))? else {
        return Ok(());
    };
    if state.is_secure_delete && unless_unreadable(index.has_deleted_rows())? == Some(true) {
        // The user was promised this, so any failure fails the commit.
        index.flush()?;
    } else if has_deleted && unless_unreadable(index.flush_would_free_space())? == Some(true) {
        // Deletions hardly lengthen the log, so they would not cause a flush by themselves.
        unless_unreadable(index.free_space())?;
    } else if state.end.weight >= state.tail_bytes.min(COMMITTED_TAIL_BYTES) {
        unless_unreadable(index.flush())?;
    }
    Ok(())
}

/// The shadow tables may be gone by now, or be another table's, and the commit must not fail for
/// that. Real damage, or a later format, is reported to the next reader.
fn unless_unreadable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if matches!(error.code(), code::CORRUPT_VTAB | code::ERROR) => {
            log::warn!("the log was not flushed: {error}");
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
