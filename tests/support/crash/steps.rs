//! The things that a workload does, as programs and operators do them.

use tillite::{Batch, Index, Query, Snapshot, Value};

use super::promises::{METADATA, serial_of};
use super::{Contents, Outcome, PATH, Workload, contents};
use crate::{LAYOUTS, body, layout};

const KEYS: i64 = 25;
/// However short the runs are, a workload never needs more files than this.
const MAX_FILES: usize = 40;

impl Workload {
    /// Does one thing, and says whether it has succeeded.
    pub(super) fn step(&mut self) -> Outcome {
        if self.index.is_none() {
            return self.open();
        }
        match self.rng.u8(..48) {
            0..2 => self.make_durable(Index::sync),
            2 => self.make_durable(Index::flush),
            3 => self.make_durable(Index::compact),
            4 => {
                let layout = layout(self.rng.u64(..LAYOUTS));
                self.make_durable(|index| index.compact_with(&layout))
            }
            5..8 => self.close(),
            8 => self.back_up(),
            9..11 => self.refresh(),
            11 => self.expire_by_age(),
            12 => self.expire_by_size(),
            13 => self.delete(),
            _ => self.write(),
        }
    }

    fn index(&self) -> &Index {
        self.index.as_ref().expect("the index is open")
    }

    /// What `snapshot` has, if it can be read. That is checked against the promises.
    fn read(&mut self, snapshot: &Snapshot) -> Result<Option<Contents>, String> {
        let found = self.attempt(contents(snapshot))?;
        found
            .iter()
            .try_for_each(|found| self.promises.check(snapshot.sequence() as usize, found))?;
        Ok(found)
    }

    pub(super) fn open(&mut self) -> Outcome {
        let Some(index) = self.attempt(self.options.open(PATH))? else {
            return Ok(false);
        };
        let snapshot = index.snapshot();
        let Some(found) = self.read(&snapshot)? else {
            return Ok(false);
        };
        self.promises.settle(snapshot.sequence() as usize, found);
        self.index = Some(index);
        let files = self
            .disk
            .files()
            .keys()
            .filter(|path| path.starts_with(PATH))
            .count();
        if files > MAX_FILES {
            Err(format!("the index has {files} files"))
        } else {
            Ok(true)
        }
    }

    fn make_durable(&mut self, call: impl FnOnce(&Index) -> tillite::Result<()>) -> Outcome {
        let is_done = self.attempt(call(self.index()))?.is_some();
        if is_done {
            self.promises.all_are_durable();
        }
        Ok(is_done)
    }

    fn close(&mut self) -> Outcome {
        if self
            .index()
            .stats()
            .is_ok_and(|stats| stats.failure.is_some())
        {
            // Closing would report that failure, where these calls try the work again.
            return self.make_durable(|index| index.wait_for_merges().and_then(|()| index.sync()));
        }
        let closed = self.index.take().expect("the index is open").close();
        let is_done = self.attempt(closed)?.is_some();
        if is_done {
            self.promises.all_are_durable();
        }
        Ok(is_done)
    }

    pub(super) fn write(&mut self) -> Outcome {
        let mut batch = Batch::new();
        let mut after = self.promises.latest().clone();
        if self.rng.u8(..3) == 0 {
            let place = self.rng.u32(..).to_string();
            batch.set_metadata("place", &place).unwrap();
            after.insert(METADATA, place);
        }
        for _ in 0..self.rng.u8(1..5) {
            let key = self.rng.i64(0..KEYS);
            if self.rng.u8(..4) == 0 {
                batch.delete(key).unwrap();
                after.remove(&key);
            } else {
                self.puts += 1;
                let filler = "filler ".repeat(self.rng.usize(..200) >> self.rng.u8(..8));
                let text = format!("every w{} {filler}", self.puts);
                // Fields come and go.
                let passing_field = format!("field{}", self.puts / 16);
                batch
                    .put(
                        key,
                        body(&text)
                            .integer("serial", self.puts)
                            .integer(&passing_field, 0),
                    )
                    .unwrap();
                after.insert(key, text);
            }
        }
        self.commit(batch, after)
    }

    pub(super) fn delete(&mut self) -> Outcome {
        let mut batch = Batch::new();
        let mut after = self.promises.latest().clone();
        for _ in 0..self.rng.i64(1..KEYS) {
            let key = self.rng.i64(0..KEYS);
            batch.delete(key).unwrap();
            after.remove(&key);
        }
        self.commit(batch, after)
    }

    fn commit(&mut self, batch: Batch, after: Contents) -> Outcome {
        let written = self.attempt(self.index().write(batch))?;
        if written.is_some() {
            self.promises.acknowledge(after);
            if self.is_synced {
                self.promises.all_are_durable();
            }
        } else {
            self.promises.doubtful.push(after);
        }
        let sequence = self.index().snapshot().sequence();
        if sequence as usize != self.promises.sequence()
            || written.is_some_and(|number| number != sequence)
        {
            return Err(format!(
                "batch {sequence} shows after a write gave {written:?}"
            ));
        }
        Ok(written.is_some())
    }

    fn back_up(&mut self) -> Outcome {
        let path = format!("/backups/{}", self.rng.u64(..));
        if self.attempt(self.index().backup(&path))?.is_none() {
            return Ok(false);
        }
        // The copy is read on a disk of its own, which has no faults to come.
        let disk = self.disk.fork(0);
        disk.kill_process();
        disk.remove_flaws();
        let copy = self
            .options
            .clone()
            .simulated_disk(&disk)
            .open_reader(&path);
        let found = self.read(&copy.map_err(|error| error.to_string())?.snapshot())?;
        self.backups
            .push((path, found.ok_or("a backup cannot be read")?));
        Ok(true)
    }

    /// A reader has every durable batch.
    fn refresh(&mut self) -> Outcome {
        if self.reader.is_none() {
            self.reader = self.attempt(self.options.open_reader(PATH))?;
        }
        let Some(refreshed) = self.reader.as_ref().map(tillite::Reader::refresh) else {
            return Ok(false);
        };
        let Some(snapshot) = self.attempt(refreshed)? else {
            return Ok(false);
        };
        Ok(self.read(&snapshot)?.is_some())
    }

    pub(super) fn expire_by_age(&mut self) -> Outcome {
        let cutoff = self.puts + 1 - self.rng.i64(0..20);
        self.promises.allow_expiry_below(cutoff);
        let query = Query::range("serial", ..Value::Integer(cutoff));
        if self.attempt(self.index().expire(query))?.is_none() {
            return Ok(false);
        }
        let mut expired = self.promises.latest().clone();
        expired.retain(|_, text| serial_of(text).is_some_and(|serial| serial < cutoff));
        self.promises.forget(&expired);
        Ok(self.read(&self.index().snapshot())?.is_some())
    }

    /// Whichever documents go, none of them came later than one that stays.
    pub(super) fn expire_by_size(&mut self) -> Outcome {
        let size_bytes = self.rng.u64(..4000);
        let is_done = self
            .attempt(self.index().expire_oldest(size_bytes))?
            .is_some();
        let snapshot = self.index().snapshot();
        let Some(kept) = self.attempt(contents(&snapshot))? else {
            self.promises.allow_expiry_below(self.puts + 1);
            return Ok(false);
        };
        let oldest_kept = kept.values().filter_map(|text| serial_of(text)).min();
        self.promises
            .allow_expiry_below(oldest_kept.unwrap_or(self.puts + 1));
        self.promises.check(snapshot.sequence() as usize, &kept)?;
        if is_done {
            let mut expired = self.promises.latest().clone();
            expired.retain(|key, _| !kept.contains_key(key));
            self.promises.forget(&expired);
        }
        Ok(is_done)
    }
}
