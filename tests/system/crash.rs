//! Trouble at every call of a workload that writes, flushes, merges, expires, reads, backs up and
//! reopens.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use tillite::testing::{Fault, SimulatedDisk};
use tillite::{Options, Result};
use tillite_tests::crash::{Contents, PATH, TROUBLES, Trouble, Verdict, Workload, contents};
use tillite_tests::{body, scale};

fn at_every_call(trouble: Trouble, first_seed: u64) {
    let mut crashes = 0;
    for seed in first_seed..first_seed + scale() {
        for calls in 0..Workload::calls(seed) {
            let mut workload = Workload::new(seed, SimulatedDisk::new(seed));
            workload
                .run(calls, trouble)
                .unwrap_or_else(|complaint| panic!("seed {seed}, call {calls}: {complaint}"));
            crashes += workload.crashes;
        }
    }
    println!("{trouble:?}: {crashes} crashes");
}

#[test]
fn a_power_cut_at_any_call_loses_nothing_acknowledged() {
    at_every_call(Trouble::PowerCut, 0);
}

#[test]
fn a_kill_at_any_call_loses_nothing_even_unsynced() {
    at_every_call(Trouble::Kill, 3_000_000);
}

#[test]
fn an_error_at_any_call_loses_nothing_and_writing_goes_on() {
    at_every_call(Trouble::Error, 6_000_000);
}

#[test]
fn a_kill_while_an_error_is_being_handled_loses_nothing_acknowledged() {
    at_every_call(Trouble::ErrorThenKill, 9_000_000);
}

#[test]
fn a_disk_that_fills_at_any_call_still_lets_documents_be_deleted() {
    at_every_call(Trouble::FullDisk, 12_000_001);
}

#[test]
fn rot_at_any_call_is_never_served_or_copied() {
    at_every_call(Trouble::Rot, 15_000_002);
}

#[test]
fn a_bad_sector_at_any_call_loses_nothing() {
    at_every_call(Trouble::BadSector, 18_000_004);
}

/// Draws workloads, troubles and moments until `TILLITE_CRASHES` crashes have happened.
#[test]
fn random_troubles_lose_nothing() {
    const LATEST_CALL: u64 = 700;
    let wanted: u64 =
        std::env::var("TILLITE_CRASHES").map_or(3000, |number| number.parse().unwrap());
    let next_seed = AtomicU64::new(0);
    let crashes = AtomicU64::new(0);
    let work = || {
        while crashes.load(Relaxed) < wanted {
            let seed = next_seed.fetch_add(1, Relaxed);
            let mut rng = fastrand::Rng::with_seed(!seed);
            let calls = rng.u64(..LATEST_CALL);
            let trouble = TROUBLES[rng.usize(..TROUBLES.len())];
            let mut workload = Workload::new(seed, SimulatedDisk::new(seed));
            if let Err(complaint) = workload.run(calls, trouble) {
                // The other threads stop too.
                crashes.store(wanted, Relaxed);
                panic!("seed {seed}, {trouble:?} at call {calls}: {complaint}");
            }
            crashes.fetch_add(workload.crashes, Relaxed);
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(work);
        }
    });
    println!(
        "{} crashes in {} workloads",
        crashes.into_inner(),
        next_seed.into_inner()
    );
}

#[test]
fn a_seed_replays_its_run_to_the_byte() {
    let files = || {
        let mut workload = Workload::new(7, SimulatedDisk::new(7));
        workload.run(150, Trouble::Kill).unwrap();
        workload.disk.files()
    };
    assert!(files() == files());
}

/// An index with a damaged segment.
struct Damaged {
    disk: SimulatedDisk,
    contents: Contents,
    segment: Vec<u8>,
    /// How many calls its repair makes.
    repair_calls: u64,
}

impl Damaged {
    fn new() -> Self {
        let disk = SimulatedDisk::new(0);
        let index = Options::new().simulated_disk(&disk).open(PATH).unwrap();
        for key in 0..500 {
            index
                .put(key % 250, body(&format!("every w{key} {}", key * key)))
                .unwrap();
        }
        let contents = contents(&index.snapshot()).unwrap();
        index.compact().and_then(|()| index.close()).unwrap();
        let (path, mut segment) = disk
            .files()
            .into_iter()
            .max_by_key(|(_, bytes)| bytes.len())
            .unwrap();
        segment[4200] ^= 1;
        disk.set_file(path, Some(segment.clone()));

        let repaired = disk.fork(0);
        Options::new()
            .simulated_disk(&repaired)
            .repair(PATH)
            .unwrap();
        Self {
            repair_calls: repaired.calls() - disk.calls(),
            disk,
            contents,
            segment,
        }
    }

    /// Cuts the power during a repair of `fork`, and repairs again. The damaged bytes are never
    /// gone.
    fn interrupt_repair(&self, fork: &SimulatedDisk, calls: u64) -> Verdict {
        let attempt = || -> Result<bool> {
            let options = Options::new().simulated_disk(fork);
            fork.fail_after(calls, Fault::Halt);
            let _ = options.repair(PATH);
            fork.lose_power();
            options.repair(PATH)?;
            let found = contents(&options.open(PATH)?.snapshot())?;
            Ok(found.iter().all(|(key, text)| self.contents[key] == *text)
                && fork.files().values().any(|file| *file == self.segment))
        };
        match attempt() {
            Ok(true) => Ok(()),
            other => Err(format!("{other:?}")),
        }
    }
}

#[test]
fn a_power_cut_during_a_repair_keeps_the_damaged_file() {
    let damaged = Damaged::new();
    for calls in 0..=damaged.repair_calls {
        damaged
            .interrupt_repair(&damaged.disk.fork(calls), calls)
            .unwrap();
    }
}

#[test]
fn leaving_out_any_one_sync_is_noticed() {
    let damaged = Damaged::new();
    let trial = |number: u64, ignored: Option<&str>| {
        let is_repair = ignored.map_or(number == 0, |site| site.contains("repair"));
        let disk = if is_repair {
            damaged.disk.fork(number)
        } else {
            SimulatedDisk::new(number)
        };
        ignored
            .into_iter()
            .for_each(|site| disk.ignore_sync_site(site));
        let mut rng = fastrand::Rng::with_seed(number);
        let verdict = if is_repair {
            damaged.interrupt_repair(&disk, damaged.repair_calls - number % damaged.repair_calls)
        } else {
            Workload::new(number, disk.clone()).run(rng.u64(..200), TROUBLES[rng.usize(..4)])
        };
        (verdict, disk.sync_sites())
    };
    let mut sites = BTreeSet::new();
    for (verdict, met) in (0..300).map(|number| trial(number, None)) {
        verdict.unwrap();
        sites.extend(met);
    }
    assert!(sites.len() >= 12, "{sites:?}");
    for site in &sites {
        let first = (0..20_000).find(|&number| trial(number, Some(site)).0.is_err());
        println!("{site}: noticed in trial {first:?}");
        assert!(
            first.is_some(),
            "nothing notices when the sync at {site} is left out"
        );
    }
}
