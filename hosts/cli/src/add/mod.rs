//! The `add` command: its flags, and what is done before and after the documents are written.

mod field_flags;
mod pipeline;

use std::io::{IsTerminal, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use clap::error::ErrorKind;
use indicatif::ProgressBar;
use tillite::Index;
use tillite_common::settings::mapping::Mapping;
use tillite_common::settings::memory::Memory;
use tillite_common::settings::retention::{RECEIVED_FIELD, Retention};
use tillite_common::settings::stored::Settings;

use crate::follow::{FollowOptions, Follower, Stopped, Waiter};
use crate::input::{self, Input};
use crate::output::{self, counted, with_merge_progress};
use field_flags::FieldFlags;
use pipeline::{BatchSize, Pipeline, Totals};

/// Without `--batch`, a batch takes this share of the memory budget, up to a size that fits the
/// CPU's cache.
const BATCHES_PER_BUDGET: u64 = 128;
const MAX_BATCH_BYTES: u64 = 2 << 20;

#[derive(Args)]
#[command(mut_group("Retention", |group| group.requires("follow")))]
pub struct Add {
    /// The index's folder
    index: PathBuf,
    /// JSON Lines, JSON arrays, CSV, TSV, plain lines, any of these gzipped, or folders of text
    /// files. - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Keep no copy of the text: searches return keys only
    #[arg(long)]
    no_store: bool,
    /// Index no positions: about half the size, but no phrases, and no searching or weighting by
    /// field
    #[arg(long)]
    no_positions: bool,
    #[command(flatten)]
    fields: FieldFlags,
    /// Documents in each atomic, durable batch [default: about 2 MiB of them]
    #[arg(long, value_name = "N")]
    batch: Option<NonZeroUsize>,
    /// Once a batch is durable, print its last key
    #[arg(long)]
    ack: bool,
    /// Report bad records and go on, in place of stopping at the first
    #[arg(long)]
    skip_bad: bool,
    /// Go on adding the lines that the files get, through rotations, until stopped. A later run
    /// goes on where this one ends, so each line is indexed once
    #[arg(long)]
    follow: bool,
    #[command(flatten)]
    memory: Memory,
    #[command(flatten)]
    mapping: Mapping,
    #[command(flatten)]
    input: input::Flags,
    #[command(flatten)]
    retention: Retention,
}

impl Add {
    pub fn run(self) -> Result<()> {
        // clap cannot see this conflict, but it is reported like any other mistake in the flags.
        if let Err(conflict) = self.input.declared() {
            clap::Error::raw(ErrorKind::ArgumentConflict, format!("{conflict}\n")).exit();
        }
        if !self.follow {
            return self.add_once();
        }
        match self.follow_files() {
            Err(error) if error.is::<Stopped>() => Ok(()),
            outcome => outcome,
        }
    }

    /// An option whose flag is absent is left unset, so that an existing index keeps its setting.
    fn open(&self) -> tillite::Result<Index> {
        let mut options = self
            .mapping
            .options()
            .memory_budget_bytes(self.memory.budget_bytes);
        options = self.fields.apply(options)?;
        if self.no_store {
            options = options.store(false);
        }
        if self.no_positions {
            options = options.positions(false);
        }
        self.memory.tune_allocator();
        options.open(&self.index)
    }

    fn follow_files(mut self) -> Result<()> {
        let waiter = Waiter::new()?;
        let index = waiter.retry_while_full(|| self.open(), || Ok(()))?;
        if !self.retention.is_set() {
            let settings = Settings::of(&index.snapshot())?;
            self.retention = settings.retention.unwrap_or_default();
        }
        // The follower sets this field itself.
        self.input.ignore.push(RECEIVED_FIELD.into());
        if let Some(field) = &self.retention.field {
            self.input.timestamp.push(field.clone());
        }
        let input = Input::new(
            self.input,
            &index.snapshot(),
            &self.index,
            ProgressBar::hidden(),
        )?;
        let options = FollowOptions {
            retention: &self.retention,
            batch_documents: self.batch.map_or(usize::MAX, usize::from),
            acknowledges: self.ack,
            skips_bad: self.skip_bad,
        };
        Follower::new(&index, &waiter, options).run(&self.files, input)?;
        waiter.tolerate_full_disk(index.close())
    }

    fn add_once(self) -> Result<()> {
        let total_bytes = input::total_bytes(&self.files)?;
        let index = Arc::new(self.open()?);
        let was_empty = index.snapshot().documents() == 0;
        let bar = progress_bar(total_bytes);
        let input = Input::new(
            self.input.clone(),
            &index.snapshot(),
            &self.index,
            bar.clone(),
        )?;
        let may_be_pipe = total_bytes.is_none();
        let pipeline = Pipeline {
            index: &index,
            batch_size: self.batch_size(),
            // `--batch` promises batches of exactly that size.
            writes_on_silence: may_be_pipe && self.batch.is_none(),
            acknowledges: self.ack,
            skips_bad: self.skip_bad,
            bar: &bar,
        };
        let totals = pipeline.run(self.files.clone(), input)?;

        index.flush()?;
        with_merge_progress(&index, || index.wait_for_merges())?;
        // In an index that had documents, replacing some is probably what the user wants.
        if was_empty {
            warn_of_duplicate_keys(&index, &totals);
        }
        self.report(&index, &totals)?;
        // The reading thread has ended, so this is the last reference.
        if let Some(index) = Arc::into_inner(index) {
            index.close()?;
        }
        Ok(())
    }

    fn batch_size(&self) -> BatchSize {
        if let Some(documents) = self.batch {
            return BatchSize::Documents(documents);
        }
        let bytes = (self.memory.budget_bytes / BATCHES_PER_BUDGET).min(MAX_BATCH_BYTES);
        BatchSize::Bytes(bytes as usize)
    }

    fn report(&self, index: &Index, totals: &Totals) -> Result<()> {
        let snapshot = index.snapshot();
        for name in self.input.unused_declarations(&snapshot)? {
            log::warn!("a flag gives {name:?} a type, but no document has that field");
        }
        if totals.skipped_records > 0 {
            log::warn!("skipped {}", counted(totals.skipped_records, "bad record"));
        }
        let mut stderr = std::io::stderr();
        if stderr.is_terminal() {
            let added = counted(totals.written_documents, "document");
            writeln!(
                stderr,
                "added {added}; the index has {}",
                snapshot.documents()
            )?;
        }
        Ok(())
    }
}

fn progress_bar(total_bytes: Option<u64>) -> ProgressBar {
    let Some(total_bytes) = total_bytes else {
        return output::progress("{spinner} {bytes}, {msg} ({elapsed})");
    };
    let bar = output::progress("{wide_bar} {bytes}/{total_bytes}, {msg} ({eta} left)");
    bar.set_length(total_bytes);
    bar
}

/// `index` was empty before the documents were added.
fn warn_of_duplicate_keys(index: &Index, totals: &Totals) {
    let live_documents = index.snapshot().documents();
    let replaced = totals.written_documents.saturating_sub(live_documents);
    if replaced > 0 {
        log::warn!(
            "{} had the key of an earlier one, and replaced it: --key names another key field",
            counted(replaced, "record")
        );
    }
}
