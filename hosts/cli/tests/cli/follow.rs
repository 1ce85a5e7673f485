//! `add --follow`: each line once, whatever happens to the file and to the process.

use std::fs::{self, File};
use std::io::Write;
use std::time::Duration;

use crate::sandbox::{Running, Sandbox, eventually, scale};

pub fn follow(sandbox: &Sandbox, arguments: &str) -> Running {
    let mut command = sandbox.command(&format!("add index --follow {arguments}"));
    Running(
        command
            .stderr(File::create(sandbox.path("errors")).unwrap())
            .spawn()
            .unwrap(),
    )
}

pub fn append(sandbox: &Sandbox, name: &str, text: impl AsRef<[u8]>) {
    File::options()
        .create(true)
        .append(true)
        .open(sandbox.path(name))
        .unwrap()
        .write_all(text.as_ref())
        .unwrap();
}

/// Once `word` has come, all the bodies, sorted.
#[track_caller]
pub fn bodies_after(sandbox: &Sandbox, word: &str) -> Vec<String> {
    eventually(|| {
        sandbox
            .run(&format!("search index --count {word}"))
            .out
            .trim()
            .parse()
            .is_ok_and(|count: u64| count > 0)
    });
    let mut bodies = Vec::from_iter(
        sandbox
            .json("export index")
            .iter()
            .map(|line| line["body"].as_str().unwrap().to_owned()),
    );
    bodies.sort();
    bodies
}

/// Rotates as logrotate does, in one of its ways.
fn rotate(sandbox: &Sandbox, rotated: u32, way: u8) {
    let path = |number: u32, ending: &str| sandbox.path(&format!("app.log.{number}{ending}"));
    for number in (1..=rotated).rev() {
        ["", ".gz"]
            .into_iter()
            .for_each(|ending| drop(fs::rename(path(number, ending), path(number + 1, ending))));
    }
    if way.is_multiple_of(2) {
        fs::rename(sandbox.path("app.log"), path(1, "")).unwrap();
    } else {
        fs::copy(sandbox.path("app.log"), path(1, "")).unwrap();
    }
    File::create(sandbox.path("app.log")).unwrap();
    if way >= 2 {
        let mut encoder = flate2::write::GzEncoder::new(
            File::create(path(1, ".gz")).unwrap(),
            Default::default(),
        );
        encoder
            .write_all(&fs::read(path(1, "")).unwrap())
            .and_then(|()| encoder.finish())
            .unwrap();
        fs::remove_file(path(1, "")).unwrap();
    }
}

#[test]
fn killed_again_and_again_across_rotations_it_has_every_line_once() {
    for seed in 0..2 * scale() {
        let (sandbox, mut rng, arguments) = (
            Sandbox::new(),
            fastrand::Rng::with_seed(seed),
            "app.log --batch 20 --memory 16MiB",
        );
        append(&sandbox, "app.log", "first\n");
        let (mut follower, mut rotated) = (Some(follow(&sandbox, arguments)), 0);
        let mut lines = bodies_after(&sandbox, "first");
        for _ in 0..200 {
            match rng.u8(..10) {
                0 => drop(
                    follower
                        .take()
                        .map(|mut follower| assert!(follower.0.try_wait().unwrap().is_none())),
                ),
                1 | 2 => follower = follower.or_else(|| Some(follow(&sandbox, arguments))),
                3 => {
                    rotate(&sandbox, rotated, rng.u8(..4));
                    rotated += 1;
                }
                4 | 5 => std::thread::sleep(Duration::from_millis(rng.u64(..120))),
                _ => {
                    let known = lines.len();
                    lines.extend(
                        (known..known + (1 << rng.u8(..9)))
                            .map(|number| format!("Feb 29 12:00:00 host app: line {number}")),
                    );
                    let text = lines[known..].join("\n") + "\n";
                    let (start, end) = text.split_at(rng.usize(..text.len()));
                    append(&sandbox, "app.log", start);
                    std::thread::sleep(Duration::from_millis(rng.u64(..10)));
                    append(&sandbox, "app.log", end);
                }
            }
        }
        let _follower = follower.unwrap_or_else(|| follow(&sandbox, arguments));
        append(&sandbox, "app.log", "last\n");
        lines.push("last".into());
        lines.sort();
        let found = bodies_after(&sandbox, "last");
        assert!(
            found == lines && rotated > 5,
            "seed {seed}: {} of {} lines",
            found.len(),
            lines.len()
        );
    }
}

#[test]
fn a_truncated_or_replaced_file_is_read_from_its_start() {
    let sandbox = Sandbox::new();
    append(&sandbox, "app.log.1", "rotated before the first run\n");
    append(&sandbox, "app.log", "one\n");
    let follower = follow(&sandbox, "app.log");
    bodies_after(&sandbox, "one");
    sandbox.write("app.log", "two, which is longer\n");
    bodies_after(&sandbox, "two");
    // Its writer goes on where it was.
    sandbox.write("app.log", "\0".repeat(21) + "three\n");
    bodies_after(&sandbox, "three");
    drop(follower);
    fs::remove_file(sandbox.path("app.log")).unwrap();
    let _follower = follow(&sandbox, "app.log");
    append(&sandbox, "app.log", "one\nfour\n");
    assert_eq!(
        bodies_after(&sandbox, "four"),
        ["four", "one", "one", "three", "two, which is longer"]
    );
}

#[test]
fn a_file_that_has_moved_is_read_to_its_end() {
    let sandbox = Sandbox::new();
    append(&sandbox, "app.log", "one\n");
    let follower = follow(&sandbox, "app.log");
    bodies_after(&sandbox, "one");
    drop(follower);
    fs::rename(sandbox.path("app.log"), sandbox.path("any name")).unwrap();
    append(&sandbox, "any name", "two\n");
    append(&sandbox, "app.log", "three\n");
    let _follower = follow(&sandbox, "app.log");
    bodies_after(&sandbox, "three");
    sandbox.write("archive/.keep", "");
    fs::rename(sandbox.path("app.log"), sandbox.path("archive/a")).unwrap();
    append(&sandbox, "app.log", "four\n");
    bodies_after(&sandbox, "four");
    append(&sandbox, "archive/a", "five\nsix, without an end");
    assert_eq!(
        bodies_after(&sandbox, "six"),
        ["five", "four", "one", "six, without an end", "three", "two"]
    );
}

#[test]
fn a_log_may_mix_json_with_any_bytes_and_sigterm_is_a_clean_stop() {
    let sandbox = Sandbox::new();
    append(
        &sandbox,
        "a.log",
        b"\xef\xbb\xbf{\"body\":\"json\",\"n\":1}\r\n\n{plain \xff\n",
    );
    append(&sandbox, "b.log", "other\nunfinished");
    let mut follower = follow(&sandbox, "a.log b.log");
    assert_eq!(
        bodies_after(&sandbox, "other"),
        ["json", "other", "{plain \u{fffd}"]
    );
    follower.terminate();
    assert_eq!(follower.status(), Some(0));

    append(&sandbox, "b.log", " line\n");
    let _follower = follow(&sandbox, "b.log --retain-age 3s");
    assert!(bodies_after(&sandbox, "line").contains(&"unfinished line".into()));
    eventually(|| sandbox.count("index", "*") == 0);
}

#[test]
fn a_bad_line_stops_it_there_until_it_may_be_skipped() {
    let sandbox = Sandbox::new();
    append(
        &sandbox,
        "app.jsonl",
        "{\"body\":\"one\"}\n{broken\n{\"body\":\"two\"}\n",
    );
    for _again in 0..2 {
        sandbox.fails(
            "add index --follow app.jsonl",
            1,
            &["app.jsonl, line 2", "--skip-bad"],
        );
    }
    let follower = follow(&sandbox, "app.jsonl --skip-bad");
    assert_eq!(bodies_after(&sandbox, "two"), ["one", "two"]);
    drop(follower);
    for (arguments, words) in [
        ("-", "plain file"),
        (".", "plain file"),
        ("a.csv", "--format lines"),
        ("a.log a.log.1", "one log"),
        ("no/folder", "No such file"),
    ] {
        sandbox.fails(&format!("add index --follow {arguments}"), 1, &[words]);
    }
    sandbox.fails("add index app.jsonl --retain-age 1d", 2, &["--follow"]);
}

#[test]
fn the_first_line_settles_for_good_whether_lines_have_keys() {
    let (sandbox, with_id) = (Sandbox::new(), |body| {
        format!("{{\"id\":1,\"body\":\"{body}\"}}\n")
    });
    append(&sandbox, "app.log", "plain\n");
    for body in ["login", "logout"] {
        append(&sandbox, "app.log", with_id(body));
        let _follower = follow(&sandbox, "app.log");
        bodies_after(&sandbox, body);
    }
    assert_eq!(
        bodies_after(&sandbox, "plain"),
        ["login", "logout", "plain"]
    );

    sandbox.write("keyed.log", with_id("old") + &with_id("new") + "plain\n");
    sandbox.fails("add keyed --follow keyed.log", 1, &["replaced", "line 3"]);
    sandbox.fails("add keyed --follow keyed.log", 1, &["line 3", "--no-key"]);
    assert_eq!(sandbox.keys("search keyed *"), "1");
}
