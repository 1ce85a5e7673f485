//! The `_config` table: the format's version, the manifest, and what commands have set.

use std::rc::Rc;

use super::{Shadow, Sql};
use crate::definition::Content;
use crate::error::{Error, Result};
use crate::sqlite::{Parameter, Value};

const TAIL_BYTES: u64 = 32 << 20;
/// Without content of its own, a table's log holds terms. A flush leaves its pages free, but in the
/// file.
const TERMS_TAIL_BYTES: u64 = 12 << 20;
const MOST_TAIL_BYTES: u64 = 256 << 20;

/// The format of all the shadow tables together. A table has the lowest that it needs, so that
/// earlier releases can use it for as long as possible.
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
    /// As `bm25(2, 1)`.
    pub rank: Option<Vec<u8>>,
    /// How heavy the log may get within a transaction.
    pub tail_bytes: u64,
}

impl Shadow {
    pub(super) fn config_value<T>(
        self: &Rc<Self>,
        key: &str,
        read: impl FnOnce(Value<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.first(Sql::ReadConfig, [Parameter::Text(key)])?
            .map(|row| read(row.get(0)))
            .transpose()
    }

    pub fn set_config(self: &Rc<Self>, key: &str, value: Parameter<'_>) -> Result<()> {
        self.execute(Sql::WriteConfig, [Parameter::Text(key), value])
    }

    /// Writes what [`Self::config`] requires, and keeps a version that is there. An index of FTS5's
    /// goes.
    pub fn label(self: &Rc<Self>) -> Result<()> {
        let version = if self.has_fts5_index()? {
            self.delete_fts5_index()?;
            Version::Two
        } else {
            self.version()?.unwrap_or(Version::One)
        };
        self.set_config("version", Parameter::Integer(version as i64))?;
        self.set_config("columns", Parameter::Text(&self.definition.fingerprint()))
    }

    /// Fails if FTS5 or a later release wrote the tables. Gives `None` if they have no valid
    /// version.
    pub fn version(self: &Rc<Self>) -> Result<Option<Version>> {
        if self.has_fts5_index()? {
            return Err(self.refuse_fts5_index());
        }
        match self
            .config_value("version", |value| Ok(value.integer()))?
            .flatten()
        {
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
        let columns = self
            .config_value("columns", |value| value.copy_text())?
            .flatten();
        if columns.as_deref() != Some(self.definition.fingerprint().as_bytes()) {
            return Err(self.damaged("config", "it belongs to a table with other columns"));
        }
        let size = self.config_value("hashsize", |value| Ok(value.to_integer().max(1) as u64))?;
        let rank = self
            .config_value("rank", |value| value.copy_text())?
            .flatten();
        let usual = if self.definition.content == Content::Own {
            TAIL_BYTES
        } else {
            TERMS_TAIL_BYTES
        };
        let secure_delete = self.config_value("secure-delete", |value| Ok(value.to_integer()))?;
        let is_secure_delete = secure_delete.is_some_and(|setting| setting > 0);
        Ok(Config {
            version,
            is_secure_delete,
            rank,
            tail_bytes: size.unwrap_or(usual).min(MOST_TAIL_BYTES),
        })
    }

    pub fn manifest(self: &Rc<Self>) -> Result<Vec<u8>> {
        let manifest = self.config_value("manifest", |value| Ok(value.blob().to_vec()))?;
        manifest.ok_or_else(|| self.damaged("config", "it has no manifest"))
    }
}
