//! Stores structs as documents, filters and sorts them, and reads them back.
//!
//! `cargo run --package tillite --features serde --example structs`

use serde::{Deserialize, Serialize};
use tillite::{Document, Index, Order, Result, Search, Timestamp};

#[derive(Serialize, Deserialize, Debug)]
struct LogLine {
    time: Timestamp,
    #[serde(serialize_with = "tillite::serialize_keyword")]
    host: String,
    message: String,
}

fn main() -> Result<()> {
    let index = Index::in_memory()?;
    let lines = [
        ("2024-03-01T09:00Z", "db-1", "connection refused"),
        ("2024-03-01T09:05Z", "web-1", "connection reset"),
        ("2024-03-01T09:10Z", "db-1", "connection restored"),
    ];
    for (key, (time, host, message)) in (0..).zip(lines) {
        let line = LogLine {
            time: time.parse()?,
            host: host.into(),
            message: message.into(),
        };
        index.put(key, Document::from_serde(&line)?)?;
    }

    let snapshot = index.snapshot();
    let newest_first = Search::new("connection host:db-1").sort_by("time", Order::Descending);
    let mut messages = Vec::new();
    for hit in snapshot.search(newest_first)? {
        let line: LogLine = snapshot.get(hit.key)?.unwrap_or_default().to_serde()?;
        println!("{} {} {}", line.time, line.host, line.message);
        messages.push(line.message);
    }
    assert_eq!(messages, ["connection restored", "connection refused"]);
    Ok(())
}
