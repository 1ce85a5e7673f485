//! Trouble at every call of a workload that writes, flushes, merges, backs up and cleans up.

use std::collections::BTreeSet;

use tillite::testing::{Fault, SimulatedDisk};
use tillite::{Options, Result};
use tillite_tests::crash::{PATH, TROUBLES, Trouble, Verdict, Workload, contents};
use tillite_tests::{body, scale};

fn at_every_call(trouble: Trouble, first_seed: u64) {
    let mut crashes = 0;
    for seed in first_seed..first_seed + 2 * scale() {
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
fn a_seed_replays_its_run_to_the_byte() {
    let files = || {
        let mut workload = Workload::new(7, SimulatedDisk::new(7));
        workload.run(150, Trouble::Kill).unwrap();
        workload.disk.files()
    };
    assert!(files() == files());
}

/// Cuts the power during the repair of a segment, and repairs again. The damaged bytes are never gone.
fn interrupted_repair(disk: &SimulatedDisk, calls: u64) -> Verdict {
    let attempt = || -> Result<bool> {
        let options = Options::new().simulated_disk(disk);
        let index = options.open(PATH)?;
        (0..500).try_for_each(|key| {
            index.put(key % 250, body(&format!("every w{key} {}", key * key))).map(drop)
        })?;
        let expected = contents(&index.snapshot())?;
        index.compact().and_then(|()| index.close())?;
        let (path, mut bytes) = disk.files().into_iter().max_by_key(|(_, bytes)| bytes.len()).unwrap();
        bytes[4200] ^= 1;
        disk.set_file(path, Some(bytes.clone()));

        disk.fail_after(calls, Fault::Halt);
        let _ = options.repair(PATH);
        disk.lose_power();
        options.repair(PATH)?;
        let found = contents(&options.open(PATH)?.snapshot())?;
        Ok(found.iter().all(|(key, text)| expected[key] == *text)
            && disk.files().values().any(|file| *file == bytes))
    };
    match attempt() {
        Ok(true) => Ok(()),
        other => Err(format!("{other:?}")),
    }
}

#[test]
fn a_power_cut_during_a_repair_keeps_the_damaged_file() {
    (0..45).for_each(|calls| interrupted_repair(&SimulatedDisk::new(calls), calls).unwrap());
}

#[test]
fn leaving_out_any_one_sync_is_noticed() {
    let trial = |number: u64, ignored: Option<&str>| {
        let (disk, mut rng) = (SimulatedDisk::new(number), fastrand::Rng::with_seed(number));
        ignored.into_iter().for_each(|site| disk.ignore_sync_site(site));
        let is_repair = ignored.map_or(number == 0, |site| site.contains("repair"));
        let verdict = match is_repair {
            true => interrupted_repair(&disk, 60 - number % 50),
            false => Workload::new(number, disk.clone()).run(rng.u64(..120), TROUBLES[rng.usize(..4)]),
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
        assert!(first.is_some(), "nothing notices when the sync at {site} is left out");
    }
}
