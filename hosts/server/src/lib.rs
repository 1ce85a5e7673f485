//! The daemon behind `tillite serve`. This crate is internal, and has no stable API.
//!
//! The network is served by tokio, and whatever touches an index runs on a thread of its own. So a
//! write can wait for its sync together with others, and a slow disk never holds up a health check.

mod body;
mod catalog;
mod error;
mod flags;
mod guard;
mod health;
mod index;
mod listen;
mod metrics;
mod root;
mod routes;
mod upkeep;

use std::sync::Arc;

use anyhow::Context;
use tokio::sync::Semaphore;

use crate::body::Uploads;
use crate::catalog::Catalog;
use crate::error::{Error, Result};
use crate::guard::Guard;
use crate::metrics::Metrics;
pub use flags::Serve;

/// How many of each may be under way. Writes have their own, so that searches go on while those
/// stall.
const WRITES: usize = 128;
const READS: usize = 64;

struct Server {
    flags: Serve,
    guard: Guard,
    catalog: Catalog,
    uploads: Uploads,
    metrics: Metrics,
    writes: Arc<Semaphore>,
    reads: Arc<Semaphore>,
}

impl AsRef<Uploads> for Server {
    fn as_ref(&self) -> &Uploads {
        &self.uploads
    }
}

impl Server {
    async fn read<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turns = Arc::clone(&self.reads);
        self.run(turns, "searches", work).await
    }

    async fn write<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turns = Arc::clone(&self.writes);
        self.run(turns, "writes", work).await
    }

    /// The work keeps its turn until it ends, even if its client has gone.
    async fn run<T: Send + 'static>(
        self: Arc<Self>,
        turns: Arc<Semaphore>,
        kind: &str,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = turns
            .try_acquire_owned()
            .map_err(|_| Error::overload(kind))?;
        let task = tokio::task::spawn_blocking(move || (work(&self), drop(turn)).0);
        task.await
            .unwrap_or_else(|_| Err(Error::internal("the request has met a bug in Tillite")))
    }
}

impl Serve {
    /// Serves until SIGTERM or SIGINT, answers the requests that are under way, and closes the
    /// indexes.
    pub fn run(self) -> anyhow::Result<()> {
        let guard = Guard::new(&self)?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .build()?;
        let listener = runtime.block_on(tokio::net::TcpListener::bind(self.listen));
        let listener = listener.with_context(|| format!("cannot listen on {}", self.listen))?;
        let server = Arc::new(Server {
            guard,
            catalog: Catalog::open(&self)?,
            uploads: Uploads::new(self.max_body_bytes),
            metrics: Metrics::new()?,
            writes: Arc::new(Semaphore::new(WRITES)),
            reads: Arc::new(Semaphore::new(READS)),
            flags: self,
        });
        let (running, stopped) = crossbeam::channel::bounded::<()>(0);
        std::thread::scope(|scope| {
            scope.spawn(|| upkeep::run(&server, &stopped));
            let _running = running;
            runtime.block_on(listen::serve(listener, Arc::clone(&server)))
        })?;
        drop(runtime);
        server.catalog.close_all()
    }
}
