//! Retention: deleting documents by their age, or by the size of the index.
//!
//! Only the long-running processes apply it, which are the server and `add --follow`.

use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::anyhow;
use clap::Args;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use tillite::{FieldType, Index, Query, Result, Snapshot, Timestamp, Value};

use crate::settings::memory::parse_size;

/// The timestamp field in which the server and a follower record when each document arrived.
pub const RECEIVED_FIELD: &str = "_received";
/// The prefix of the metadata names that `add --follow` writes. A follower applies retention
/// itself, so the server leaves an index with such metadata alone.
pub const FOLLOW_METADATA_PREFIX: &str = "tillite.follow";
const MIN_SIZE_BYTES: u64 = 1_000_000;
/// Expiry by age writes a manifest and may flush, so it runs only this often in one retention age.
const EXPIRIES_PER_AGE: u32 = 20;
const MAX_EXPIRY_INTERVAL: Duration = Duration::from_secs(60);

pub fn now() -> Timestamp {
    Timestamp::from_micros(UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as i64)
}

#[derive(Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Retention")]
pub struct Retention {
    /// Delete documents that are older than this, such as 12h or 30d
    #[arg(long = "retain-age", value_name = "TIME", value_parser = parse_age)]
    pub age: Option<Duration>,
    /// The timestamp field that gives a document's age [default: when it came]
    #[arg(long = "retain-field", value_name = "NAME", requires = "age")]
    pub field: Option<String>,
    /// Delete the oldest documents of an index that is larger than this, such as 20GiB
    #[arg(long = "retain-size", value_name = "SIZE", value_parser = parse_retained_size)]
    pub size_bytes: Option<u64>,
}

fn parse_age(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(age) if age.as_secs() > 0 => Ok(age),
        _ => Err("give a time of a second or more, such as 90s, 12h or 30d".into()),
    }
}

fn parse_retained_size(text: &str) -> Result<u64, String> {
    let size_bytes = parse_size(text)?;
    if size_bytes < MIN_SIZE_BYTES {
        return Err("the least size is 1MB".into());
    }
    Ok(size_bytes)
}

/// A JSON value as it would be given to a flag. A bare number gets `default_unit`.
fn as_flag_value(json: Json, default_unit: &str) -> String {
    match json {
        Json::String(text) => text,
        other => format!("{other}{default_unit}"),
    }
}

fn has_timestamps(snapshot: &Snapshot, name: &str) -> bool {
    let mut fields = snapshot.fields().iter();
    fields.any(|field| field.name() == name && field.has(FieldType::Timestamp))
}

impl Retention {
    /// Reads `{"age": "30d", "field": "time", "size": "20GiB"}`. The age and the size may also be
    /// numbers of seconds and bytes. `null` gives `None`.
    pub fn from_json(json: Json) -> anyhow::Result<Option<Self>> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Given {
            age: Option<Json>,
            field: Option<String>,
            size: Option<Json>,
        }
        let invalid = |cause: String| anyhow!("the retention: {cause}");
        let given = serde_json::from_value(json).map_err(|error| invalid(error.to_string()))?;
        let Some(Given { age, field, size }) = given else {
            return Ok(None);
        };
        if field.is_some() && age.is_none() {
            return Err(invalid("a field needs an age".into()));
        }
        let mut retention = Self {
            field,
            ..Self::default()
        };
        if let Some(age) = age {
            retention.age = Some(parse_age(&as_flag_value(age, "s")).map_err(invalid)?);
        }
        if let Some(size) = size {
            let size_bytes = parse_retained_size(&as_flag_value(size, "")).map_err(invalid)?;
            retention.size_bytes = Some(size_bytes);
        }
        Ok(Some(retention))
    }

    pub fn to_json(&self) -> Json {
        json!({
            "age": self.age.map(|age| age.as_secs()),
            "field": self.field,
            "size": self.size_bytes,
        })
    }

    pub fn is_set(&self) -> bool {
        self.age.is_some() || self.size_bytes.is_some()
    }

    /// A query for the documents that are older than `age`. A document that has no timestamp in the
    /// retention field is judged by when it was received.
    fn older_than(&self, age: Duration, snapshot: &Snapshot) -> Query {
        let age_micros = age.as_micros().try_into().unwrap_or(i64::MAX);
        let cutoff_micros = now().micros().saturating_sub(age_micros);
        let cutoff = Value::Timestamp(Timestamp::from_micros(cutoff_micros));
        let received_earlier = if has_timestamps(snapshot, RECEIVED_FIELD) {
            Query::range(RECEIVED_FIELD, ..cutoff)
        } else {
            !Query::everything()
        };
        match self.field.as_deref() {
            Some(field) if has_timestamps(snapshot, field) => {
                let is_old = Query::range(field, ..cutoff);
                let is_recent = Query::range(field, cutoff..);
                Query::or([is_old, Query::and([received_earlier, !is_recent])])
            }
            _ => received_earlier,
        }
    }
}

/// Applies a retention to one index. It is called about once a second.
#[derive(Default)]
pub struct Retainer {
    last_expiry_by_age: Option<Instant>,
}

impl Retainer {
    /// Gives the number of documents that were deleted.
    pub fn apply(&mut self, retention: &Retention, index: &Index) -> Result<u64> {
        let by_age = self.expire_by_age_if_due(retention, index);
        // Expiry by size runs even if expiry by age has failed, since it may free the room that was
        // lacking.
        let by_size = match retention.size_bytes {
            Some(size_bytes) => index.expire_oldest(size_bytes),
            None => Ok(0),
        };
        Ok(by_age? + by_size?)
    }

    fn expire_by_age_if_due(&mut self, retention: &Retention, index: &Index) -> Result<u64> {
        let Some(age) = retention.age else {
            return Ok(0);
        };
        let interval = (age / EXPIRIES_PER_AGE).min(MAX_EXPIRY_INTERVAL);
        if let Some(last) = self.last_expiry_by_age
            && last.elapsed() < interval
        {
            return Ok(0);
        }
        self.last_expiry_by_age = Some(Instant::now());
        // The snapshot is dropped before the expiry, so that it does not keep old segments alive.
        let query = retention.older_than(age, &index.snapshot());
        index.expire(query)
    }
}
