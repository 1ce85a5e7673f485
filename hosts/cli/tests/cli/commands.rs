//! The spellings, output and exit statuses that scripts rely on.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use crate::sandbox::Sandbox;

const ROCKS: &str = r#"{"id":1,"title":"Granite","body":"granite cools slowly","year":1990}
{"id":2,"title":"Basalt","body":"basalt cools fast and is no granite at all","year":2010}
{"id":3,"title":"Tillite","body":"glacial till turned to stone","year":2000}
"#;

fn with_rocks(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("rocks.jsonl", ROCKS);
    assert_eq!(sandbox.ok(&format!("add index rocks.jsonl {flags}")), "");
    sandbox
}

#[test]
fn search_takes_its_flags() {
    let sandbox = with_rocks("");
    for (arguments, keys) in [
        ("granite", "1 2"),
        ("granite -k 1", "1"),
        ("granite --offset 1", "2"),
        ("marble", ""),
        ("-- -granite", "3"),
        ("basalt·glacial·( --any", "2 3"),
        (
            "title:gran*·OR·NEAR(till·stone) --syntax fts5 --sort year",
            "1 3",
        ),
        ("cools --filter year:>2000", "2"),
        ("* --sort year:desc", "2 3 1"),
        ("granite·OR·basalt --weight title=0 --b 0", "2 1"),
    ] {
        assert_eq!(
            sandbox.keys(&format!("search index {arguments}")),
            keys,
            "{arguments}"
        );
    }
    // With k1 = 0 a score is the idf, ln(1 + 2.5 / 1.5).
    assert_eq!(
        sandbox.ok("search index till --k1 0"),
        "3\t0.9808\tglacial till turned to stone\n"
    );
    assert_eq!(
        sandbox.ok("search index till --filter stone --timeout 9s --explain"),
        sandbox.ok("search index till --explain")
    );
    assert!(
        sandbox
            .ok("search index till --explain")
            .contains("from \"till\", with frequency 1")
    );
}

#[test]
fn json_has_a_line_for_each_query_however_often_they_run() {
    let sandbox = with_rocks("");
    sandbox.write("queries", "granite\n\nstone\n");
    let counts = sandbox.json("search index --queries queries --repeat 3 --json --count");
    assert_eq!(
        counts
            .iter()
            .map(|line| line["count"].as_u64().unwrap())
            .collect::<Vec<_>>(),
        [2, 0, 1]
    );
    assert!(
        counts
            .iter()
            .all(|line| line["micros"].as_f64().unwrap() > 0.0)
    );
    let hits = &sandbox.json("search index --queries queries --json --k1 0")[2]["hits"];
    assert_eq!(*hits, json!([{ "key": 3, "score": 0.980_829_24 }]));
    let hit = &sandbox.json("search index turned --json --documents")[0]["hits"][0];
    assert_eq!(
        hit["snippet"]["html"],
        "glacial till <mark>turned</mark> to stone"
    );
    assert_eq!(hit["document"]["year"], 2000);
}

#[test]
fn add_takes_its_flags() {
    let sandbox = with_rocks("--no-store --analyzer english --memory 16MiB --key title");
    assert_eq!(
        sandbox.ok("search index cooling·slowly --k1 0"),
        "Granite\t1.4508\n"
    );
    sandbox.fails("export index", 1, &["--no-store"]);
    sandbox.fails(
        "add index rocks.jsonl --key title --analyzer french",
        1,
        &["english", "french"],
    );
    assert_eq!(
        sandbox.ok("add other rocks.jsonl --batch 2 --ack"),
        "2\n3\n"
    );
}

#[test]
fn records_without_keys_are_numbered_on_from_the_last() {
    let sandbox = with_rocks("");
    sandbox.write("more.jsonl", "{\"body\":\"chalk\"}\n{\"body\":\"chalk\"}\n");
    sandbox.ok("add index more.jsonl more.jsonl");
    assert_eq!(sandbox.keys("search index chalk"), "4 5 6 7");
}

#[test]
fn a_batch_from_a_pipe_is_acknowledged_and_searchable_while_the_pipe_stays_open() {
    let sandbox = Sandbox::new();
    for (index, flags) in [("counted", "--batch 3"), ("timed", "")] {
        let mut command = sandbox.command(&format!("add {index} - --ack {flags}"));
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(ROCKS.as_bytes())
            .unwrap();
        assert!(
            BufReader::new(child.stdout.as_mut().unwrap())
                .lines()
                .any(|line| line.unwrap() == "3")
        );
        assert_eq!(sandbox.count(index, "granite"), 2);
        sandbox.fails(&format!("delete {index} 1"), 1, &["locked"]);
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn delete_compact_stats_backup_and_export() {
    let sandbox = with_rocks("");
    sandbox.ok("add index rocks.jsonl --batch 1");
    sandbox.ok("delete index 2 -7 nonsense");
    sandbox.ok("backup index copy");
    sandbox.fails("backup index copy", 1, &["holds an index already"]);
    sandbox.ok("compact index");
    let stats = &sandbox.json("stats index --json")[0];
    let files = fs::read_dir(sandbox.path("index")).unwrap();
    let bytes: u64 = files
        .map(|file| file.unwrap().metadata().unwrap().len())
        .sum();
    assert_eq!(
        [&stats["documents"], &stats["segments"], &stats["bytes"]],
        [2, 1, bytes]
    );
    let reserve = fs::metadata(sandbox.path("index/reserve")).unwrap().len();
    assert!(bytes - reserve < 2000);
    assert!(sandbox.ok("stats index").contains("year (integer)"));
    let kept: String = ROCKS.split_inclusive('\n').step_by(2).collect();
    assert_eq!(
        [sandbox.ok("export index"), sandbox.ok("export copy")],
        [&*kept; 2]
    );
}

#[test]
fn verify_names_the_damage_and_repair_keeps_the_file() {
    let sandbox = with_rocks("");
    assert_eq!(sandbox.ok("verify index"), "ok: 3 documents, 1 segment\n");
    let files = fs::read_dir(sandbox.path("index"))
        .unwrap()
        .map(|file| file.unwrap().path());
    let segment = files
        .into_iter()
        .find(|path| path.extension().is_some_and(|end| end == "segment"))
        .unwrap();
    let mut bytes = fs::read(&segment).unwrap();
    bytes[10] ^= 1;
    fs::write(&segment, &bytes).unwrap();
    for command in ["verify index", "search index granite", "backup index copy"] {
        sandbox.fails(
            command,
            1,
            &[
                segment.file_name().unwrap().to_str().unwrap(),
                "damaged at byte 0",
            ],
        );
    }
    assert!(sandbox.ok("repair index").contains("3 documents are lost"));
    assert_eq!(
        fs::read(segment.with_extension("segment.damaged-1")).unwrap(),
        bytes
    );
    sandbox.ok("verify index");
}

#[test]
fn wrong_usage_exits_with_2_and_a_failure_with_1() {
    let sandbox = with_rocks("");
    sandbox.fails("search index", 2, &["QUERY"]);
    sandbox.fails("search index granite --b 2", 2, &["from 0 to 1"]);
    sandbox.fails("add index rocks.jsonl --memory 1MiB", 2, &["16MiB"]);
    sandbox.fails("add index rocks.jsonl --batch 0", 2, &["--batch"]);
    sandbox.fails("add index rocks.jsonl --analyzer klingon", 2, &["english"]);
    sandbox.fails(
        "search index a·AND --syntax fts5",
        1,
        &["byte 5", "a AND<HERE>"],
    );
    sandbox.fails("search index granite --sort colour", 1, &["colour", "year"]);
    sandbox.fails("search index granite --timeout 0", 1, &["deadline"]);
    sandbox.fails("add fresh missing.jsonl", 1, &["missing.jsonl"]);
    for command in [
        "search fresh x",
        "delete fresh 1",
        "compact fresh",
        "stats fresh",
        "repair fresh",
    ] {
        sandbox.fails(command, 1, &["not a Tillite index"]);
    }
    assert!(!sandbox.path("fresh").exists());
}

#[test]
fn a_bad_record_names_its_line_and_takes_only_its_own_batch_down() {
    let sandbox = Sandbox::new();
    for (number, (bad, cause)) in [
        (&b"{\"id\":4,\"body\":"[..], "invalid JSON"),
        (b"[4]", "not a JSON object"),
        (b"{\"id\":4.5}", "key field"),
        (b"{\"id\":\"four\"}", "integer keys"),
        (b"{\"body\":\"no key\"}", "no key field"),
        (b"{\"id\":4,\"body\":\"\xd0\x96\xd0\x96 \xff\"}", "UTF-8"),
    ]
    .into_iter()
    .enumerate()
    {
        sandbox.write(
            "bad.jsonl",
            [ROCKS.as_bytes(), bad, b"\n{\"id\":5}\n"].concat(),
        );
        sandbox.fails(
            &format!("add {number} bad.jsonl --batch 2"),
            1,
            &["bad.jsonl, line 4", cause],
        );
        assert_eq!(sandbox.keys(&format!("search {number} *")), "1 2");
        let outcome = sandbox.run(&format!("add {number} bad.jsonl --skip-bad"));
        assert!(
            outcome.status == Some(0) && outcome.err.contains("line 4"),
            "{}",
            outcome.err
        );
        assert_eq!(sandbox.keys(&format!("search {number} *")), "1 2 3 5");
    }
}

#[test]
fn stored_text_sends_no_control_codes() {
    let (sandbox, nasty) = (Sandbox::new(), "\x1b]0;title\x07\u{9b}2J\u{202e}\r\n");
    let record = json!({ "id": nasty, nasty: format!("granite {nasty} stone") });
    sandbox.write(
        "nasty.jsonl",
        format!("{record}\n{}", json!({ "id": [nasty] })),
    );
    for command in [
        "add index nasty.jsonl --ack --skip-bad",
        "search index granite --explain",
        "search index granite --json --documents",
        "search index granite --sort nothing",
        "stats index",
        "stats index --json",
        "export index",
    ] {
        let outcome = sandbox.run(command);
        let printed = outcome.out + &outcome.err;
        let is_code = |c: char| c.is_control() && !"\n\t".contains(c) || c == '\u{202e}';
        assert!(
            printed.contains("title") && !printed.contains(is_code),
            "{command}: {printed:?}"
        );
    }
    assert_eq!(sandbox.json("export index"), [record]);
}

#[test]
fn every_order_with_every_codec_gives_the_same_keys_and_scores() {
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(1));
    let record = |key: u32| {
        let words: String = (0..9)
            .map(|_| format!("w{} ", rng.u32(..400) >> rng.u32(..5)))
            .collect();
        format!(
            "{{\"id\":{},\"body\":\"{words} t{}\"}}\n",
            key * 7 % 3001,
            key % 9
        )
    };
    sandbox.write("a.jsonl", (0..3000).map(record).collect::<String>());
    sandbox.write(
        "queries",
        "w30\nw1 t2\nt3 OR w40 OR w399\n\"w0 w1\"\nt4 -w2\nw3*\n",
    );
    sandbox.ok("add index a.jsonl");
    let search = || sandbox.ok("search index --queries queries -k 50");
    let expected = search();
    for order in ["none", "key", "bp", "ibda", "ibda --queries queries"] {
        for codec in ["auto", "elias-fano", "h-vbyte", "s18", "h-pfd"] {
            sandbox.ok(&format!("compact index --reorder {order} --codec {codec}"));
            assert!(search() == expected, "{order}, {codec}");
            assert!(
                codec == "auto"
                    || sandbox.json("stats index --json")[0]["codecs"][codec]["lists"].as_u64()
                        > Some(300)
            );
        }
    }
}

#[test]
fn what_is_probably_not_meant_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.jsonl",
        "{\"sku\":1,\"id\":9,\"n\":-3,\"day\":\"2024\"}\n{\"sku\":2,\"id\":9,\"n\":7}\n",
    );
    sandbox.ok("add index a.jsonl --key sku");
    assert_eq!(
        [
            sandbox.keys("search index n:(12·OR·-3)"),
            sandbox.keys("search index -- -2024")
        ],
        ["1", "2"]
    );
    assert_eq!(sandbox.count("index", "day:<2024"), 0);
    for (command, words) in [
        (
            "add other a.jsonl",
            "1 record had the key of an earlier one",
        ),
        ("add other a.jsonl --keyword dya,day", "\"dya\" a type"),
        ("export index", "--key _id"),
        ("search index day:<2024", "--timestamp"),
        (
            "search index * --filter dya:2024",
            "no field called \"dya\"",
        ),
    ] {
        assert!(sandbox.run(command).err.contains(words), "{command}");
    }
    sandbox.fails(
        "add none a.jsonl --text n --keyword N",
        2,
        &["both --text and --keyword"],
    );
    assert!(!sandbox.path("none").exists());
}
