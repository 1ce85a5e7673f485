//! What a core is created or opened with.

use std::sync::Arc;

use super::layout::Layout;
use crate::document::Schema;
use crate::snapshot::PageChecks;
use crate::text::Analyzer;
use crate::{Error, Growth, Result, text};

/// How to create or open a [`Core`](super::Core).
///
/// The analyzer, positions and stored fields are fixed when an index is created. Leave them unset to open an
/// index with whatever it has; if they are set, it must have the same.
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
            shard_bytes: 32 << 20,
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

    /// Whether to index positions. Without them an index is about half the size, and has no phrases, NEAR,
    /// searches in one field or field weights.
    pub fn positions(self, has_positions: bool) -> Self {
        Self {
            has_positions: Some(has_positions),
            ..self
        }
    }

    /// Whether to keep a compressed copy of each document, for [`Snapshot::get`](crate::Snapshot::get).
    pub fn store(self, has_stored: bool) -> Self {
        Self {
            has_stored: Some(has_stored),
            ..self
        }
    }

    /// The size at which the shard [is full](super::Core::is_full). More than 1 GiB counts as that.
    /// A merge may take twice as much to reorder its documents, and a compaction four times.
    pub fn shard_bytes(self, shard_bytes: u64) -> Self {
        Self {
            shard_bytes: shard_bytes.clamp(1, 1 << 30),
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
        let (has_positions, has_stored) = (
            self.has_positions != Some(false),
            self.has_stored != Some(false),
        );
        (
            Schema::new(
                analyzer.name(),
                analyzer.version(),
                has_positions,
                has_stored,
            ),
            analyzer,
        )
    }

    /// The analyzer for an index that exists, if these settings suit it.
    pub(crate) fn fit(&self, schema: &Schema) -> Result<Arc<dyn Analyzer>> {
        let flags = [
            ("positions", schema.has_positions, self.has_positions),
            ("stored fields", schema.has_stored, self.has_stored),
        ];
        if let Some((what, has, _)) = flags
            .into_iter()
            .find(|(_, has, asked)| *asked == Some(!has))
        {
            let (recorded, requested) = if has {
                ("", "none are")
            } else {
                ("no ", "they are")
            };
            return Err(Error::SettingsDiffer {
                recorded: format!("{recorded}{what}"),
                requested: format!("{requested} asked for"),
            });
        }
        let requested = match self
            .analyzer
            .clone()
            .or_else(|| text::analyzer(&schema.analyzer).ok())
        {
            Some(found)
                if (found.name(), found.version())
                    == (&schema.analyzer, schema.analyzer_version) =>
            {
                return Ok(found);
            }
            Some(ours)
                if ours.name() == schema.analyzer
                    && ours.version() < schema.analyzer_version
                    && text::analyzer_names().any(|name| name == schema.analyzer) =>
            {
                let (object, found) = (
                    format!("the analyzer {:?}", ours.name()),
                    schema.analyzer_version,
                );
                return Err(Error::NewerFormat {
                    object,
                    found,
                    supported: ours.version(),
                });
            }
            Some(other) => format!(
                "it is being opened with {:?}, version {}",
                other.name(),
                other.version()
            ),
            None => "that is not built in, and was not given".into(),
        };
        let recorded = format!(
            "the analyzer {:?}, version {}",
            schema.analyzer, schema.analyzer_version
        );
        Err(Error::SettingsDiffer {
            recorded,
            requested,
        })
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}
