//! The `_config` table: the format's version, the manifest, and what commands have set.

use std::rc::Rc;

use super::{Shadow, Sql};
use crate::definition::Content;
use crate::error::{Error, Result};
use crate::sqlite::{Parameter, Value};

/// Of all the shadow tables together.
const VERSION: i64 = 1;
const TAIL_BYTES: u64 = 32 << 20;
/// Without content of its own, a table's log holds text. A flush leaves its pages free, but in the file.
const TEXT_TAIL_BYTES: u64 = 12 << 20;
const MOST_TAIL_BYTES: u64 = 256 << 20;

#[derive(Clone)]
pub(crate) struct Config {
    /// As `bm25(2, 1)`.
    pub rank: Option<Vec<u8>>,
    /// How heavy the log may get within a transaction.
    pub tail_bytes: u64,
}

impl Shadow {
    fn config_value<T>(
        self: &Rc<Self>,
        key: &str,
        read: impl FnOnce(Value<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.first(Sql::ReadConfig, [Parameter::Text(key)])?.map(|row| read(row.get(0))).transpose()
    }

    pub fn set_config(self: &Rc<Self>, key: &str, value: Parameter<'_>) -> Result<()> {
        self.execute(Sql::WriteConfig, [Parameter::Text(key), value])
    }

    /// Writes what [`Self::config`] requires.
    pub fn label(self: &Rc<Self>) -> Result<()> {
        self.set_config("version", Parameter::Integer(VERSION))?;
        self.set_config("columns", Parameter::Text(&self.definition.fingerprint()))
    }

    /// Fails if a later release wrote the tables, and says whether they have our version.
    pub fn has_known_version(self: &Rc<Self>) -> Result<bool> {
        match self.config_value("version", |value| Ok(value.integer()))?.flatten() {
            Some(found) if found > VERSION => Err(Error::refusal(format_args!(
                "{} has format version {found}, and this release reads up to {VERSION}: upgrade Tillite",
                self.definition.name
            ))),
            found => Ok(found == Some(VERSION)),
        }
    }

    pub fn config(self: &Rc<Self>) -> Result<Config> {
        if !self.has_known_version()? {
            return Err(self.damaged("config", "it has no version"));
        }
        // After a rollback or a rename, the name may be another table's.
        let columns = self.config_value("columns", |value| value.copy_text())?.flatten();
        if columns.as_deref() != Some(self.definition.fingerprint().as_bytes()) {
            return Err(self.damaged("config", "it belongs to a table with other columns"));
        }
        let size = self.config_value("hashsize", |value| Ok(value.to_integer().max(1) as u64))?;
        let rank = self.config_value("rank", |value| value.copy_text())?.flatten();
        let usual = if self.definition.content == Content::Own { TAIL_BYTES } else { TEXT_TAIL_BYTES };
        Ok(Config { rank, tail_bytes: size.unwrap_or(usual).min(MOST_TAIL_BYTES) })
    }

    pub fn manifest(self: &Rc<Self>) -> Result<Vec<u8>> {
        let manifest = self.config_value("manifest", |value| Ok(value.blob().to_vec()))?;
        manifest.ok_or_else(|| self.damaged("config", "it has no manifest"))
    }
}
