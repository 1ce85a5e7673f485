//! An embeddable, log-structured full-text index. A write is durable and searchable when its call
//! returns.
//!
//! ```
//! use tillite::{Document, Index, Key};
//!
//! # let dir = tempfile::tempdir().unwrap();
//! let index = Index::open(&dir)?;
//! index.put(1, Document::new().text("body", "Tillite is glacial till, turned to stone."))?;
//! index.put(2, Document::new().text("body", "Granite cools slowly, deep underground."))?;
//!
//! let hits = index.snapshot().search("glacial OR volcanic")?;
//! assert_eq!(hits[0].key, Key::Integer(1));
//! # Ok::<(), tillite::Error>(())
//! ```
//!
//! - [`Index`] keeps an index in a folder, and [`Options`] says how. [`Reader`] follows one from
//!   another process. Many indexes can share a [`Pool`] of threads and memory.
//! - A [`Batch`] of [`Document`]s is written atomically.
//! - A [`Snapshot`] answers a [`Query`], or a [`Search`] with sorts, facets and other options.
//! - [`embed`] is the same engine without files or threads, for a database to host.
//! - `testing`, behind the feature of that name, has a disk that loses power.
//! - The feature `serde` converts documents to and from your own structs.
//!
//! Diagnostics go through the [`log`] crate.

#![warn(missing_debug_implementations)]

mod core;
mod document;
pub mod embed;
mod error;
mod fts5;
mod index;
pub mod limits;
mod query;
mod search;
mod shard;
mod snapshot;
#[cfg(feature = "testing")]
pub mod testing;
pub mod text;

pub use tillite_segment_format::KeyKind;

pub use self::core::{Codec, FieldOptions, Layout, Prepared, Reorder};
#[cfg(feature = "serde")]
pub use document::serialize_keyword;
pub use document::{Batch, Document, Field, FieldType, Key, Timestamp, Value};
pub use error::{Error, Result};
pub use index::{Durability, Index, Loss, Options, Pool, Reader, Stats};
pub use query::Query;
pub use search::{
    Aggregations, Answer, Canceller, Contribution, Cursor, Explanation, Facet, Highlighter,
    Histogram, Hit, Order, Search, Statistics, Summary,
};
pub use shard::Growth;
pub use snapshot::{CodecStats, Matches, Ranked, SegmentStats, Snapshot};

/// Runs the README's examples with the other documentation tests.
#[cfg(doctest)]
#[doc = include_str!(concat!("../", env!("CARGO_PKG_README")))]
struct Readme;
