//! How long documents are kept, for the processes that run for months.

use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::anyhow;
use clap::Args;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use tillite::{FieldType, Index, Query, Result, Snapshot, Timestamp, Value};

use crate::settings::memory::parse_size;

/// The field in which those processes note when each document came.
pub const RECEIVED: &str = "_received";
/// What the names of a follower's metadata start with. It sees to its own retention.
pub const FOLLOWED: &str = "tillite.follow";
const MIN_SIZE_BYTES: u64 = 1_000_000;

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
    let age = humantime::parse_duration(text)
        .ok()
        .filter(|age| age.as_secs() > 0);
    age.ok_or_else(|| "give a time of a second or more, such as 90s, 12h or 30d".into())
}

fn parse_retained_size(text: &str) -> Result<u64, String> {
    Some(parse_size(text)?)
        .filter(|&size| size >= MIN_SIZE_BYTES)
        .ok_or_else(|| "the least size is 1MB".into())
}

impl Retention {
    /// Takes `{"age": "30d", "field": "time", "size": "20GiB"}`, or numbers of seconds and bytes.
    /// `null` is none.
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
        let text = |json: Json, unit: &str| {
            json.as_str()
                .map_or_else(|| format!("{json}{unit}"), String::from)
        };
        Ok(Some(Self {
            age: age
                .map(|age| parse_age(&text(age, "s")))
                .transpose()
                .map_err(invalid)?,
            size_bytes: size
                .map(|size| parse_retained_size(&text(size, "")))
                .transpose()
                .map_err(invalid)?,
            field,
        }))
    }

    pub fn json(&self) -> Json {
        json!({ "age": self.age.map(|age| age.as_secs()), "field": self.field, "size": self.size_bytes })
    }

    pub fn is_set(&self) -> bool {
        self.age.is_some() || self.size_bytes.is_some()
    }

    /// A document that has no time in the field goes by when it came.
    fn too_old(&self, age: Duration, snapshot: &Snapshot) -> Query {
        let cutoff = now()
            .micros()
            .saturating_sub(age.as_micros().try_into().unwrap_or(i64::MAX));
        let cutoff = Value::Timestamp(Timestamp::from_micros(cutoff));
        let has_times = |name: &&str| {
            snapshot
                .fields()
                .iter()
                .any(|field| field.name() == *name && field.has(FieldType::Timestamp))
        };
        let came_before = match has_times(&RECEIVED) {
            true => Query::range(RECEIVED, ..cutoff),
            false => !Query::everything(),
        };
        match self.field.as_deref().filter(has_times) {
            Some(field) => {
                let is_recent = Query::range(field, cutoff..);
                Query::or([
                    Query::range(field, ..cutoff),
                    Query::and([came_before, !is_recent]),
                ])
            }
            None => came_before,
        }
    }
}

/// Applies a retention to one index, about once a second.
#[derive(Default)]
pub struct Retainer {
    last_round_by_age: Option<Instant>,
}

impl Retainer {
    /// Gives the number of documents that were deleted.
    pub fn apply(&mut self, retention: &Retention, index: &Index) -> Result<u64> {
        // Each such round writes a manifest, and may flush.
        let rest = |age: Duration| (age / 20).min(Duration::from_secs(60));
        let mut by_age = Ok(0);
        if let Some(age) = retention.age
            && self
                .last_round_by_age
                .is_none_or(|last| last.elapsed() >= rest(age))
        {
            self.last_round_by_age = Some(Instant::now());
            let query = retention.too_old(age, &index.snapshot());
            by_age = index.expire(query);
        }
        // Expiry by size runs even if expiry by age has failed, since it may free the room that was
        // lacking.
        let by_size = retention
            .size_bytes
            .map_or(Ok(0), |size_bytes| index.expire_oldest(size_bytes));
        Ok(by_age? + by_size?)
    }
}
