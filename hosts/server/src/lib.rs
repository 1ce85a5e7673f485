//! The daemon behind `tillite serve`. This crate is internal, and has no stable API.
//!
//! tokio serves the network, and whatever touches an index runs on a blocking thread. So many
//! writes can wait for the same sync, and a slow disk never holds up a health check.
//!
//! A connection is accepted in `listen`. Each request is checked by `guard`, and its body is read
//! in `body`. A handler in `routes` then gets an open `index` from the `catalog`.

mod body;
mod catalog;
mod error;
mod flags;
mod guard;
mod headers;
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

/// Reads and writes have separate limits, so that searches go on while writes stall.
const MAX_CONCURRENT_WRITES: usize = 128;
const MAX_CONCURRENT_READS: usize = 64;

/// The state that all requests share.
struct Server {
    flags: Serve,
    guard: Guard,
    catalog: Catalog,
    uploads: Uploads,
    metrics: Metrics,
    write_permits: Arc<Semaphore>,
    read_permits: Arc<Semaphore>,
}

/// The argument by which a handler gets the server.
type Shared = axum::extract::State<Arc<Server>>;

impl AsRef<Uploads> for Server {
    fn as_ref(&self) -> &Uploads {
        &self.uploads
    }
}

impl Server {
    /// Does `work` on a blocking thread, within the limit on reads.
    async fn read<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let permits = Arc::clone(&self.read_permits);
        self.run_blocking(permits, "searches", work).await
    }

    /// Does `work` on a blocking thread, within the limit on writes.
    async fn write<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let permits = Arc::clone(&self.write_permits);
        self.run_blocking(permits, "writes", work).await
    }

    /// Refuses the work if no permit is free. `kind` names the limit in the error.
    async fn run_blocking<T: Send + 'static>(
        self: Arc<Self>,
        permits: Arc<Semaphore>,
        kind: &str,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let permit = permits
            .try_acquire_owned()
            .map_err(|_| Error::overload(kind))?;
        let task = tokio::task::spawn_blocking(move || {
            // The thread holds the permit, because the work goes on if the client disconnects.
            let _permit = permit;
            work(&self)
        });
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
            write_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_WRITES)),
            read_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_READS)),
            flags: self,
        });
        let (stop_sender, stop_receiver) = crossbeam::channel::bounded::<()>(0);
        std::thread::scope(|scope| {
            scope.spawn(|| upkeep::run(&server, &stop_receiver));
            // Dropping the sender stops the upkeep thread, also after a panic.
            let _stop_on_drop = stop_sender;
            runtime.block_on(listen::serve(listener, Arc::clone(&server)))
        })?;
        // This waits for the blocking threads, so no request uses an index afterwards.
        drop(runtime);
        server.catalog.close_all()
    }
}
