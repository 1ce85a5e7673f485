//! The background thread. It applies retention, closes idle indexes, probes the storage, and gives
//! memory back to the operating system.
//!
//! A failure or panic on one index is logged, and does not stop the upkeep of the other indexes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use crossbeam::channel::{Receiver, RecvTimeoutError, TryRecvError};
use tillite_common::settings::retention::FOLLOW_METADATA_PREFIX;

use crate::Server;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{OpenIndex, settings_of};

/// How often the open indexes are visited.
const ROUND_INTERVAL: Duration = Duration::from_secs(1);
/// How often the closed indexes are visited too.
const FULL_ROUND_INTERVAL: Duration = Duration::from_secs(600);
const TRIM_INTERVAL: Duration = Duration::from_secs(10);
/// An index that no client has used for this long is flushed and closed.
const IDLE_TIME: Duration = Duration::from_secs(60);

/// glibc keeps the memory that is freed in the middle of each thread's heap. Without trimming, the
/// process would grow to the sum of all threads' peaks.
#[allow(unsafe_code)]
fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it may be called at any time, and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Runs until the sender of `stop` is dropped.
pub(crate) fn run(server: &Server, stop: &Receiver<()>) {
    let mut last_full_round: Option<Instant> = None;
    let mut last_trim = Instant::now();
    while let Err(RecvTimeoutError::Timeout) = stop.recv_timeout(ROUND_INTERVAL) {
        if last_trim.elapsed() >= TRIM_INTERVAL {
            trim_heap();
            last_trim = Instant::now();
        }
        let mut names = server.catalog.open_names();
        if last_full_round.is_none_or(|last| last.elapsed() >= FULL_ROUND_INTERVAL) {
            last_full_round = Some(Instant::now());
            if let Ok(all_names) = server.catalog.root.names() {
                names = all_names;
            }
        }
        for name in &names {
            let is_stopping = stop.try_recv() != Err(TryRecvError::Empty);
            if is_stopping {
                break;
            }
            maintain_and_report(server, name);
        }
        server.catalog.probe_health();
    }
}

fn maintain_and_report(server: &Server, name: &str) {
    let error = match catch_unwind(AssertUnwindSafe(|| maintain(server, name))) {
        Ok(Ok(())) => return,
        Ok(Err(error)) => error,
        Err(_panic) => Error::internal("it has met a bug in Tillite"),
    };
    let is_removed = error.status == StatusCode::NOT_FOUND;
    let has_other_writer = error.status == StatusCode::SERVICE_UNAVAILABLE;
    if !is_removed && !has_other_writer {
        server
            .metrics
            .record_failure(&error, format_args!("the upkeep of {name}"));
    }
}

fn maintain(server: &Server, name: &str) -> Result<()> {
    let catalog = &server.catalog;
    let snapshot = catalog.with_index_for_upkeep(name, Need::Read, OpenIndex::snapshot)?;
    let own_retention = settings_of(&snapshot)?.retention;
    let retention = own_retention.as_ref().unwrap_or(&server.flags.retention);
    let has_follower = snapshot
        .metadata_names()
        .any(|name| name.starts_with(FOLLOW_METADATA_PREFIX));
    drop(snapshot);

    // Retention keeps the index locked for writing, which would keep a follower from restarting.
    let applies_retention = retention.is_set() && !has_follower;
    if applies_retention {
        catalog.with_index_for_upkeep(name, Need::Write, |index| {
            index.writer()?.apply_retention(retention)
        })?;
    }
    let keeps_writer_open = applies_retention;
    catalog.release_if_idle(name, IDLE_TIME, keeps_writer_open)
}
