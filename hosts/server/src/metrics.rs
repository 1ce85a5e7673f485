//! What the server tells its operator: Prometheus metrics, and a rate-limited log of failures.

use std::fmt::Display;
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use parking_lot::Mutex;
use prometheus::{
    CounterVec, GaugeVec, HistogramOpts, HistogramVec, IntCounterVec, IntGauge, Opts, Registry,
    TextEncoder, exponential_buckets,
};

use crate::body::Uploads;
use crate::catalog::Catalog;
use crate::error::Error;
use crate::index::Status;

/// The buckets of request times start at a quarter of a millisecond, and double up to 16 seconds.
const FIRST_BUCKET_SECONDS: f64 = 0.00025;
const BUCKET_GROWTH: f64 = 2.0;
const BUCKETS: usize = 17;
/// At most one failure is logged in this time.
const FAILURE_LOG_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    request_seconds: HistogramVec,
    errors: IntCounterVec,
    pub connections: IntGauge,
    pending_bytes: IntGauge,
    failure_log: Mutex<FailureLog>,
}

#[derive(Default)]
struct FailureLog {
    last_logged: Option<Instant>,
    /// How many failures have not been logged since then.
    suppressed: u64,
}

/// A metric that each open index has.
struct IndexMetric {
    name: &'static str,
    help: &'static str,
    read: fn(&Status) -> f64,
}

const INDEX_GAUGES: &[IndexMetric] = &[
    IndexMetric {
        name: "documents",
        help: "Live documents",
        read: |status| status.snapshot.documents() as f64,
    },
    IndexMetric {
        name: "index_bytes",
        help: "The size of all files",
        read: |status| status.stats.bytes as f64,
    },
    IndexMetric {
        name: "log_bytes",
        help: "The size of the log",
        read: |status| status.stats.log_bytes as f64,
    },
    IndexMetric {
        name: "shard_bytes",
        help: "The memory of the shards",
        read: |status| status.stats.shard_bytes as f64,
    },
    IndexMetric {
        name: "segments",
        help: "Segments",
        read: |status| status.snapshot.segments().len() as f64,
    },
    IndexMetric {
        name: "running_merges",
        help: "Merges that are under way",
        read: |status| status.stats.running_merges.len() as f64,
    },
    IndexMetric {
        name: "merge_debt_bytes",
        help: "What merges have to write until none is due",
        read: |status| status.stats.merge_debt_bytes as f64,
    },
];

/// These count from when the index was opened.
const INDEX_COUNTERS: &[IndexMetric] = &[
    IndexMetric {
        name: "documents_written_total",
        help: "Documents that were put",
        read: |status| status.counts.written as f64,
    },
    IndexMetric {
        name: "documents_deleted_total",
        help: "Deletions that were written",
        read: |status| status.counts.deleted as f64,
    },
    IndexMetric {
        name: "documents_expired_total",
        help: "Documents that retention has deleted",
        read: |status| status.counts.expired as f64,
    },
    IndexMetric {
        name: "syncs_total",
        help: "Syncs of the log",
        read: |status| status.stats.syncs as f64,
    },
    IndexMetric {
        name: "flushes_total",
        help: "Finished flushes",
        read: |status| status.stats.flushes as f64,
    },
    IndexMetric {
        name: "merges_total",
        help: "Finished merges",
        read: |status| status.stats.merges as f64,
    },
    IndexMetric {
        name: "stall_seconds_total",
        help: "How long writes have waited for flushes and merges",
        read: |status| status.stats.stalled.as_secs_f64(),
    },
    IndexMetric {
        name: "background_failures_total",
        help: "Failed flushes and merges",
        read: |status| status.stats.failures as f64,
    },
];

fn new_registry() -> prometheus::Result<Registry> {
    Registry::new_custom(Some("tillite".into()), None)
}

/// The present metrics of the open indexes. They get a new registry at each scrape, so that a
/// closed index is no longer reported.
fn index_registry(catalog: &Catalog) -> prometheus::Result<Registry> {
    let statuses = catalog.statuses();
    let registry = new_registry()?;
    for metric in INDEX_GAUGES {
        let gauges = GaugeVec::new(Opts::new(metric.name, metric.help), &["index"])?;
        for (index, status) in &statuses {
            let value = (metric.read)(status);
            gauges.with_label_values(&[index.as_str()]).set(value);
        }
        registry.register(Box::new(gauges))?;
    }
    for metric in INDEX_COUNTERS {
        let counters = CounterVec::new(Opts::new(metric.name, metric.help), &["index"])?;
        for (index, status) in &statuses {
            let value = (metric.read)(status);
            counters.with_label_values(&[index.as_str()]).inc_by(value);
        }
        registry.register(Box::new(counters))?;
    }
    Ok(registry)
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let requests = IntCounterVec::new(
            Opts::new("requests_total", "Answered requests"),
            &["route", "status"],
        )?;
        let buckets = exponential_buckets(FIRST_BUCKET_SECONDS, BUCKET_GROWTH, BUCKETS)?;
        let request_seconds = HistogramVec::new(
            HistogramOpts::new("request_seconds", "From a request's head to its answer")
                .buckets(buckets),
            &["route"],
        )?;
        let errors = IntCounterVec::new(
            Opts::new("errors_total", "Failed requests, items and upkeep"),
            &["type"],
        )?;
        let connections = IntGauge::new("connections", "Open connections")?;
        let pending_bytes = IntGauge::new("pending_bytes", "The bodies that are in memory")?;

        let registry = new_registry()?;
        registry.register(Box::new(requests.clone()))?;
        registry.register(Box::new(request_seconds.clone()))?;
        registry.register(Box::new(errors.clone()))?;
        registry.register(Box::new(connections.clone()))?;
        registry.register(Box::new(pending_bytes.clone()))?;
        Ok(Self {
            registry,
            requests,
            request_seconds,
            errors,
            connections,
            pending_bytes,
            failure_log: Mutex::default(),
        })
    }

    /// `route` is a route's pattern and not a request's path, so the number of labels is bounded.
    pub fn record_request(&self, route: &str, status: &str, time: Duration) {
        self.requests.with_label_values(&[route, status]).inc();
        self.request_seconds
            .with_label_values(&[route])
            .observe(time.as_secs_f64());
    }

    /// Counts a failure. It is logged too, because log shippers seldom show why they were refused.
    pub fn record_failure(&self, error: &Error, subject: impl Display) {
        self.errors.with_label_values(&[error.kind]).inc();
        if error.status != StatusCode::NOT_FOUND {
            let status = error.status.as_u16();
            self.log_failure(format_args!("{subject}: {status}: {}", error.reason));
        }
    }

    /// Logs `message`, unless another failure has just been logged.
    pub fn log_failure(&self, message: impl Display) {
        let mut failure_log = self.failure_log.lock();
        if let Some(last) = failure_log.last_logged
            && last.elapsed() < FAILURE_LOG_INTERVAL
        {
            failure_log.suppressed += 1;
            return;
        }
        failure_log.last_logged = Some(Instant::now());
        match failure_log.suppressed {
            0 => log::warn!("{message}"),
            more => {
                log::warn!("{message} (and {more} more failures since the last that is logged)")
            }
        }
        failure_log.suppressed = 0;
    }

    /// All metrics, in Prometheus's text format.
    pub fn to_text(&self, catalog: &Catalog, uploads: &Uploads) -> prometheus::Result<String> {
        let indexes = index_registry(catalog)?;
        self.pending_bytes.set(uploads.pending_bytes() as i64);
        let families = [self.registry.gather(), indexes.gather()].concat();
        TextEncoder::new().encode_to_string(&families)
    }
}
