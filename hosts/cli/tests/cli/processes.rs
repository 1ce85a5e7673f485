//! Real processes and real disks: kills, a full disk, and commands beside a writer.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};
use std::time::Duration;

use crate::sandbox::{Mounted, Sandbox, scale};

const BATCH: u64 = 50;

/// Its rare words fill a shard within a few batches.
fn record(key: u64) -> String {
    let words: String = (0..60).map(|word| format!(" k{key}w{word}")).collect();
    format!("{{\"id\":{key},\"body\":\"every{words}\"}}\n")
}

/// An `add` that is fed the keys from `first` on for as long as it lives.
fn endless_add(sandbox: &Sandbox, index: &str, first: u64) -> Child {
    let mut command = sandbox.command(&format!(
        "add {index} - --ack --batch {BATCH} --memory 16MiB"
    ));
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    std::thread::spawn(move || {
        (first..first + 500_000).try_for_each(|key| input.write_all(record(key).as_bytes()))
    });
    child
}

fn acknowledgements(child: &mut Child) -> impl Iterator<Item = u64> + use<> {
    BufReader::new(child.stdout.take().unwrap())
        .lines()
        .map(|line| line.unwrap().parse().unwrap())
}

/// The index must be sound, and hold the keys from 1 on in whole batches. Gives the last.
#[track_caller]
fn whole_batches(sandbox: &Sandbox, index: &str) -> u64 {
    let documents = sandbox.count(index, "every");
    assert!(
        sandbox
            .ok(&format!("verify {index}"))
            .starts_with(&format!("ok: {documents} documents"))
    );
    assert_eq!(documents % BATCH, 0);
    assert_eq!(
        sandbox.count(index, &format!("k{documents}w59")),
        documents.min(1)
    );
    documents
}

#[test]
fn kill_9_loses_no_acknowledged_batch_and_leaves_no_half_one() {
    for seed in 0..2 * scale() {
        let (sandbox, mut rng, mut found) = (Sandbox::new(), fastrand::Rng::with_seed(seed), 0);
        for round in 0..10 {
            let mut child = endless_add(&sandbox, "index", found + 1);
            let mut acknowledged = acknowledgements(&mut child);
            // With no batch to wait for, the kill may fall in the recovery.
            let batches = if round % 3 == 2 { 0 } else { rng.usize(1..20) };
            let seen = acknowledged.by_ref().take(batches).last();
            std::thread::sleep(Duration::from_micros(rng.u64(..20_000)));
            child.kill().unwrap();
            assert_eq!(child.wait().unwrap().code(), None, "it ended by itself");
            let promised = acknowledged.last().or(seen).unwrap_or(found);
            found = whole_batches(&sandbox, "index");
            assert!(
                [promised, promised + BATCH].contains(&found),
                "{found} found, {promised} promised"
            );
        }
    }
    println!("{} kills", 20 * scale());
}

#[test]
fn search_and_backup_never_fail_beside_an_add_that_flushes_and_merges() {
    let sandbox = Sandbox::new();
    let mut child = endless_add(&sandbox, "index", 1);
    let mut acknowledged = acknowledgements(&mut child);
    acknowledged.next().unwrap();
    std::thread::spawn(move || acknowledged.count());
    let (mut before, mut rounds) = (BATCH, 0);
    // A shard takes under 500 documents, so by then there have been merges of merges.
    while before < 10_000 || rounds < 5 {
        let searched = sandbox.count("index", "every");
        sandbox.ok("backup index copy");
        let copied = whole_batches(&sandbox, "copy");
        assert!(before <= searched && searched <= copied && searched.is_multiple_of(BATCH));
        assert!(child.try_wait().unwrap().is_none());
        fs::remove_dir_all(sandbox.path("copy")).unwrap();
        (before, rounds) = (copied, rounds + 1);
    }
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn a_real_full_disk_is_a_clear_error_and_loses_nothing() {
    let sandbox = Sandbox::new();
    let Some(_disk) = Mounted::new(sandbox.path("disk")) else {
        return;
    };
    File::create(sandbox.path("disk/ballast"))
        .unwrap()
        .write_all(&vec![1; 20 << 20])
        .unwrap();
    let mut child = endless_add(&sandbox, "disk/index", 1);
    let promised = acknowledgements(&mut child).last().unwrap();
    let output = child.wait_with_output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() == Some(1) && message.contains("No space left"),
        "{message}"
    );
    assert_eq!(whole_batches(&sandbox, "disk/index"), promised);

    fs::remove_file(sandbox.path("disk/ballast")).unwrap();
    sandbox.write(
        "more.jsonl",
        (1..=BATCH)
            .map(|more| record(promised + more))
            .collect::<String>(),
    );
    sandbox.ok("add disk/index more.jsonl");
    sandbox.ok("compact disk/index");
    assert_eq!(whole_batches(&sandbox, "disk/index"), promised + BATCH);
}
