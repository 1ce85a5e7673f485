//! The `_config` table: the format's version, the manifest, and what commands have set.

use std::rc::Rc;

use super::{Shadow, Sql};
use crate::definition::Content;
use crate::error::{Error, Result};
use crate::sqlite::{Parameter, Value};

/// The default of [`Config::log_limit_bytes`] for a table with its own content.
const DEFAULT_LOG_LIMIT_BYTES: u64 = 32 << 20;
/// The default for other tables, whose log holds terms. It is lower because the pages that a flush
/// frees stay in the database file.
const DEFAULT_TERMS_LOG_LIMIT_BYTES: u64 = 12 << 20;
const MAX_LOG_LIMIT_BYTES: u64 = 256 << 20;

/// The format of all the shadow tables together. A table has the lowest version that it needs, so
/// that earlier releases can use the table for as long as possible.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Version {
    One = 1,
    /// Adds terms in the log, `secure-delete`, and shadow tables that FTS5 created.
    Two = 2,
}

impl Version {
    const LATEST: i64 = Self::Two as i64;
}

#[derive(Clone)]
pub(crate) struct Config {
    pub version: Version,
    /// Whether a commit must leave no terms of deleted rows.
    pub is_secure_delete: bool,
    /// The `rank` setting, such as `bm25(2, 1)`.
    pub rank: Option<Vec<u8>>,
    /// The `hashsize` setting: the log's replay cost at which a write flushes first.
    pub log_limit_bytes: u64,
}

impl Shadow {
    /// Converts the value of `key` with `read`. Returns `None` if the key is not set.
    pub(super) fn config_value<T>(
        self: &Rc<Self>,
        key: &str,
        read: impl FnOnce(Value<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        match self.first_row(Sql::ReadConfig, [Parameter::Text(key)])? {
            Some(row) => Ok(Some(read(row.get(0))?)),
            None => Ok(None),
        }
    }

    fn config_text(self: &Rc<Self>, key: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.config_value(key, |value| value.copy_text())?.flatten())
    }

    fn config_integer(self: &Rc<Self>, key: &str) -> Result<Option<i64>> {
        self.config_value(key, |value| Ok(value.to_integer()))
    }

    pub fn set_config(self: &Rc<Self>, key: &str, value: Parameter<'_>) -> Result<()> {
        self.execute(Sql::WriteConfig, [Parameter::Text(key), value])
    }

    /// Writes the keys that [`Self::config`] requires. An existing version is kept. If the tables
    /// hold FTS5's index, that index is deleted.
    pub fn initialize_config(self: &Rc<Self>) -> Result<()> {
        let version = if self.has_fts5_index()? {
            self.delete_fts5_index()?;
            Version::Two
        } else {
            self.version()?.unwrap_or(Version::One)
        };
        self.set_config("version", Parameter::Integer(version as i64))?;
        self.set_config("columns", Parameter::Text(&self.definition.fingerprint()))
    }

    /// Fails if FTS5 or a later release wrote the tables. Returns `None` if they have no valid
    /// version.
    pub fn version(self: &Rc<Self>) -> Result<Option<Version>> {
        if self.has_fts5_index()? {
            return Err(self.refuse_fts5_index());
        }
        let stored = self.config_value("version", |value| Ok(value.integer()))?;
        match stored.flatten() {
            Some(1) => Ok(Some(Version::One)),
            Some(2) => Ok(Some(Version::Two)),
            Some(found) if found > Version::LATEST => Err(Error::refusal(format_args!(
                "{} has format version {found}, and this release reads up to {}: upgrade Tillite",
                self.definition.name,
                Version::LATEST
            ))),
            _ => Ok(None),
        }
    }

    pub fn config(self: &Rc<Self>) -> Result<Config> {
        let version = self
            .version()?
            .ok_or_else(|| self.damaged("config", "it has no version"))?;
        // After a rollback or a rename, the name may be another table's.
        let columns = self.config_text("columns")?;
        if columns.as_deref() != Some(self.definition.fingerprint().as_bytes()) {
            return Err(self.damaged("config", "it belongs to a table with other columns"));
        }
        let log_limit_bytes = match self.config_integer("hashsize")? {
            Some(hashsize) => (hashsize.max(1) as u64).min(MAX_LOG_LIMIT_BYTES),
            None if self.definition.content == Content::Own => DEFAULT_LOG_LIMIT_BYTES,
            None => DEFAULT_TERMS_LOG_LIMIT_BYTES,
        };
        let rank = self.config_text("rank")?;
        let secure_delete = self.config_integer("secure-delete")?;
        let is_secure_delete = secure_delete.is_some_and(|setting| setting > 0);
        Ok(Config {
            version,
            is_secure_delete,
            rank,
            log_limit_bytes,
        })
    }

    pub fn manifest(self: &Rc<Self>) -> Result<Vec<u8>> {
        let manifest = self.config_value("manifest", |value| Ok(value.blob().to_vec()))?;
        manifest.ok_or_else(|| self.damaged("config", "it has no manifest"))
    }
}
