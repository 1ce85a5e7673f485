//! `add`. One thread reads and analyzes, while the main one writes the batches in order.

use std::io::{IsTerminal, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use clap::error::ErrorKind;
use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};
use indicatif::ProgressBar;
use parking_lot::Mutex;
use tillite::{Batch, Document, Index, Key, Prepared};
use tillite_common::settings::mapping::Mapping;
use tillite_common::settings::memory::Memory;
use tillite_common::settings::retention::{RECEIVED_FIELD, Retention};
use tillite_common::settings::stored::Settings;

use crate::follow::{Follow, Stopped, Waiter};
use crate::input::{self, FieldLimit, Input, Sink, put_checked};
use crate::output::{self, acknowledge, counted, with_merge_progress};

/// Without `--batch`, a batch takes this share of the memory budget, up to a size that fits the
/// CPU's cache.
const BATCHES_PER_BUDGET: u64 = 128;
const MAX_BATCH_BYTES: u64 = 2 << 20;
/// Without `--batch`, documents from a pipe that has fallen silent wait no longer than this.
const PATIENCE: Duration = Duration::from_millis(500);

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
    /// How text becomes terms. A language adds stemming and stop words [default: standard]
    #[arg(long, value_name = "NAME", value_parser = crate::analyzer_names())]
    analyzer: Option<String>,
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

/// The batch that is being filled, and its last key.
type Filling = Mutex<(Batch, Option<Key>)>;

enum Message {
    Batch(Box<Prepared>, Key),
    /// How many records were skipped.
    End(Result<u64>),
}

/// The reading thread's end.
struct Batcher {
    index: Arc<Index>,
    filling: Arc<Filling>,
    field_limit: FieldLimit,
    sender: Sender<Message>,
    documents: Option<NonZeroUsize>,
    batch_bytes: usize,
    /// `None` unless bad records are skipped.
    skipped: Option<u64>,
    bar: ProgressBar,
}

fn take(index: &Index, filling: &mut (Batch, Option<Key>)) -> Result<Option<Message>> {
    let (batch, Some(last_key)) = std::mem::take(filling) else {
        return Ok(None);
    };
    Ok(Some(Message::Batch(
        Box::new(index.snapshot().prepare(batch)?),
        last_key,
    )))
}

impl Batcher {
    /// The lock is held until the batch is sent, so that the writer cannot take a later one first.
    fn send(&self, filling: &mut (Batch, Option<Key>)) -> Result<()> {
        take(&self.index, filling)?.map_or(Ok(()), |batch| {
            self.sender
                .send(batch)
                .map_err(|_| anyhow!("writing has stopped"))
        })
    }

    fn read(&mut self, files: &[PathBuf], mut input: Input) -> Result<u64> {
        files.iter().try_for_each(|path| input.read(path, self))?;
        self.send(&mut self.filling.lock())?;
        Ok(self.skipped.unwrap_or(0))
    }
}

impl Sink for Batcher {
    fn put(&mut self, key: Key, document: &Document) -> Result<Result<()>> {
        let mut filling = self.filling.lock();
        if let Err(error) = put_checked(
            &self.index,
            &mut self.field_limit,
            &mut filling.0,
            &key,
            document,
        ) {
            return Ok(Err(error));
        }
        filling.1 = Some(key);
        let is_full = self
            .documents
            .map_or(filling.0.as_bytes().len() >= self.batch_bytes, |most| {
                filling.0.len() >= most.get()
            });
        if is_full {
            self.send(&mut filling).map(Ok)
        } else {
            Ok(Ok(()))
        }
    }

    fn bad_record(&mut self, error: anyhow::Error) -> Result<()> {
        let Some(skipped) = &mut self.skipped else {
            return Err(error);
        };
        *skipped += 1;
        self.warn(&format!("skipped {error:#}"));
        Ok(())
    }

    fn warn(&mut self, message: &str) {
        self.bar.suspend(|| log::warn!("{message}"));
    }
}

impl Add {
    fn open(&self) -> tillite::Result<Index> {
        let mut options = self
            .mapping
            .options()
            .memory_budget_bytes(self.memory.budget_bytes);
        if let Some(name) = &self.analyzer {
            options = options.analyzer(tillite::text::analyzer(name)?);
        }
        options = if self.no_store {
            options.store(false)
        } else {
            options
        };
        options = if self.no_positions {
            options.positions(false)
        } else {
            options
        };
        options.open(&self.index)
    }

    fn follow(mut self) -> Result<()> {
        let waiter = Waiter::new()?;
        let index = waiter.until_room(|| self.open(), || Ok(()))?;
        if !self.retention.is_set() {
            self.retention = Settings::of(&index.snapshot())?
                .retention
                .unwrap_or_default();
        }
        self.input.ignore.push(RECEIVED_FIELD.into());
        self.input.timestamp.extend(self.retention.field.clone());
        let input = Input::new(
            self.input,
            &index.snapshot(),
            &self.index,
            ProgressBar::hidden(),
        )?;
        let follow = Follow {
            index: &index,
            retention: &self.retention,
            batch_documents: self.batch.map_or(usize::MAX, usize::from),
            acknowledges: self.ack,
            skips_bad: self.skip_bad,
            has_replaced: false.into(),
            waiter: &waiter,
            upkeep: Default::default(),
        };
        follow.run(&self.files, input)?;
        waiter.unless_full(index.close())
    }

    pub fn run(self) -> Result<()> {
        if let Err(conflict) = self.input.declared() {
            clap::Error::raw(ErrorKind::ArgumentConflict, format!("{conflict}\n")).exit();
        }
        if self.follow {
            return self.follow().or_else(|error| {
                if error.is::<Stopped>() {
                    Ok(())
                } else {
                    Err(error)
                }
            });
        }
        let total_bytes = input::total_bytes(&self.files)?;
        let index = Arc::new(self.open()?);
        let was_empty = index.snapshot().documents() == 0;
        let bar = output::progress(match total_bytes {
            Some(_) => "{wide_bar} {bytes}/{total_bytes}, {msg} ({eta} left)",
            None => "{spinner} {bytes}, {msg} ({elapsed})",
        });
        total_bytes
            .into_iter()
            .for_each(|bytes| bar.set_length(bytes));
        let input = Input::new(
            self.input.clone(),
            &index.snapshot(),
            &self.index,
            bar.clone(),
        )?;

        let ((sender, receiver), filling) = (bounded(1), Arc::default());
        let mut batcher = Batcher {
            index: Arc::clone(&index),
            filling: Arc::clone(&filling),
            field_limit: FieldLimit::default(),
            sender,
            documents: self.batch,
            batch_bytes: (self.memory.budget_bytes / BATCHES_PER_BUDGET).min(MAX_BATCH_BYTES)
                as usize,
            skipped: self.skip_bad.then_some(0),
            bar: bar.clone(),
        };
        let files = self.files.clone();
        let reader = std::thread::spawn(move || {
            let outcome = batcher.read(&files, input);
            let _ = batcher.sender.send(Message::End(outcome));
        });
        // After a failure to write, the reader may be waiting on a pipe, and is left to end with
        // the process.
        let (written, outcome) =
            self.write(&index, &receiver, &filling, total_bytes.is_none(), &bar)?;
        let _ = reader.join();
        bar.finish_and_clear();
        let skipped = outcome.map_err(|error| {
            anyhow!(
                "{error:#} (added before its batch: {})",
                counted(written, "document")
            )
        })?;

        index.flush()?;
        with_merge_progress(&index, || index.wait_for_merges())?;
        let replaced = written.saturating_sub(index.snapshot().documents());
        if was_empty && replaced > 0 {
            log::warn!(
                "{} had the key of an earlier one, and replaced it: --key names another key field",
                counted(replaced, "record")
            );
        }
        for name in self.input.unmet(&index.snapshot())? {
            log::warn!("a flag gives {name:?} a type, but no document has that field");
        }
        if skipped > 0 {
            log::warn!("skipped {}", counted(skipped, "bad record"));
        }
        if std::io::stderr().is_terminal() {
            writeln!(
                std::io::stderr(),
                "added {}; the index has {}",
                counted(written, "document"),
                index.snapshot().documents()
            )?;
        }
        Ok(Arc::into_inner(index).map_or(Ok(()), Index::close)?)
    }

    /// Gives the number of documents that were written, and how reading ended.
    fn write(
        &self,
        index: &Index,
        receiver: &Receiver<Message>,
        filling: &Filling,
        may_fall_silent: bool,
        bar: &ProgressBar,
    ) -> Result<(u64, Result<u64>)> {
        let mut written = 0;
        loop {
            let message = match receiver.recv_timeout(PATIENCE) {
                Ok(message) => Some(message),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(anyhow!("the reading thread has died"));
                }
                Err(RecvTimeoutError::Timeout) => {
                    let idle = filling
                        .try_lock()
                        .filter(|_| may_fall_silent && self.batch.is_none() && receiver.is_empty());
                    idle.map_or(Ok(None), |mut filling| take(index, &mut filling))?
                }
            };
            match message {
                None => {}
                Some(Message::End(outcome)) => return Ok((written, outcome)),
                Some(Message::Batch(batch, last_key)) => {
                    written += batch.batch().len() as u64;
                    index.write_prepared(*batch)?;
                    bar.set_message(counted(written, "document"));
                    if self.ack {
                        bar.suspend(|| acknowledge(&last_key))?;
                    }
                }
            }
        }
    }
}
