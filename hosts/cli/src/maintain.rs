//! The `delete`, `verify`, `backup` and `repair` commands, which are thin wrappers around the
//! engine.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use tillite::{Batch, KeyKind, Loss, Options};
use tillite_common::settings::mapping::{one_shot_options, raise_descriptor_limit};

use crate::output::{self, counted, printable};

#[derive(Args)]
pub struct Delete {
    /// The index's folder
    index: PathBuf,
    /// The keys. One that is not there is no error
    #[arg(
        value_name = "KEY",
        required_unless_present = "query",
        allow_negative_numbers = true
    )]
    keys: Vec<String>,
    /// Delete the matches of this query, all at once, and print their number
    #[arg(
        long,
        value_name = "QUERY",
        conflicts_with = "keys",
        allow_hyphen_values = true
    )]
    query: Option<String>,
}

impl Delete {
    pub fn run(self) -> Result<()> {
        let index = one_shot_options(&self.index)
            .create(false)
            .open(&self.index)?;
        if let Some(query) = self.query {
            let deleted = index.delete_matching(query)?;
            index.close()?;
            return Ok(writeln!(std::io::stdout(), "{deleted}")?);
        }
        let key_kind = index.snapshot().key_kind();
        let mut batch = Batch::new();
        for key in self.keys {
            match key.parse::<i64>() {
                Ok(number) if key_kind == Some(KeyKind::Integer) => batch.delete(number)?,
                _ => batch.delete(key)?,
            }
        }
        index.write(batch)?;
        Ok(index.close()?)
    }
}

#[derive(Args)]
pub struct Verify {
    /// The index's folder
    index: PathBuf,
}

impl Verify {
    pub fn run(self) -> Result<()> {
        let spinner = output::spinner("verifying");
        let snapshot = one_shot_options(&self.index)
            .open_reader(&self.index)?
            .snapshot();
        snapshot.verify()?;
        drop(spinner);
        let documents = counted(snapshot.documents(), "document");
        let segments = counted(snapshot.segments().len() as u64, "segment");
        Ok(writeln!(std::io::stdout(), "ok: {documents}, {segments}")?)
    }
}

#[derive(Args)]
pub struct Backup {
    /// The index's folder
    index: PathBuf,
    /// A new or empty folder
    #[arg(value_name = "DEST")]
    destination: PathBuf,
}

impl Backup {
    pub fn run(self) -> Result<()> {
        let _spinner = output::spinner("copying");
        raise_descriptor_limit();
        Ok(Options::new().backup(&self.index, &self.destination)?)
    }
}

#[derive(Args)]
pub struct Repair {
    /// The index's folder
    index: PathBuf,
    /// The index's analyzer. It is needed only if the manifest is lost and there is no segment
    #[arg(long, value_name = "NAME", value_parser = crate::analyzer_names())]
    analyzer: Option<String>,
}

impl Repair {
    pub fn run(self) -> Result<()> {
        let mut options = one_shot_options(&self.index);
        if let Some(name) = &self.analyzer {
            options = options.analyzer(tillite::text::analyzer(name)?);
        }
        let spinner = output::spinner("repairing");
        let losses = options.repair(&self.index)?;
        drop(spinner);
        let mut out = output::stdout();
        for loss in &losses {
            print_loss(&mut out, loss)?;
        }
        let outcome = if losses.is_empty() {
            "nothing to repair"
        } else {
            "repaired"
        };
        let documents = options.open_reader(&self.index)?.snapshot().documents();
        writeln!(out, "{outcome}: {}", counted(documents, "document"))?;
        Ok(out.flush()?)
    }
}

fn print_loss(out: &mut impl Write, loss: &Loss) -> std::io::Result<()> {
    writeln!(out, "{}", printable(&loss.damage.to_string()))?;
    writeln!(out, "  {}", printable(&loss.summary))?;
    for key in &loss.keys {
        writeln!(out, "  lost key: {}", printable(&key.to_string()))?;
    }
    for word in &loss.words {
        writeln!(out, "  lost word: {}", printable(word))?;
    }
    for path in &loss.kept {
        writeln!(out, "  kept: {}", printable(&path.display().to_string()))?;
    }
    Ok(())
}
