//! What operators do to the command: full disks, swapped folders, short runs, mass deletes and junk
//! fields.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::symlink;
use std::process::{Command, Stdio};

use crate::follow::{append, bodies_after, follow};
use crate::sandbox::{Mounted, Running, Sandbox, eventually, junk, shorten_segments};
use crate::serve::records;

fn waits(sandbox: &Sandbox) -> usize {
    fs::read_to_string(sandbox.path("errors"))
        .unwrap()
        .matches("waiting for room")
        .count()
}

#[test]
fn a_follower_waits_for_room_and_has_every_line_once() {
    let sandbox = Sandbox::new();
    let Some(disk) = Mounted::new(sandbox.path("disk")) else {
        return;
    };
    fs::create_dir(sandbox.path("disk/index")).unwrap();
    symlink("disk/index", sandbox.path("index")).unwrap();
    append(&sandbox, "app.log", "first\n");
    disk.fill();
    let mut follower = follow(&sandbox, "app.log");
    eventually(|| waits(&sandbox) == 1);
    disk.free();
    bodies_after(&sandbox, "first");

    disk.fill();
    append(&sandbox, "app.log", "filler line\n".repeat(20_000));
    eventually(|| waits(&sandbox) >= 2);
    follower.terminate();
    assert_eq!(follower.status(), Some(0));

    disk.fill();
    append(
        &sandbox,
        "app.log",
        "filler line\n".repeat(20_000) + "last\n",
    );
    let _follower = follow(&sandbox, "app.log");
    eventually(|| waits(&sandbox) >= 1);
    disk.free();
    assert_eq!(bodies_after(&sandbox, "last").len(), 40_002);
}

#[test]
fn a_waiting_follower_goes_on_with_retention() {
    let sandbox = Sandbox::new();
    let Some(disk) = Mounted::new(sandbox.path("disk")) else {
        return;
    };
    fs::create_dir(sandbox.path("disk/index")).unwrap();
    symlink("disk/index", sandbox.path("index")).unwrap();
    append(&sandbox, "app.log", "first\n");
    let follower = follow(&sandbox, "app.log");
    bodies_after(&sandbox, "first");
    drop(follower);
    disk.fill();
    append(&sandbox, "app.log", "filler line\n".repeat(20_000));
    let _follower = follow(&sandbox, "app.log --retain-age 1s");
    eventually(|| sandbox.count("index", "first") == 0);
}

#[test]
fn delete_works_on_a_full_disk_and_frees_it() {
    let sandbox = Sandbox::new();
    let Some(disk) = Mounted::new(sandbox.path("disk")) else {
        return;
    };
    sandbox.write("all.jsonl", records(0..10_000));
    sandbox.ok("add disk/index all.jsonl");
    let size_bytes = || {
        sandbox.json("stats disk/index --json")[0]["bytes"]
            .as_u64()
            .unwrap()
    };
    let full_bytes = size_bytes();
    disk.fill();
    sandbox.ok("delete disk/index 0");
    assert_eq!(sandbox.count("disk/index", "*"), 9_999);
    disk.free();
    let keys: String = (1..9_900).map(|key| format!(" {key}")).collect();
    sandbox.ok(&format!("delete disk/index{keys}"));
    assert!(
        size_bytes() < full_bytes / 10,
        "{} of {full_bytes}",
        size_bytes()
    );
}

#[test]
fn a_follower_leaves_an_index_alone_that_takes_its_path() {
    for is_link in [false, true] {
        let sandbox = Sandbox::new();
        sandbox.write("new.jsonl", records(0..50));
        sandbox.ok("add new new.jsonl");
        if is_link {
            fs::create_dir(sandbox.path("old")).unwrap();
            symlink("old", sandbox.path("index")).unwrap();
        }
        append(&sandbox, "app.log", "first\n");
        let mut follower = follow(&sandbox, "app.log");
        bodies_after(&sandbox, "first");
        if is_link {
            symlink("new", sandbox.path("link")).unwrap();
            fs::rename(sandbox.path("link"), sandbox.path("index")).unwrap();
        } else {
            fs::rename(sandbox.path("index"), sandbox.path("old")).unwrap();
            fs::rename(sandbox.path("new"), sandbox.path("index")).unwrap();
        }
        append(&sandbox, "app.log", "second\n");
        eventually(|| sandbox.count("old", "second") == 1);
        follower.terminate();
        assert_eq!(follower.status(), Some(0));
        assert_eq!(sandbox.count("index", "every"), 50);
    }
}

#[test]
fn removing_the_lock_file_admits_no_second_writer() {
    let sandbox = Sandbox::new();
    append(&sandbox, "app.log", "first\n");
    let _follower = follow(&sandbox, "app.log");
    bodies_after(&sandbox, "first");
    fs::remove_file(sandbox.path("index/lock")).unwrap();
    sandbox.fails("delete index 1", 1, &["another writer"]);
}

#[test]
fn many_short_runs_need_few_descriptors() {
    let sandbox = Sandbox::new();
    let script = r#"ulimit -n 48
        echo '{"id": 0}' | "$0" add index -
        for key in $(seq 60); do "$0" delete index "$key"; done
        for key in $(seq 60); do echo "{\"id\": $key}" | "$0" add index -; done"#;
    let mut shell = Command::new("sh");
    shell
        .args(["-ec", script, env!("CARGO_BIN_EXE_tillite")])
        .current_dir(sandbox.path(""));
    assert!(shell.status().unwrap().success());
    assert_eq!(sandbox.count("index", "*"), 61);
}

#[test]
fn a_segment_that_is_cut_short_under_export_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("all.jsonl", records(0..3000));
    sandbox.ok("add index all.jsonl");
    let mut command = sandbox.command("export index");
    command
        .stdout(Stdio::piped())
        .stderr(File::create(sandbox.path("errors")).unwrap());
    let mut export = Running(command.spawn().unwrap());
    // The pipe is far smaller than the output, so the export waits in the middle.
    let mut output = export.0.stdout.take().unwrap();
    output.read_exact(&mut [0]).unwrap();
    shorten_segments(sandbox.path("index"));
    io::copy(&mut output, &mut io::sink()).unwrap();
    assert_eq!(export.status(), Some(1));
}

#[test]
fn the_fields_of_a_deleted_document_are_forgotten() {
    let sandbox = Sandbox::new();
    sandbox.write("junk.jsonl", junk(10_000));
    sandbox.write("good.jsonl", r#"{"id": 2, "body": "junk7:timeout"}"#);
    sandbox.ok("add index junk.jsonl");
    sandbox.fails("add index good.jsonl", 1, &["--ignore"]);
    sandbox.ok("delete index 1");
    sandbox.ok("add index good.jsonl");
    let found = sandbox.run("search index --count junk7:timeout");
    assert_eq!([found.out, found.err], ["1\n", ""]);
}

#[test]
fn a_running_follower_forgets_the_fields_of_a_replaced_line() {
    let sandbox = Sandbox::new();
    append(&sandbox, "app.log", junk(9_998));
    let _follower = follow(&sandbox, "app.log");
    eventually(|| sandbox.run("search index --count *").out == "1\n");
    append(&sandbox, "app.log", "{\"id\": 1, \"body\": \"plain\"}\n");
    bodies_after(&sandbox, "plain");
    append(
        &sandbox,
        "app.log",
        "{\"id\": 2, \"body\": \"last\", \"fresh\": 1}\n",
    );
    assert_eq!(bodies_after(&sandbox, "last"), ["last", "plain"]);
}
