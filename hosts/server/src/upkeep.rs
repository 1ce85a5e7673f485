//! What is done without being asked: retention, probing the storage, and giving memory back.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use crossbeam::channel::{Receiver, RecvTimeoutError, TryRecvError};
use tillite_common::settings::retention::FOLLOW_METADATA_PREFIX;

use crate::Server;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{Served, settings_of};

const ROUND: Duration = Duration::from_secs(1);
/// How often the indexes that are not open are looked at.
const TOUR: Duration = Duration::from_secs(600);
const IDLE: Duration = Duration::from_secs(60);
const TRIM: Duration = Duration::from_secs(10);

/// glibc keeps what is freed in the middle of each thread's heap, so the process would creep up to
/// the sum of their peaks.
#[allow(unsafe_code)]
fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it may be called at any time, and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}

pub(crate) fn run(server: &Server, stopped: &Receiver<()>) {
    let (mut last_tour, mut last_trim) = (None::<Instant>, Instant::now());
    while stopped.recv_timeout(ROUND) == Err(RecvTimeoutError::Timeout) {
        if last_trim.elapsed() >= TRIM {
            trim_heap();
            last_trim = Instant::now();
        }
        let mut names = server.catalog.open_names();
        if last_tour.is_none_or(|last| last.elapsed() >= TOUR) {
            last_tour = Some(Instant::now());
            names = server.catalog.root.names().unwrap_or(names);
        }
        for name in names
            .iter()
            .take_while(|_| stopped.try_recv() == Err(TryRecvError::Empty))
        {
            let outcome = catch_unwind(AssertUnwindSafe(|| look_after(server, name)));
            match outcome.unwrap_or_else(|_| Err(Error::internal("it has met a bug in Tillite"))) {
                // It has been dropped, or another process looks after it.
                Err(Error {
                    status: StatusCode::NOT_FOUND | StatusCode::SERVICE_UNAVAILABLE,
                    ..
                })
                | Ok(()) => {}
                Err(error) => server
                    .metrics
                    .failed(&error, format_args!("the upkeep of {name}")),
            }
        }
        server.catalog.probe_health();
    }
}

fn look_after(server: &Server, name: &str) -> Result<()> {
    let catalog = &server.catalog;
    let snapshot = catalog.visit(name, Need::Read, Served::snapshot)?;
    let own = settings_of(&snapshot)?.retention;
    let retention = own.as_ref().unwrap_or(&server.flags.retention);
    // A follower that restarts must find its index free.
    let retains = retention.is_set()
        && !snapshot
            .metadata_names()
            .any(|name| name.starts_with(FOLLOW_METADATA_PREFIX));
    drop(snapshot);
    if retains {
        catalog.visit(name, Need::Write, |index| index.writer()?.retain(retention))?;
    }
    catalog.rest(name, IDLE, retains)
}
