//! `add --follow`. Each batch has the place in the file that it reaches, so a restart goes on
//! exactly there.

mod content;
mod family;
mod place;
mod source;
mod tail;
mod waiter;

use std::cell::{Cell, RefCell};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tillite::{Batch, Document, Index, Key, Timestamp};
use tillite_common::settings::metadata;
use tillite_common::settings::retention::{
    FOLLOW_METADATA_PREFIX, RECEIVED_FIELD, Retainer, Retention, now,
};

use crate::input::{FieldLimit, Input, Sink, put_checked};
use crate::output::acknowledge;
use tail::Tail;
pub use waiter::{Stopped, Waiter};

const POLL: Duration = Duration::from_millis(100);
const RETENTION: Duration = Duration::from_secs(1);
/// Every other process that searches the index replays its log, so that is kept short.
const FLUSH: Duration = Duration::from_secs(60);

pub struct Follow<'a> {
    pub index: &'a Index,
    pub retention: &'a Retention,
    pub batch_documents: usize,
    pub acknowledges: bool,
    pub skips_bad: bool,
    pub has_replaced: Cell<bool>,
    pub waiter: &'a Waiter,
    pub upkeep: RefCell<Upkeep>,
}

/// When retention and flushing were last done.
pub struct Upkeep {
    retainer: Retainer,
    last_retention: Instant,
    last_flush: Instant,
}

impl Default for Upkeep {
    fn default() -> Self {
        Self {
            retainer: Retainer::default(),
            last_retention: Instant::now(),
            last_flush: Instant::now(),
        }
    }
}

struct Filling<'a> {
    follow: &'a Follow<'a>,
    batch: Batch,
    field_limit: FieldLimit,
    last_key: Option<Key>,
    received: Timestamp,
}

impl Sink for Filling<'_> {
    fn put(&mut self, key: Key, document: &Document) -> Result<Result<()>> {
        let document = document.clone().timestamp(RECEIVED_FIELD, self.received);
        Ok(put_checked(
            self.follow.index,
            &mut self.field_limit,
            &mut self.batch,
            &key,
            &document,
        )
        .map(|()| self.last_key = Some(key)))
    }

    fn bad_record(&mut self, error: anyhow::Error) -> Result<()> {
        ensure!(
            self.follow.skips_bad,
            "{error:#} (to get past it, give --skip-bad)"
        );
        self.warn(&format!("skipped {error:#}"));
        Ok(())
    }

    fn warn(&mut self, message: &str) {
        log::warn!("{message}");
    }
}

impl Filling<'_> {
    fn commit(&mut self, tail: &mut Tail) -> Result<()> {
        let mut batch = std::mem::take(&mut self.batch);
        if tail.save(&mut batch)? {
            let (index, puts) = (self.follow.index, batch.len() as u64);
            let write = || {
                // Retention may delete documents between two attempts.
                let expected = index.snapshot().documents() + puts;
                index.write(batch.clone()).map(|_| expected)
            };
            let expected = self
                .follow
                .waiter
                .until_room(write, || self.follow.keep_up())?;
            if index.snapshot().documents() < expected && !self.follow.has_replaced.replace(true) {
                log::warn!(
                    "a line has the key of an earlier one, and has replaced it: --no-key keeps every line"
                );
            }
        }
        self.last_key
            .take()
            .filter(|_| self.follow.acknowledges)
            .map_or(Ok(()), |key| acknowledge(&key))
    }
}

impl Follow<'_> {
    /// Runs until SIGTERM or SIGINT.
    pub fn run(&self, paths: &[PathBuf], mut input: Input) -> Result<()> {
        let has_keys = metadata::read(&self.index.snapshot(), FOLLOW_METADATA_PREFIX)?;
        has_keys
            .into_iter()
            .for_each(|has_keys| input.fields.settle_keys(has_keys));
        let tail = |path: &PathBuf| {
            let tail = input
                .require_lines(path)
                .and_then(|()| Tail::new(path, &self.index.snapshot()));
            tail.with_context(|| format!("cannot follow {}", path.display()))
        };
        let mut tails = paths.iter().map(tail).collect::<Result<Vec<_>>>()?;
        for (number, tail) in tails.iter().enumerate() {
            tails[..number]
                .iter()
                .try_for_each(|other| tail.require_apart(other))?;
        }
        while !self.waiter.is_stopping() {
            let mut has_read = false;
            for tail in &mut tails {
                has_read |= self.take_lines(tail, &mut input)?;
            }
            self.keep_up()?;
            if !has_read {
                std::thread::sleep(POLL);
            }
        }
        Ok(())
    }

    /// Applies retention and flushes, if they are due.
    fn keep_up(&self) -> Result<()> {
        let mut upkeep = self.upkeep.borrow_mut();
        if upkeep.last_retention.elapsed() >= RETENTION {
            self.waiter
                .unless_full(upkeep.retainer.apply(self.retention, self.index).map(drop))?;
            upkeep.last_retention = Instant::now();
        }
        if upkeep.last_flush.elapsed() >= FLUSH {
            self.waiter.unless_full(self.index.flush())?;
            upkeep.last_flush = Instant::now();
        }
        Ok(())
    }

    /// Says whether there were any. The lines before a bad one are committed.
    fn take_lines(&self, tail: &mut Tail, input: &mut Input) -> Result<bool> {
        let mut filling = Filling {
            follow: self,
            batch: Batch::new(),
            field_limit: FieldLimit::default(),
            last_key: None,
            received: now(),
        };
        let Some(mut chunk) = tail.read()? else {
            return filling.commit(tail).map(|()| false);
        };
        let (mut outcome, mut is_settled) = (Ok(()), false);
        while let Some(line) = chunk.line() {
            outcome = input.followed_line(
                &tail.path,
                &chunk.name,
                chunk.line_number,
                line,
                &mut filling,
            );
            if outcome.is_err() {
                break;
            }
            chunk.pass_line();
            // The first line settles this for good, since numbers and keys could replace each
            // other's documents.
            if let Some(has_keys) = input.fields.has_keys().filter(|_| !is_settled) {
                input.fields.settle_keys(has_keys);
                filling
                    .batch
                    .set_metadata(FOLLOW_METADATA_PREFIX, metadata::encode(has_keys.into()))?;
                is_settled = true;
            }
            if filling.batch.len() >= self.batch_documents {
                tail.advance(&chunk);
                filling.commit(tail)?;
            }
        }
        tail.advance(&chunk);
        filling.commit(tail).and(outcome).map(|()| true)
    }
}
