//! Flushes before a commit, so that the commit leaves behind neither a long log nor, under
//! `secure-delete`, the terms of deleted rows.
//!
//! Both conditions are read from the shadow tables and not remembered, because a rollback to a
//! savepoint can bring either condition back.

use super::rows::TableState;
use crate::error::{Result, code};
use crate::index::Index;

/// A commit flushes a log whose replay cost has reached this. Every new connection replays the log.
const COMMITTED_LOG_LIMIT_BYTES: u64 = 192 << 10;

pub(super) fn flush_if_due(
    index: &Index,
    earlier: Option<TableState>,
    has_deleted: bool,
) -> Result<()> {
    let Some(state) = unless_unreadable(TableState::read(&index.shadow, earlier))? else {
        return Ok(());
    };
    if state.is_secure_delete && unless_unreadable(index.has_deleted_rows())? == Some(true) {
        // `secure-delete` is a promise to the user, so any failure of this flush fails the commit.
        index.flush()?;
    } else if has_deleted && unless_unreadable(index.flush_would_free_space())? == Some(true) {
        // Deletions hardly lengthen the log, so they would not cause a flush by themselves.
        unless_unreadable(index.free_space())?;
    } else if state.end.replay_cost >= state.log_limit_bytes.min(COMMITTED_LOG_LIMIT_BYTES) {
        unless_unreadable(index.flush())?;
    }
    Ok(())
}

/// Turns a failure to read the shadow tables into `None`. The tables may have been dropped by now,
/// or may belong to another table, and the commit must not fail for that reason. Real damage, or a
/// later format, is reported to the next reader.
fn unless_unreadable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if matches!(error.code(), code::CORRUPT_VTAB | code::ERROR) => {
            log::warn!("the log was not flushed: {error}");
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}
