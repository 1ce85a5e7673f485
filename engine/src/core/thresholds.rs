//! When a flush is due, and how far merging has fallen behind.

use tillite_merge::SegmentSummary;
use tillite_segment_format::Object;

use super::Core;
use super::shards::ShardState;

/// The memory that a deletion takes until it is flushed.
const DELETION_BYTES: u64 = 32;
/// A shard is full when its batches take this many times its size in the log, however little they
/// left in it.
const LOG_BYTES_PER_SHARD_BYTE: u64 = 3;
/// Replaying a log of one in so many bytes of a shard's size is slow enough to notice.
const SLOW_REPLAY_DIVISOR: u64 = 8;
/// A flush for the sake of deletions has to free one in so many bytes of the index.
const FREED_SHARE_DIVISOR: u64 = 8;

fn used_bytes(shard: &ShardState) -> u64 {
    shard.writer.nominal_bytes() + shard.deletions * DELETION_BYTES
}

impl<O: Object> Core<O> {
    /// Whether it is time to [`freeze`](Self::freeze): the active shard has reached its size, or
    /// its batches would take long to replay.
    pub fn is_full(&self) -> bool {
        let active = &self.shards.active;
        self.active_shard_bytes() >= self.shard_bytes
            || active.logged_bytes >= self.shard_bytes * LOG_BYTES_PER_SHARD_BYTE
            || !self.shards.sealed.is_empty()
    }

    /// The memory that flushing the active shard would free.
    pub(crate) fn active_shard_bytes(&self) -> u64 {
        used_bytes(&self.shards.active)
    }

    /// The same for all shards.
    pub(crate) fn used_shard_bytes(&self) -> u64 {
        self.shards.iter().map(used_bytes).sum()
    }

    /// Whether to [`freeze`](Self::freeze) early for the sake of disk space. A merge drops a
    /// deleted document only once the deletion has been flushed, and deletions alone hardly fill a
    /// shard.
    pub fn flush_would_free_space(&self) -> bool {
        let active = &self.shards.active;
        if active.deletions == 0 || self.has_frozen() {
            return false;
        }
        // The flush itself drops the documents that are deleted from the shard, with their batches
        // in the log.
        let log = SegmentSummary {
            size_bytes: active.logged_bytes,
            docs: active.writer.doc_count(),
            deleted: 0,
            is_busy: false,
        };
        let segments = self
            .segments
            .iter()
            .map(|state| (state.summary(), &state.tombstones));
        let mut total_bytes = 0;
        let mut freed_bytes = 0;
        for (now, tombstones) in segments.chain([(log, &active.tombstones)]) {
            total_bytes += now.size_bytes;
            let after_flush = SegmentSummary {
                deleted: tombstones.all.docs.len(),
                ..now
            };
            if after_flush.is_worth_rewriting() {
                // What a merge will drop anyway is not the flush's gain.
                let dropped_anyway = if now.is_worth_rewriting() {
                    now.deleted
                } else {
                    0
                };
                let deleted = after_flush.deleted - dropped_anyway;
                freed_bytes +=
                    (now.size_bytes as f64 * f64::from(deleted) / f64::from(now.docs)) as u64;
            }
        }
        freed_bytes
            >= self
                .policy
                .floor_bytes
                .max(total_bytes / FREED_SHARE_DIVISOR)
    }

    /// Whether to [`freeze`](Self::freeze) now, without waiting for the next write to ask for it.
    ///
    /// Searches can be the reason too. A shard is slower to search than a segment, so it is flushed
    /// once they have lost as much time in it as the flush will take. With `needs_memory`, the
    /// host has a reason of its own.
    pub(crate) fn wants_flush(&self, needs_memory: bool) -> bool {
        let is_due = || {
            needs_memory
                || self.is_full()
                || self.flush_would_free_space()
                || self.shards.active.part().is_worth_flushing()
        };
        !self.has_frozen() && self.sequence() > self.flushed && is_due() && !self.is_behind()
    }

    /// Whether the log is so long that every opening would be slowed by it.
    pub(crate) fn is_slow_to_replay(&self) -> bool {
        self.logged_bytes() >= self.shard_bytes / SLOW_REPLAY_DIVISOR
    }

    /// About what the batches that no segment holds take in a log.
    pub(crate) fn logged_bytes(&self) -> u64 {
        self.shards.iter().map(|state| state.logged_bytes).sum()
    }

    /// About the most that flushing every shard writes. A segment is more compact than its shard.
    pub(crate) fn most_flushed_bytes(&self) -> u64 {
        self.shards
            .iter()
            .map(|state| state.writer.nominal_bytes())
            .sum()
    }

    /// Whether merging has fallen so far behind that writers should wait for it.
    pub fn is_behind(&self) -> bool {
        self.policy.is_behind(&self.summaries())
    }

    /// Whether the merges that are due matter too much to be cancelled once more.
    pub(crate) fn has_overdue_merges(&self) -> bool {
        self.policy.is_overdue(&self.summaries())
    }

    pub(crate) fn merge_debt_bytes(&self) -> u64 {
        self.policy.debt_bytes(&self.summaries())
    }
}
