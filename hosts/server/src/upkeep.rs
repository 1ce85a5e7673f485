//! What is done without being asked: retention, and giving back the memory of idle indexes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use crossbeam::channel::{Receiver, RecvTimeoutError, TryRecvError};
use tillite_common::retention::FOLLOWED;

use crate::Server;
use crate::catalog::Need;
use crate::error::{Error, Result};
use crate::index::{Served, Settings};

const ROUND: Duration = Duration::from_secs(1);
/// How often the indexes that are not open are looked at.
const TOUR: Duration = Duration::from_secs(600);
const IDLE: Duration = Duration::from_secs(60);

pub(crate) fn run(server: &Server, stopped: &Receiver<()>) {
    let mut last_tour = None::<Instant>;
    while stopped.recv_timeout(ROUND) == Err(RecvTimeoutError::Timeout) {
        let mut names = server.catalog.open_names();
        if last_tour.is_none_or(|last| last.elapsed() >= TOUR) {
            last_tour = Some(Instant::now());
            names = server.catalog.names().unwrap_or(names);
        }
        for name in names.iter().take_while(|_| stopped.try_recv() == Err(TryRecvError::Empty)) {
            let outcome = catch_unwind(AssertUnwindSafe(|| look_after(server, name)));
            match outcome.unwrap_or_else(|_| Err(Error::internal("it has met a bug in Tillite"))) {
                // It has been dropped, or another process looks after it.
                Err(Error { status: StatusCode::NOT_FOUND | StatusCode::SERVICE_UNAVAILABLE, .. })
                | Ok(()) => {}
                Err(error) => server.metrics.failed(&error, format_args!("the upkeep of {name}")),
            }
        }
    }
}

fn look_after(server: &Server, name: &str) -> Result<()> {
    let catalog = &server.catalog;
    let snapshot = catalog.visit(name, Need::Read, Served::snapshot)?;
    let own = Settings::of(&snapshot)?.retention;
    let retention = if own.is_set() { &own } else { &server.flags.retention };
    // A follower that restarts must find its index free.
    let retains = retention.is_set() && !snapshot.metadata_names().any(|name| name.starts_with(FOLLOWED));
    drop(snapshot);
    if retains {
        catalog.visit(name, Need::Write, |index| index.writer()?.retain(retention))?;
    }
    catalog.rest(name, IDLE, retains)
}
