//! A seeded workload on a simulated disk, and the trouble that it has to get through.
//!
//! Checks return their complaint and do not panic, so that a test can also demand that one fails.

mod promises;
mod steps;

use fastrand::Rng;
use promises::Promises;
pub use promises::{Contents, contents, serial_of};
use tillite::testing::{Fault, SimulatedDisk};
use tillite::{Durability, Error, Index, Options, Reader};

use crate::{golden, layout};

pub const PATH: &str = "/data/index";
const STEPS: usize = 40;

pub type Verdict = Result<(), String>;

/// Whether a step has succeeded, or else a complaint.
type Outcome = Result<bool, String>;

/// What goes wrong at the chosen call. In the end the power is always cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    PowerCut,
    /// The process dies, and another goes on for a while.
    Kill,
    /// The call fails, and the process goes on for a while.
    Error,
    /// The call fails, and the process dies at one of the next few. Then as for a kill.
    ErrorThenKill,
    /// Another program takes every free byte, and then whatever the index frees.
    FullDisk,
    /// A byte reads wrong for a while.
    Rot,
    /// A sector cannot be read for a while.
    BadSector,
}

pub const TROUBLES: [Trouble; 7] = [
    Trouble::PowerCut,
    Trouble::Kill,
    Trouble::Error,
    Trouble::ErrorThenKill,
    Trouble::FullDisk,
    Trouble::Rot,
    Trouble::BadSector,
];

pub struct Workload {
    pub disk: SimulatedDisk,
    options: Options,
    is_synced: bool,
    rng: Rng,
    index: Option<Index>,
    reader: Option<Reader>,
    promises: Promises,
    /// Each finished backup's path and contents.
    backups: Vec<(String, Contents)>,
    /// The serial number of the last put.
    puts: i64,
    /// Whether a byte reads wrong just now, so that damage may be reported.
    has_rot: bool,
    last_error: Option<Error>,
    pub crashes: u64,
}

impl Workload {
    pub fn new(seed: u64, disk: SimulatedDisk) -> Self {
        let is_synced = !seed.is_multiple_of(3);
        let options = Options::new()
            .simulated_disk(&disk)
            .layout(layout(seed))
            .memory_budget_bytes(6000 << (seed % 2))
            .memory_map(seed % 7 != 6)
            .durability(if is_synced {
                Durability::Sync
            } else {
                Durability::Os
            });
        let mut promises = Promises::new();
        if seed % 11 == 10 {
            // The first segments are of format 1, and become format 2 as they merge.
            golden::install("format-1-serials", &disk, PATH);
            let snapshot = options.open_reader(PATH).unwrap().snapshot();
            // The one batch in its log deletes this document.
            let deleted = Contents::from([(3, format!("every w24 {}", "filler ".repeat(7)))]);
            let live = contents(&snapshot).unwrap();
            promises = Promises::after(snapshot.sequence() as usize, live, deleted);
        }
        let serials = promises
            .latest()
            .values()
            .filter_map(|text| serial_of(text));
        Self {
            puts: serials.max().unwrap_or(0),
            disk,
            options,
            is_synced,
            rng: Rng::with_seed(seed),
            index: None,
            reader: None,
            promises,
            backups: Vec::new(),
            has_rot: false,
            last_error: None,
            crashes: 0,
        }
    }

    /// How many calls the workload of `seed` makes when nothing goes wrong.
    pub fn calls(seed: u64) -> u64 {
        let mut workload = Self::new(seed, SimulatedDisk::new(seed));
        (0..STEPS).for_each(|_| assert_eq!(workload.step(), Ok(true), "seed {seed}"));
        workload.disk.calls()
    }

    /// Meets the call after the first `calls` with `trouble`, troubles the recovery too, and checks
    /// the promises.
    pub fn run(&mut self, calls: u64, trouble: Trouble) -> Verdict {
        let mut luck = Rng::with_seed(calls);
        match trouble {
            Trouble::PowerCut => self.run_until(calls, Fault::Halt)?,
            Trouble::Kill => {
                self.run_until(calls, Fault::Halt)?;
                // The operating system still has what was not synced.
                self.promises.all_are_durable();
                self.restart()?;
            }
            Trouble::Error => {
                self.run_until(calls, Fault::Error)?;
                // The disk works again, so the refusal is final.
                self.promises.doubtful.clear();
            }
            Trouble::ErrorThenKill => {
                self.disk.fail_after(calls + luck.u64(1..4), Fault::Halt);
                self.run_until(calls, Fault::Error)?;
                self.restart()?;
            }
            Trouble::FullDisk => self.meet_full_disk(calls, &mut luck)?,
            Trouble::Rot => self.meet_flaw(calls, Fault::Rot, &mut luck)?,
            Trouble::BadSector => self.meet_flaw(calls, Fault::BadSector, &mut luck)?,
        }
        if trouble != Trouble::PowerCut {
            for _ in 0..luck.u8(..8) {
                self.must(Self::step)?;
            }
        }
        self.crash(SimulatedDisk::lose_power);

        for _ in 0..luck.u8(..3) {
            self.disk.fail_after(
                luck.u64(..60),
                if luck.bool() {
                    Fault::Error
                } else {
                    Fault::Halt
                },
            );
            self.open()?;
            self.crash(if luck.bool() {
                SimulatedDisk::lose_power
            } else {
                SimulatedDisk::kill_process
            });
        }
        self.must(Self::open)?;
        self.must(Self::write)?;
        self.crash(SimulatedDisk::lose_power);
        self.must(Self::open)?;
        self.options
            .verify(PATH)
            .map_err(|error| error.to_string())?;
        self.check_backups()
    }

    fn run_until(&mut self, calls: u64, fault: Fault) -> Verdict {
        self.disk.fail_after(calls, fault);
        while self.disk.has_pending_fault() {
            self.step()?;
        }
        Ok(())
    }

    /// On a full disk anything may fail, but for opening, expiring and deleting.
    fn meet_full_disk(&mut self, calls: u64, luck: &mut Rng) -> Verdict {
        self.run_until(calls, Fault::Fill)?;
        // An index has no reserve before its first document.
        let has_reserve = self.promises.sequence() > 0;
        for _ in 0..luck.u8(1..8) {
            self.disk.set_capacity_bytes(Some(self.disk.used_bytes()));
            match luck.u8(..6) {
                _ if !has_reserve => break,
                _ if self.index.is_none() => self.must(Self::open)?,
                0 => self.must(Self::expire_by_age)?,
                1 => self.must(Self::expire_by_size)?,
                2 => self.must(Self::delete)?,
                3 => self.restart()?,
                _ => drop(self.step()?),
            }
        }
        self.disk.set_capacity_bytes(None);
        Ok(())
    }

    /// With a flaw anything may fail, but nothing may be wrong. Nor may anything be wrong once the
    /// flaw is gone, as it would be if a bad byte had been copied.
    fn meet_flaw(&mut self, calls: u64, fault: Fault, luck: &mut Rng) -> Verdict {
        self.has_rot = fault == Fault::Rot;
        self.run_until(calls, fault)?;
        for _ in 0..luck.u8(..12) {
            self.step()?;
        }
        if luck.u8(..4) == 0 {
            self.check_repair()?;
        }
        self.disk.remove_flaws();
        self.has_rot = false;
        self.restart()
    }

    /// On a copy of the disk, a repair gives an index that verifies. It reports a loss if it has
    /// lost anything.
    fn check_repair(&self) -> Verdict {
        let disk = self.disk.fork(0);
        disk.kill_process();
        let options = self.options.clone().simulated_disk(&disk);
        let losses = match options.repair(PATH) {
            Err(Error::NotAnIndex { .. }) if self.promises.sequence() == 0 => return Ok(()),
            repaired => repaired.map_err(|error| format!("the repair has failed: {error}"))?,
        };
        let read = || {
            options.verify(PATH)?;
            let snapshot = options.open_reader(PATH)?.snapshot();
            Ok((snapshot.sequence() as usize, contents(&snapshot)?))
        };
        let (sequence, found) =
            read().map_err(|error: Error| format!("after a repair: {error}"))?;
        if losses.is_empty() {
            return self.promises.check(sequence, &found);
        }
        // Without its manifest, an index may get documents back that had expired.
        let is_remade = losses
            .iter()
            .any(|loss| loss.summary.contains("may be back"));
        match found
            .iter()
            .find(|&(&key, text)| !is_remade && !self.promises.has_had(key, text))
        {
            Some(document) => Err(format!("a repair has made up {document:?}")),
            None => Ok(()),
        }
    }

    fn check_backups(&self) -> Verdict {
        for (path, expected) in &self.backups {
            let found = self
                .options
                .open_reader(path)
                .and_then(|reader| contents(&reader.snapshot()));
            if !found.as_ref().is_ok_and(|found| found == expected) {
                return Err(format!("{path} has {found:?}"));
            }
        }
        Ok(())
    }

    fn restart(&mut self) -> Verdict {
        self.crash(SimulatedDisk::kill_process);
        self.must(Self::open)
    }

    fn crash(&mut self, how: fn(&SimulatedDisk)) {
        how(&self.disk);
        self.index = None;
        self.reader = None;
        self.crashes += 1;
    }

    /// `action` has no reason to fail.
    fn must(&mut self, action: fn(&mut Self) -> Outcome) -> Verdict {
        if action(self)? {
            Ok(())
        } else {
            Err(format!(
                "a call has failed without reason: {:?}",
                self.last_error
            ))
        }
    }

    /// The value, if the call has succeeded. Only the disk's own errors are fair ways to fail.
    fn attempt<T>(&mut self, outcome: tillite::Result<T>) -> Result<Option<T>, String> {
        let error = match outcome {
            Ok(value) => return Ok(Some(value)),
            Err(error) => error,
        };
        let is_fair = matches!(error, Error::Io { .. })
            || self.has_rot && matches!(error, Error::Damaged { .. });
        let message = self.last_error.insert(error).to_string();
        if is_fair { Ok(None) } else { Err(message) }
    }
}
