//! What the server tells its operator: Prometheus metrics, and a log of failures that cannot flood.

use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus::{
    CounterVec, GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, IntGauge, Opts, Registry,
    TextEncoder, exponential_buckets,
};

use crate::body::Uploads;
use crate::catalog::Catalog;
use crate::error::Error;
use crate::index::Status;

pub(crate) struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    seconds: HistogramVec,
    errors: IntCounterVec,
    pub connections: IntGauge,
    pending_bytes: IntGauge,
    /// When the log last had a complaint, and how many have been left out since.
    complaints: Mutex<(Option<Instant>, u64)>,
}

type Reading = fn(&Status) -> f64;

/// Those whose names end in `_total` count from when the index was opened.
const OF_INDEXES: [(&str, &str, Reading); 15] = [
    ("documents", "Live documents", |of| {
        of.snapshot.documents() as f64
    }),
    ("index_bytes", "The size of all files", |of| {
        of.stats.bytes as f64
    }),
    ("log_bytes", "The size of the log", |of| {
        of.stats.log_bytes as f64
    }),
    ("shard_bytes", "The memory of the shards", |of| {
        of.stats.shard_bytes as f64
    }),
    ("segments", "Segments", |of| {
        of.snapshot.segments().len() as f64
    }),
    ("running_merges", "Merges that are under way", |of| {
        of.stats.running_merges.len() as f64
    }),
    (
        "merge_debt_bytes",
        "What merges have to write until none is due",
        |of| of.stats.merge_debt_bytes as f64,
    ),
    ("documents_written_total", "Documents that were put", |of| {
        of.written as f64
    }),
    (
        "documents_deleted_total",
        "Deletions that were written",
        |of| of.deleted as f64,
    ),
    (
        "documents_expired_total",
        "Documents that retention has deleted",
        |of| of.expired as f64,
    ),
    ("syncs_total", "Syncs of the log", |of| {
        of.stats.syncs as f64
    }),
    ("flushes_total", "Finished flushes", |of| {
        of.stats.flushes as f64
    }),
    ("merges_total", "Finished merges", |of| {
        of.stats.merges as f64
    }),
    (
        "stall_seconds_total",
        "How long writes have waited for flushes and merges",
        |of| of.stats.stalled.as_secs_f64(),
    ),
    (
        "background_failures_total",
        "Failed flushes and merges",
        |of| of.stats.failures as f64,
    ),
];

fn registry() -> prometheus::Result<Registry> {
    Registry::new_custom(Some("tillite".into()), None)
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let seconds = HistogramOpts::new("request_seconds", "From a request's head to its answer");
        let metrics = Self {
            registry: registry()?,
            requests: IntCounterVec::new(
                Opts::new("requests_total", "Answered requests"),
                &["route", "status"],
            )?,
            seconds: HistogramVec::new(
                seconds.buckets(exponential_buckets(0.00025, 2.0, 17)?),
                &["route"],
            )?,
            errors: IntCounterVec::new(
                Opts::new("errors_total", "Failed requests, items and upkeep"),
                &["type"],
            )?,
            connections: IntGauge::new("connections", "Open connections")?,
            pending_bytes: IntGauge::new("pending_bytes", "The bodies that are in memory")?,
            complaints: Mutex::default(),
        };
        metrics
            .registry
            .register(Box::new(metrics.requests.clone()))?;
        metrics
            .registry
            .register(Box::new(metrics.seconds.clone()))?;
        metrics
            .registry
            .register(Box::new(metrics.errors.clone()))?;
        metrics
            .registry
            .register(Box::new(metrics.connections.clone()))?;
        metrics
            .registry
            .register(Box::new(metrics.pending_bytes.clone()))?;
        Ok(metrics)
    }

    /// `route` is one of a fixed few.
    pub fn answered(&self, route: &str, status: &str, time: Duration) {
        self.requests.with_label_values(&[route, status]).inc();
        self.seconds
            .with_label_values(&[route])
            .observe(time.as_secs_f64());
    }

    /// Shippers seldom show why they were refused, so the log does.
    pub fn failed(&self, error: &Error, subject: impl Display) {
        self.errors.with_label_values(&[error.kind]).inc();
        if error.status != axum::http::StatusCode::NOT_FOUND {
            self.complain(format_args!(
                "{subject}: {}: {}",
                error.status.as_u16(),
                error.reason
            ));
        }
    }

    /// At most one a second is logged.
    pub fn complain(&self, complaint: impl Display) {
        let (last, left_out) = &mut *self.complaints.lock();
        if last.is_some_and(|last| last.elapsed() < Duration::from_secs(1)) {
            return *left_out += 1;
        }
        *last = Some(Instant::now());
        match std::mem::take(left_out) {
            0 => log::warn!("{complaint}"),
            left_out => {
                log::warn!(
                    "{complaint} (and {left_out} more failures since the last that is logged)"
                )
            }
        }
    }
}

impl Metrics {
    /// All metrics, in Prometheus's text format.
    pub fn text(&self, catalog: &Catalog, uploads: &Uploads) -> prometheus::Result<String> {
        let indexes = catalog.statuses();
        let of_indexes = registry()?;
        for (name, help, read) in OF_INDEXES {
            let readings = indexes
                .iter()
                .map(|(index, status)| ([&**index], read(status)));
            if name.ends_with("_total") {
                let counters = CounterVec::new(Opts::new(name, help), &["index"])?;
                readings
                    .for_each(|(index, value)| counters.with_label_values(&index).inc_by(value));
                of_indexes.register(Box::new(counters))?;
            } else {
                let gauges = GaugeVec::new(Opts::new(name, help), &["index"])?;
                readings.for_each(|(index, value)| gauges.with_label_values(&index).set(value));
                of_indexes.register(Box::new(gauges))?;
            }
        }
        self.pending_bytes.set(uploads.pending_bytes() as i64);
        TextEncoder::new().encode_to_string(&[self.registry.gather(), of_indexes.gather()].concat())
    }
}
