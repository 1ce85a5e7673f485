//! `add --follow`, which indexes the lines that are appended to log files, through rotations.
//!
//! Each batch also stores the place in the file up to which it reaches. Lines and places become
//! durable together, so after a restart every line is indexed exactly once.

mod chunk;
mod content;
mod place;
mod rotation;
mod source;
mod tail;
mod waiter;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tillite::{Batch, Document, Index, Key, Timestamp};
use tillite_common::settings::metadata;
use tillite_common::settings::retention::{
    FOLLOW_METADATA_PREFIX, RECEIVED_FIELD, Retainer, Retention, now,
};

use crate::input::{FieldLimit, FollowedLine, Input, Sink, put_checked};
use crate::output::acknowledge;
use tail::Tail;
pub use waiter::{Stopped, Waiter};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
const RETENTION_INTERVAL: Duration = Duration::from_secs(1);
/// Every other process that searches the index has to replay its log, so the log is kept short.
const FLUSH_INTERVAL: Duration = Duration::from_secs(60);
/// The metadata entry that says whether the followed lines have keys, or are numbered.
const HAS_KEYS_METADATA: &str = FOLLOW_METADATA_PREFIX;

#[derive(Clone, Copy)]
pub struct FollowOptions<'a> {
    pub retention: &'a Retention,
    pub batch_documents: usize,
    pub acknowledges: bool,
    pub skips_bad: bool,
}

pub struct Follower<'a> {
    index: &'a Index,
    waiter: &'a Waiter,
    options: FollowOptions<'a>,
    has_warned_of_replacing: bool,
    retainer: Retainer,
    last_retention: Instant,
    last_flush: Instant,
}

/// Collects the documents of one chunk.
struct ChunkSink<'a> {
    index: &'a Index,
    skips_bad: bool,
    batch: Batch,
    field_limit: FieldLimit,
    last_key: Option<Key>,
    received: Timestamp,
}

impl Sink for ChunkSink<'_> {
    fn put(&mut self, key: Key, document: &Document) -> Result<Result<()>> {
        let document = document.clone().timestamp(RECEIVED_FIELD, self.received);
        let batch = &mut self.batch;
        let added = put_checked(self.index, &mut self.field_limit, batch, &key, &document);
        if added.is_ok() {
            self.last_key = Some(key);
        }
        Ok(added)
    }

    fn bad_record(&mut self, error: anyhow::Error) -> Result<()> {
        ensure!(
            self.skips_bad,
            "{error:#} (to get past it, give --skip-bad)"
        );
        self.warn(&format!("skipped {error:#}"));
        Ok(())
    }

    fn warn(&mut self, message: &str) {
        log::warn!("{message}");
    }
}

impl<'a> Follower<'a> {
    pub fn new(index: &'a Index, waiter: &'a Waiter, options: FollowOptions<'a>) -> Self {
        Self {
            index,
            waiter,
            options,
            has_warned_of_replacing: false,
            retainer: Retainer::default(),
            last_retention: Instant::now(),
            last_flush: Instant::now(),
        }
    }

    /// Runs until SIGTERM or SIGINT.
    pub fn run(mut self, paths: &[PathBuf], mut input: Input) -> Result<()> {
        if let Some(has_keys) = metadata::read(&self.index.snapshot(), HAS_KEYS_METADATA)? {
            input.fields.fix_key_mode(has_keys);
        }
        let mut tails = self.open_tails(paths, &input)?;
        while !self.waiter.is_stopping() {
            let mut has_read = false;
            for tail in &mut tails {
                has_read |= self.index_next_chunk(tail, &mut input)?;
            }
            self.maintain()?;
            if !has_read {
                std::thread::sleep(POLL_INTERVAL);
            }
        }
        Ok(())
    }

    fn open_tails(&self, paths: &[PathBuf], input: &Input) -> Result<Vec<Tail>> {
        let open = |path: &Path| {
            input.require_followable(path)?;
            Tail::new(path, &self.index.snapshot())
        };
        let mut tails = Vec::new();
        for path in paths {
            tails.push(open(path).with_context(|| format!("cannot follow {}", path.display()))?);
        }
        for (number, tail) in tails.iter().enumerate() {
            for earlier in &tails[..number] {
                tail.require_separate_from(earlier)?;
            }
        }
        Ok(tails)
    }

    /// Applies retention and flushes, if they are due.
    fn maintain(&mut self) -> Result<()> {
        if self.last_retention.elapsed() >= RETENTION_INTERVAL {
            let applied = self.retainer.apply(self.options.retention, self.index);
            self.waiter.tolerate_full_disk(applied.map(drop))?;
            self.last_retention = Instant::now();
        }
        if self.last_flush.elapsed() >= FLUSH_INTERVAL {
            self.waiter.tolerate_full_disk(self.index.flush())?;
            self.last_flush = Instant::now();
        }
        Ok(())
    }

    /// Says whether there were new lines. If a line is bad, the lines before it are still
    /// committed.
    fn index_next_chunk(&mut self, tail: &mut Tail, input: &mut Input) -> Result<bool> {
        let mut sink = ChunkSink {
            index: self.index,
            skips_bad: self.options.skips_bad,
            batch: Batch::new(),
            field_limit: FieldLimit::default(),
            last_key: None,
            received: now(),
        };
        let Some(mut chunk) = tail.read()? else {
            // A rotation changes the places even if there are no new lines.
            self.commit(&mut sink, tail)?;
            return Ok(false);
        };
        let mut bad_line = None;
        let mut has_saved_key_mode = false;
        while let Some(bytes) = chunk.line() {
            let line = FollowedLine {
                followed_path: &tail.path,
                file_name: &chunk.file_name,
                number: chunk.line_number,
                bytes,
            };
            if let Err(error) = input.read_followed_line(line, &mut sink) {
                bad_line = Some(error);
                break;
            }
            chunk.next_line();
            // The first line decides for good whether lines have keys. Otherwise a numbered line
            // and a line with a key could replace each other.
            if !has_saved_key_mode && let Some(has_keys) = input.fields.has_keys() {
                input.fields.fix_key_mode(has_keys);
                let value = metadata::encode(has_keys.into());
                sink.batch.set_metadata(HAS_KEYS_METADATA, value)?;
                has_saved_key_mode = true;
            }
            if sink.batch.len() >= self.options.batch_documents {
                tail.advance(&chunk);
                self.commit(&mut sink, tail)?;
            }
        }
        tail.advance(&chunk);
        self.commit(&mut sink, tail)?;
        match bad_line {
            Some(error) => Err(error),
            None => Ok(true),
        }
    }

    /// Writes the sink's documents together with the tail's places.
    fn commit(&mut self, sink: &mut ChunkSink<'_>, tail: &mut Tail) -> Result<()> {
        let mut batch = std::mem::take(&mut sink.batch);
        // Every line moves a place, so if the places are unchanged there is nothing to write.
        let have_places_changed = tail.save(&mut batch)?;
        if have_places_changed {
            self.write(&batch)?;
        }
        match sink.last_key.take() {
            Some(key) if self.options.acknowledges => acknowledge(&key),
            _ => Ok(()),
        }
    }

    /// Writes a batch, and waits for room if the disk is full.
    fn write(&mut self, batch: &Batch) -> Result<()> {
        let index = self.index;
        let waiter = self.waiter;
        let attempt = || {
            // This is counted anew at each attempt, since retention may delete documents meanwhile.
            let expected_documents = index.snapshot().documents() + batch.len() as u64;
            index.write(batch.clone())?;
            Ok(expected_documents)
        };
        let expected_documents = waiter.retry_while_full(attempt, || self.maintain())?;
        let has_replaced = index.snapshot().documents() < expected_documents;
        if has_replaced && !self.has_warned_of_replacing {
            self.has_warned_of_replacing = true;
            log::warn!(
                "a line has the key of an earlier one, and has replaced it: \
                 --no-key keeps every line"
            );
        }
        Ok(())
    }
}
