//! The `export` command, which writes documents as JSON Lines that `add` can read again.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use serde_json::Map;
use tillite::Query;
use tillite_common::output::show::{add_fields, key_json};
use tillite_common::settings::mapping::one_shot_options;
use tillite_common::settings::stored::Settings;

use crate::output;

#[derive(Args)]
pub struct Export {
    /// The index's folder
    index: PathBuf,
    /// Only the documents that match this query, in the web syntax
    query: Option<String>,
    /// What to call the key [default: id or the schema's name, but _id if a field has that name]
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let snapshot = one_shot_options(&self.index)
            .open_reader(&self.index)?
            .snapshot();
        ensure!(
            snapshot.has_stored_fields(),
            "the index was made with --no-store, so it has no documents to export"
        );
        let is_field = |name: &str| snapshot.fields().iter().any(|field| field.name() == name);
        let settings = Settings::of(&snapshot)?;
        let key_name = match self.key {
            Some(name) => name,
            None if is_field(settings.key()) => "_id".into(),
            None => settings.key().into(),
        };
        ensure!(
            !is_field(&key_name),
            "the index has a field called {key_name:?}: give the key another name with --key"
        );

        if key_name != settings.key() {
            log::warn!(
                "the key is called {key_name:?}: \
                 to add these documents again, give --key {key_name}"
            );
        }
        let query = self.query.map_or_else(Query::everything, Query::web);
        let mut matches = snapshot.matches(query)?;
        let mut out = output::stdout();
        while let Some(key) = matches.next() {
            let mut object = Map::from_iter([(key_name.clone(), key_json(&key?))]);
            add_fields(&matches.document()?, &mut object);
            output::write_json(&mut out, &object.into())?;
        }
        Ok(out.flush()?)
    }
}
