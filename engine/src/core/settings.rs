//! What a core is created or opened with.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::field_options::FieldOptions;
use super::layout::Layout;
use crate::document::{PrefixLengths, Schema};
use crate::snapshot::PageChecks;
use crate::text::{Analyzer, Analyzers};
use crate::{Error, Growth, Result, limits, text};

const DEFAULT_SHARD_BYTES: u64 = 32 << 20;
const MAX_SHARD_BYTES: u64 = 1 << 30;

/// How to create or open a [`Core`](super::Core).
///
/// Analyzers, positions and stored fields are fixed when an index is created. Leave them unset
/// to open an index with whatever it has; if they are set, it must have the same.
#[derive(Clone, Debug)]
#[must_use]
pub struct Settings {
    analyzer: Option<Arc<dyn Analyzer>>,
    has_positions: Option<bool>,
    has_stored: Option<bool>,
    fields: BTreeMap<String, FieldOptions>,
    prefix_lengths: PrefixLengths,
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
            fields: BTreeMap::new(),
            prefix_lengths: PrefixLengths::default(),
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
    /// phrases, NEAR, searches in one field, field weights or field lengths.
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

    /// How the field `name` is indexed and stored.
    pub fn field(mut self, name: impl Into<String>, options: FieldOptions) -> Self {
        self.fields.insert(name.into(), options);
        self
    }

    /// Gives the prefixes of these lengths, in characters, posting lists of their own. A query for
    /// such a prefix is then as quick as one for a word. Each length makes the index larger and
    /// writes slower. Where an analyzer keeps both a word and its stem, such a prefix counts the
    /// two as one occurrence, so its scores differ from those without this setting.
    ///
    /// It takes effect only when an index is created. Lengths above 32 are ignored.
    #[doc(alias = "edge_ngram")]
    pub fn prefix_index(self, lengths: impl IntoIterator<Item = u32>) -> Self {
        Self {
            prefix_lengths: PrefixLengths::of(lengths),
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

    pub(crate) fn new_schema(&self) -> (Schema, Analyzers) {
        let main = self.analyzer.clone().unwrap_or_else(text::standard);
        let has_positions = self.has_positions.unwrap_or(true);
        let has_stored = self.has_stored.unwrap_or(true);
        let mut schema = Schema::new(main.name(), main.version(), has_positions, has_stored);
        schema.prefix_lengths = self.prefix_lengths;
        let mut by_field = BTreeMap::new();
        for (name, options) in &self.fields {
            let has_room = schema.set_field_settings(name, options.settings(&*main));
            if has_room.is_ok()
                && let Some((id, _)) = schema.field(name)
                && let Some(analyzer) = &options.analyzer
            {
                by_field.insert(id, Arc::clone(analyzer));
            }
        }
        let by_field = Arc::new(by_field);
        (schema, Analyzers { main, by_field })
    }

    /// Fails if more fields have options than an index can have.
    pub(crate) fn check_limits(&self) -> Result<()> {
        let what = "the number of fields with options";
        limits::check(what, self.fields.len(), limits::FIELDS)
    }

    /// The analyzers for an index that exists, if these settings suit it.
    pub(crate) fn analyzers_for(&self, schema: &Schema) -> Result<Analyzers> {
        require_same("positions", schema.has_positions, self.has_positions)?;
        require_same("stored fields", schema.has_stored, self.has_stored)?;
        let main = find_analyzer(&schema.analyzer, schema.analyzer_version, &self.analyzer)?;

        for (name, options) in &self.fields {
            let recorded = schema.settings_of(name);
            let requested = options.settings(&*main);
            if requested != *recorded {
                return Err(Error::SettingsDiffer {
                    recorded: format!("the field {name:?} {recorded}"),
                    requested: format!("it is being opened with that field {requested}"),
                });
            }
        }
        let mut by_field = BTreeMap::new();
        for (name, settings) in schema.field_settings.iter() {
            if let Some((analyzer, version)) = &settings.analyzer
                && let Some((id, _)) = schema.field(name)
            {
                let given = self
                    .fields
                    .get(name)
                    .and_then(|field| field.analyzer.clone());
                by_field.insert(id, find_analyzer(analyzer, *version, &given)?);
            }
        }
        let by_field = Arc::new(by_field);
        Ok(Analyzers { main, by_field })
    }
}

/// The analyzer that an index has recorded: the `given` one, or else a built-in one.
fn find_analyzer(
    name: &str,
    version: u32,
    given: &Option<Arc<dyn Analyzer>>,
) -> Result<Arc<dyn Analyzer>> {
    let differs = |requested: String| Error::SettingsDiffer {
        recorded: format!("the analyzer {name:?}, version {version}"),
        requested,
    };
    let Some(analyzer) = given.clone().or_else(|| text::analyzer(name).ok()) else {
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
