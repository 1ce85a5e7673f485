//! What a core is created or opened with.

use std::sync::Arc;

use super::layout::Layout;
use crate::document::Schema;
use crate::snapshot::PageChecks;
use crate::text::Analyzer;
use crate::{Error, Growth, Result, text};

const DEFAULT_SHARD_BYTES: u64 = 32 << 20;
const MAX_SHARD_BYTES: u64 = 1 << 30;

/// How to create or open a [`Core`](super::Core).
///
/// The analyzer, positions and stored fields are fixed when an index is created. Leave them unset
/// to open an index with whatever it has; if they are set, it must have the same.
#[derive(Clone, Debug)]
#[must_use]
pub struct Settings {
    analyzer: Option<Arc<dyn Analyzer>>,
    has_positions: Option<bool>,
    has_stored: Option<bool>,
    pub(crate) shard_bytes: u64,
    pub(crate) growth: Growth,
    pub(crate) layout: Layout,
    pub(crate) page_checks: PageChecks,
}

impl Settings {
    /// The standard analyzer, positions, stored fields, and shards of 32 MiB.
    pub fn new() -> Self {
        Self {
            analyzer: None,
            has_positions: None,
            has_stored: None,
            shard_bytes: DEFAULT_SHARD_BYTES,
            growth: Growth::default(),
            layout: Layout::new(),
            page_checks: PageChecks::AtFirstRead,
        }
    }

    /// The analyzer. One that is not built in must be given whenever the index is opened.
    pub fn analyzer(self, analyzer: Arc<dyn Analyzer>) -> Self {
        Self {
            analyzer: Some(analyzer),
            ..self
        }
    }

    /// Whether to index positions. Without them an index is about half the size, and has no
    /// phrases, NEAR, searches in one field or field weights.
    pub fn positions(self, has_positions: bool) -> Self {
        Self {
            has_positions: Some(has_positions),
            ..self
        }
    }

    /// Whether to keep a compressed copy of each document, for
    /// [`Snapshot::get`](crate::Snapshot::get).
    pub fn store(self, has_stored: bool) -> Self {
        Self {
            has_stored: Some(has_stored),
            ..self
        }
    }

    /// The size at which the shard [is full](super::Core::is_full). More than 1 GiB counts as that.
    /// A merge may take twice as much to reorder its documents, and a compaction four times.
    #[doc(alias = "memtable")]
    pub fn shard_bytes(self, shard_bytes: u64) -> Self {
        Self {
            shard_bytes: shard_bytes.clamp(1, MAX_SHARD_BYTES),
            ..self
        }
    }

    /// How the shard's blocks grow.
    pub fn shard_growth(self, growth: Growth) -> Self {
        Self { growth, ..self }
    }

    /// The codec of flushes and merges, and the order that merges give their documents.
    pub fn layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    pub(crate) fn new_schema(&self) -> (Schema, Arc<dyn Analyzer>) {
        let analyzer = self.analyzer.clone().unwrap_or_else(text::standard);
        let has_positions = self.has_positions.unwrap_or(true);
        let has_stored = self.has_stored.unwrap_or(true);
        let schema = Schema::new(
            analyzer.name(),
            analyzer.version(),
            has_positions,
            has_stored,
        );
        (schema, analyzer)
    }

    /// The analyzer for an index that exists, if these settings suit it.
    pub(crate) fn analyzer_for(&self, schema: &Schema) -> Result<Arc<dyn Analyzer>> {
        require_same("positions", schema.has_positions, self.has_positions)?;
        require_same("stored fields", schema.has_stored, self.has_stored)?;

        let name = &schema.analyzer;
        let version = schema.analyzer_version;
        let differs = |requested: String| Error::SettingsDiffer {
            recorded: format!("the analyzer {name:?}, version {version}"),
            requested,
        };
        let Some(analyzer) = self.analyzer.clone().or_else(|| text::analyzer(name).ok()) else {
            return Err(differs("that is not built in, and was not given".into()));
        };
        if analyzer.name() == name && analyzer.version() == version {
            return Ok(analyzer);
        }
        let is_built_in = text::analyzer_names().any(|built_in| built_in == name);
        if analyzer.name() == name && analyzer.version() < version && is_built_in {
            return Err(Error::NewerFormat {
                object: format!("the analyzer {name:?}"),
                found: version,
                supported: analyzer.version(),
            });
        }
        Err(differs(format!(
            "it is being opened with {:?}, version {}",
            analyzer.name(),
            analyzer.version()
        )))
    }
}

/// Fails if `requested` is set, and is not what the index has `recorded` about having `what`.
fn require_same(what: &str, recorded: bool, requested: Option<bool>) -> Result<()> {
    match (recorded, requested) {
        (true, Some(false)) => Err(Error::SettingsDiffer {
            recorded: what.into(),
            requested: "none are asked for".into(),
        }),
        (false, Some(true)) => Err(Error::SettingsDiffer {
            recorded: format!("no {what}"),
            requested: "they are asked for".into(),
        }),
        _ => Ok(()),
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}
