//! Adds files with two threads. A reading thread parses and analyzes documents, while the calling
//! thread writes their batches.
//!
//! Batches are written in the order of the input. If a pipe falls silent, the writing thread takes
//! the unfinished batch, so that its documents become searchable.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};
use indicatif::ProgressBar;
use parking_lot::Mutex;
use tillite::{Batch, Document, Index, Key, Prepared};

use crate::input::{FieldLimit, Input, Sink, put_checked};
use crate::output::{acknowledge, counted};

/// How long the documents from a silent pipe wait before they are written.
const SILENCE_TIMEOUT: Duration = Duration::from_millis(500);

/// When a batch is full.
#[derive(Clone, Copy)]
pub enum BatchSize {
    Documents(NonZeroUsize),
    Bytes(usize),
}

impl BatchSize {
    fn is_reached_by(self, batch: &Batch) -> bool {
        match self {
            Self::Documents(documents) => batch.len() >= documents.get(),
            Self::Bytes(bytes) => batch.as_bytes().len() >= bytes,
        }
    }
}

pub struct Pipeline<'a> {
    pub index: &'a Arc<Index>,
    pub batch_size: BatchSize,
    /// Whether an unfinished batch is written when the input falls silent.
    pub writes_on_silence: bool,
    pub acknowledges: bool,
    pub skips_bad: bool,
    pub bar: &'a ProgressBar,
}

pub struct Totals {
    pub written_documents: u64,
    pub skipped_records: u64,
}

/// The batch that is being filled.
#[derive(Default)]
struct OpenBatch {
    batch: Batch,
    /// `None` while the batch is empty.
    last_key: Option<Key>,
}

impl OpenBatch {
    /// Takes the documents, if there are any, and analyzes them.
    fn take(&mut self, index: &Index) -> Result<Option<ReadyBatch>> {
        let Self { batch, last_key } = std::mem::take(self);
        let Some(last_key) = last_key else {
            return Ok(None);
        };
        let prepared = Box::new(index.snapshot().prepare(batch)?);
        Ok(Some(ReadyBatch { prepared, last_key }))
    }
}

struct ReadyBatch {
    prepared: Box<Prepared>,
    last_key: Key,
}

/// What the reading thread sends to the writing thread.
enum Message {
    Batch(ReadyBatch),
    End { skipped_records: u64 },
    Failed(anyhow::Error),
}

impl Pipeline<'_> {
    pub fn run(&self, files: Vec<PathBuf>, input: Input) -> Result<Totals> {
        // Only one batch waits between the threads, which bounds the memory.
        let (sender, receiver) = bounded(1);
        let open_batch = Arc::new(Mutex::new(OpenBatch::default()));
        let batcher = Batcher {
            index: Arc::clone(self.index),
            open_batch: Arc::clone(&open_batch),
            field_limit: FieldLimit::default(),
            sender,
            batch_size: self.batch_size,
            skips_bad: self.skips_bad,
            skipped_records: 0,
            bar: self.bar.clone(),
        };
        let reader = std::thread::spawn(move || batcher.run(&files, input));

        // After a failure to write, the reading thread is not joined. It may be waiting on a pipe,
        // and ends with the process.
        let mut written_documents = 0;
        let reading_outcome = loop {
            match self.receive(&receiver, &open_batch)? {
                Message::Batch(ReadyBatch { prepared, last_key }) => {
                    written_documents += prepared.batch().len() as u64;
                    self.index.write_prepared(*prepared)?;
                    self.bar.set_message(counted(written_documents, "document"));
                    if self.acknowledges {
                        self.bar.suspend(|| acknowledge(&last_key))?;
                    }
                }
                Message::End { skipped_records } => break Ok(skipped_records),
                Message::Failed(error) => break Err(error),
            }
        };
        let _ = reader.join();
        self.bar.finish_and_clear();

        match reading_outcome {
            Ok(skipped_records) => Ok(Totals {
                written_documents,
                skipped_records,
            }),
            Err(error) => {
                let added = counted(written_documents, "document");
                bail!("{error:#} (added before its batch: {added})")
            }
        }
    }

    /// Waits for the next message, or for a silence in which there is an unfinished batch.
    fn receive(
        &self,
        receiver: &Receiver<Message>,
        open_batch: &Mutex<OpenBatch>,
    ) -> Result<Message> {
        loop {
            match receiver.recv_timeout(SILENCE_TIMEOUT) {
                Ok(message) => return Ok(message),
                Err(RecvTimeoutError::Disconnected) => bail!("the reading thread has died"),
                Err(RecvTimeoutError::Timeout) if self.writes_on_silence => {}
                Err(RecvTimeoutError::Timeout) => continue,
            }
            // Waiting for the lock could deadlock, since the reading thread holds it while it
            // sends.
            let Some(mut open_batch) = open_batch.try_lock() else {
                continue;
            };
            // A batch that was sent just now has to be written first.
            if !receiver.is_empty() {
                continue;
            }
            if let Some(batch) = open_batch.take(self.index)? {
                return Ok(Message::Batch(batch));
            }
        }
    }
}

/// The reading thread, which collects documents into batches.
struct Batcher {
    index: Arc<Index>,
    open_batch: Arc<Mutex<OpenBatch>>,
    field_limit: FieldLimit,
    sender: Sender<Message>,
    batch_size: BatchSize,
    skips_bad: bool,
    skipped_records: u64,
    bar: ProgressBar,
}

impl Batcher {
    fn run(mut self, files: &[PathBuf], input: Input) {
        let last_message = match self.read(files, input) {
            Ok(()) => Message::End {
                skipped_records: self.skipped_records,
            },
            Err(error) => Message::Failed(error),
        };
        // This fails only if the writing thread has an error of its own to report.
        let _ = self.sender.send(last_message);
    }

    fn read(&mut self, files: &[PathBuf], mut input: Input) -> Result<()> {
        for path in files {
            input.read(path, self)?;
        }
        self.send(&mut self.open_batch.lock())
    }

    /// The caller holds the lock until the batch is sent, so that the writing thread cannot take a
    /// later batch first.
    fn send(&self, open_batch: &mut OpenBatch) -> Result<()> {
        let Some(batch) = open_batch.take(&self.index)? else {
            return Ok(());
        };
        self.sender
            .send(Message::Batch(batch))
            .map_err(|_| anyhow!("writing has stopped"))
    }
}

impl Sink for Batcher {
    fn put(&mut self, key: Key, document: &Document) -> Result<Result<()>> {
        let mut open_batch = self.open_batch.lock();
        let batch = &mut open_batch.batch;
        let added = put_checked(&self.index, &mut self.field_limit, batch, &key, document);
        if added.is_ok() {
            open_batch.last_key = Some(key);
            if self.batch_size.is_reached_by(&open_batch.batch) {
                self.send(&mut open_batch)?;
            }
        }
        Ok(added)
    }

    fn bad_record(&mut self, error: anyhow::Error) -> Result<()> {
        if !self.skips_bad {
            return Err(error);
        }
        self.skipped_records += 1;
        self.warn(&format!("skipped {error:#}"));
        Ok(())
    }

    fn warn(&mut self, message: &str) {
        self.bar.suspend(|| log::warn!("{message}"));
    }
}
