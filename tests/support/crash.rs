//! A seeded workload on a simulated disk, with a record of what the index has promised.
//!
//! Checks return their complaint and do not panic, so that a test can also demand that one fails.

use std::collections::BTreeMap;

use fastrand::Rng;
use tillite::testing::{Fault, SimulatedDisk};
use tillite::{Batch, Durability, Index, Key, Options, Snapshot, Value};

use crate::{body, layout};

pub const PATH: &str = "/data/index";
const STEPS: usize = 40;
const METADATA: i64 = -1;

pub type Verdict = Result<(), String>;

/// Each key's text, and the metadata under a key of its own.
pub type Contents = BTreeMap<i64, String>;

/// What goes wrong at the chosen call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    PowerCut,
    /// The process dies, another goes on for a while, and then the power is cut.
    Kill,
    /// The call fails, the process goes on for a while, and then the power is cut.
    Error,
    /// The call fails, and the process dies at one of the next few. Then as for a kill.
    ErrorThenKill,
}

pub const TROUBLES: [Trouble; 4] = [Trouble::PowerCut, Trouble::Kill, Trouble::Error, Trouble::ErrorThenKill];

pub struct Workload {
    pub disk: SimulatedDisk,
    options: Options,
    is_synced: bool,
    rng: Rng,
    index: Option<Index>,
    /// The contents after each acknowledged batch, and before the first.
    history: Vec<Contents>,
    /// The last batch that must survive.
    durable: usize,
    /// What the next batch could be, since writes that failed may have landed.
    doubtful: Vec<Contents>,
    /// Each finished backup, and the batch that it has.
    backups: Vec<(String, Contents)>,
    writes: u32,
    pub crashes: u64,
}

pub fn contents(snapshot: &Snapshot) -> Result<Contents, tillite::Error> {
    let (mut matches, mut found) = (snapshot.matches("every")?, Contents::new());
    while let Some(Key::Integer(key)) = matches.next().transpose()? {
        let document = matches.document()?;
        let text = document.get("body").as_ref().and_then(Value::as_str).unwrap_or_default();
        // The postings and the stored fields must be of the same version.
        let is_whole = snapshot.explain(tillite::Query::phrase(text), key)?.is_some();
        found.insert(key, if is_whole { text.into() } else { "torn".into() });
    }
    found.extend(snapshot.metadata("place").map(|place| (METADATA, String::from_utf8_lossy(place).into())));
    Ok(found)
}

impl Workload {
    pub fn new(seed: u64, disk: SimulatedDisk) -> Self {
        let is_synced = !seed.is_multiple_of(3);
        let options =
            Options::new().simulated_disk(&disk).layout(layout(seed)).memory_budget_bytes(6000 << (seed % 2));
        Self {
            disk,
            options: options.durability(if is_synced { Durability::Sync } else { Durability::Os }),
            is_synced,
            rng: Rng::with_seed(seed),
            index: None,
            history: vec![Contents::new()],
            durable: 0,
            doubtful: Vec::new(),
            backups: Vec::new(),
            writes: 0,
            crashes: 0,
        }
    }

    /// How many calls the workload of `seed` makes when nothing goes wrong.
    pub fn calls(seed: u64) -> u64 {
        let mut workload = Self::new(seed, SimulatedDisk::new(seed));
        (0..STEPS).for_each(|_| assert_eq!(workload.step(), Ok(true)));
        workload.disk.calls()
    }

    /// Meets the call after the first `calls` with `trouble`, troubles the recovery too, and checks the promises.
    pub fn run(&mut self, calls: u64, trouble: Trouble) -> Verdict {
        let is_error = matches!(trouble, Trouble::Error | Trouble::ErrorThenKill);
        self.disk.fail_after(calls, if is_error { Fault::Error } else { Fault::Halt });
        let mut luck = Rng::with_seed(calls);
        if trouble == Trouble::ErrorThenKill {
            self.disk.fail_after(calls + luck.u64(1..4), Fault::Halt);
        }
        while self.disk.has_pending_fault() {
            self.step()?;
        }
        if trouble == Trouble::Error {
            // The disk works again, so the refusal is final.
            self.doubtful.clear();
        } else if trouble != Trouble::PowerCut {
            self.durable = if is_error { self.durable } else { self.history.len() - 1 };
            let durable = self.durable;
            self.crash(SimulatedDisk::kill_process);
            self.must(Self::open)?;
            self.durable = self.durable.max(durable);
        }
        for _ in 0..if trouble == Trouble::PowerCut { 0 } else { luck.u8(..8) } {
            self.must(Self::step)?;
        }
        self.crash(SimulatedDisk::lose_power);

        for _ in 0..luck.u8(..3) {
            self.disk.fail_after(luck.u64(..30), if luck.bool() { Fault::Error } else { Fault::Halt });
            self.open()?;
            self.crash(if luck.bool() { SimulatedDisk::lose_power } else { SimulatedDisk::kill_process });
        }
        self.must(Self::open)?;
        self.must(Self::write)?;
        self.crash(SimulatedDisk::lose_power);
        self.must(Self::open)?;
        self.options.verify(PATH).map_err(|error| error.to_string())?;
        self.backups.iter().try_for_each(|(path, expected)| {
            let found = self.options.open_reader(path).and_then(|reader| contents(&reader.snapshot()));
            if found.as_ref().is_ok_and(|found| found == expected) {
                Ok(())
            } else {
                Err(format!("{path} has {found:?}"))
            }
        })
    }

    fn crash(&mut self, how: fn(&SimulatedDisk)) {
        how(&self.disk);
        (self.index, self.crashes) = (None, self.crashes + 1);
    }

    /// No fault is pending, so `action` has to work.
    fn must(&mut self, action: fn(&mut Self) -> Result<bool, String>) -> Verdict {
        if action(self)? { Ok(()) } else { Err("a call failed on a sound disk".into()) }
    }

    /// Says whether the call succeeded. Only an I/O error is a fair way to fail.
    fn attempt<T>(outcome: tillite::Result<T>) -> Result<Option<T>, String> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(tillite::Error::Io { .. }) => Ok(None),
            Err(error) => Err(error.to_string()),
        }
    }

    fn open(&mut self) -> Result<bool, String> {
        let Some(index) = Self::attempt(self.options.open(PATH))? else { return Ok(false) };
        let snapshot = self.index.insert(index).snapshot();
        let (found, sequence) =
            (contents(&snapshot).map_err(|error| error.to_string())?, snapshot.sequence() as usize);
        if sequence == self.history.len() && self.doubtful.contains(&found) {
            self.history.push(found.clone());
        }
        if sequence < self.durable
            || self.history.get(sequence) != Some(&found)
            || snapshot.documents() != found.range(0..).count() as u64
        {
            return Err(format!(
                "batch {sequence} has {found:?}, and {} of {} were durable",
                self.durable,
                self.history.len() - 1
            ));
        }
        // What an opening has shown must stay.
        self.history.truncate(sequence + 1);
        self.doubtful.clear();
        self.durable = sequence;
        Ok(true)
    }

    fn write(&mut self) -> Result<bool, String> {
        let (mut batch, mut after) = (Batch::new(), self.history[self.history.len() - 1].clone());
        self.writes += 1;
        if self.writes.is_multiple_of(3) {
            batch.set_metadata("place", self.writes.to_string()).unwrap();
            after.insert(METADATA, self.writes.to_string());
        }
        for _ in 0..self.rng.u8(1..5) {
            let key = self.rng.i64(0..25);
            if self.rng.u8(..4) == 0 {
                batch.delete(key).unwrap();
                after.remove(&key);
            } else {
                let text = format!(
                    "every w{} {}",
                    self.writes,
                    "filler ".repeat(self.rng.usize(..200) >> self.rng.u8(..8))
                );
                batch.put(key, body(&text)).unwrap();
                after.insert(key, text);
            }
        }
        let index = self.index.as_ref().expect("the index is open");
        let written = Self::attempt(index.write(batch))?;
        if written.is_some() {
            self.history.push(after);
            self.doubtful.clear();
            self.durable = if self.is_synced { self.history.len() - 1 } else { self.durable };
        } else {
            self.doubtful.push(after);
        }
        let sequence = index.snapshot().sequence();
        let is_right =
            sequence as usize == self.history.len() - 1 && written.is_none_or(|number| number == sequence);
        if is_right {
            Ok(written.is_some())
        } else {
            Err(format!("batch {sequence} shows after a write gave {written:?}"))
        }
    }

    /// Does one thing, and says whether it succeeded.
    fn step(&mut self) -> Result<bool, String> {
        let Some(index) = &self.index else { return self.open() };
        let made_durable = match self.rng.u8(..40) {
            0..2 => index.sync(),
            2 => index.flush(),
            3 => index.compact(),
            // Closing would report a failure of the background, where these try the work again.
            4..6 if index.stats().is_ok_and(|stats| stats.failure.is_some()) => {
                index.wait_for_merges().and_then(|()| index.sync())
            }
            4..6 => self.index.take().expect("the index is open").close(),
            6 => {
                let path = format!("/backups/{}", self.rng.u64(..));
                let is_done = Self::attempt(index.backup(&path))?.is_some();
                // A hole in the log, which only a looser mode can get, hides batches from a backup.
                let copied = self.options.clone().simulated_disk(&self.disk.fork(0)).open_reader(&path);
                let sequence = copied.map_or(usize::MAX, |reader| reader.snapshot().sequence() as usize);
                let expected = self.history[sequence.clamp(self.durable, self.history.len() - 1)].clone();
                self.backups.extend(is_done.then_some((path, expected)));
                return Ok(is_done);
            }
            _ => return self.write(),
        };
        let is_done = Self::attempt(made_durable)?.is_some();
        self.durable = if is_done { self.history.len() - 1 } else { self.durable };
        Ok(is_done)
    }
}
