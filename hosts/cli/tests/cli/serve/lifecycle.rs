//! Kills, signals, a full disk, other processes and retention.

use std::fs;
use std::io::Write;
use std::time::Duration;

use serde_json::json;

use super::{Client, Reply, Server, records};
use crate::sandbox::{Mounted, Running, Sandbox, eventually, scale};

const BATCH: u64 = 10;

/// Writes until the server is gone, by either protocol. Gives the end of the keys that were
/// acknowledged.
fn write_on(client: Client, first: u64, is_bulk: bool) -> u64 {
    let action = |(key, line): (u64, &str)| format!("{{\"index\":{{\"_id\":{key}}}}}\n{line}\n");
    let send = |&start: &u64| {
        let lines = records(start..start + BATCH);
        let reply = match is_bulk {
            true => client.try_send(
                "POST /a/_bulk",
                String::from_iter((start..).zip(lines.lines()).map(action)),
            ),
            false => client.try_send("POST /indexes/a/documents", lines),
        };
        reply
            .inspect(|reply| {
                assert!(
                    reply.status == 200 && !reply.body.contains("\"error\""),
                    "{reply:?}"
                )
            })
            .is_err()
    };
    (first..first + 50_000)
        .step_by(BATCH as usize)
        .find(send)
        .expect("the server is killed before that")
}

#[test]
fn kill_9_under_8_writers_loses_no_acknowledged_document() {
    for seed in 0..scale() {
        let (sandbox, mut rng, mut acknowledged) =
            (Sandbox::new(), fastrand::Rng::with_seed(seed), Vec::new());
        for round in 0..6_u64 {
            let server = Server::start(&sandbox, "root --memory 16MiB");
            let (client, first) = (*server, move |writer: u64| (round * 8 + writer) * 100_000);
            server.add("a", "{\"id\":-1}");
            let writers = Vec::from_iter((0..8).map(|writer| {
                std::thread::spawn(move || {
                    first(writer)..write_on(client, first(writer), writer % 2 == 0)
                })
            }));
            let wanted = rng.u32(100..1500).into();
            eventually(|| server.metric("documents_written_total{index=\"a\"}") > wanted);
            std::thread::sleep(Duration::from_micros(rng.u64(..20_000)));
            drop(server);
            acknowledged.extend(
                writers
                    .into_iter()
                    .flat_map(|writer| writer.join().unwrap()),
            );
        }
        sandbox.ok("verify root/a");
        sandbox.write(
            "queries",
            String::from_iter(acknowledged.iter().map(|key| format!("k{key}\n"))),
        );
        assert_eq!(
            sandbox.ok("search root/a --count --queries queries"),
            "1\n".repeat(acknowledged.len())
        );
        assert!(acknowledged.len() > 100 && sandbox.count("root/a", "every").is_multiple_of(BATCH));
    }
}

#[test]
fn requests_that_come_together_share_a_sync() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    server.add("a", "{}");
    let count = |name: &str| server.metric(&format!("{name}{{index=\"a\"}}"));
    eventually(|| {
        let mut streams =
            Vec::from_iter((0..32).map(|_| server.begin("POST /indexes/a/documents", 2).unwrap()));
        streams
            .iter_mut()
            .for_each(|stream| stream.write_all(b"{}").unwrap());
        streams
            .into_iter()
            .for_each(|stream| drop(Reply::read(stream).unwrap().json(200)));
        count("syncs_total") < count("documents")
    });
    assert_eq!(count("documents"), count("documents_written_total"));
}

#[test]
fn sigterm_lets_a_request_finish_and_closes_the_indexes() {
    let sandbox = Sandbox::new();
    let mut server = Server::start(&sandbox, "root");
    let mut stream = server.begin("POST /indexes/a/documents", 2).unwrap();
    stream.write_all(b"{").unwrap();
    eventually(|| server.metric("pending_bytes") == 1.0);
    server.process.terminate();
    eventually(|| server.connect().is_err());
    stream.write_all(b"}").unwrap();
    Reply::read(stream).unwrap().json(200);
    assert_eq!(
        (server.process.status(), sandbox.count("root/a", "*")),
        (Some(0), 1)
    );
}

#[test]
fn a_full_disk_gives_507_while_searches_go_on() {
    let sandbox = Sandbox::new();
    let Some(_disk) = Mounted::new(sandbox.path("disk")) else {
        return;
    };
    fs::write(sandbox.path("disk/ballast"), vec![1; 20 << 20]).unwrap();
    let server = Server::start(&sandbox, "disk/root --memory 16MiB");
    let add = |server: &Server, first| {
        server.send("POST /indexes/a/documents", records(first..first + 100))
    };
    let full = (0..100_000)
        .step_by(100)
        .find(|&first| add(&server, first).status != 200)
        .unwrap();
    // A flush that was under way may yet give room back.
    let refusal = |first| {
        eventually(|| fs::write(sandbox.path("disk/rest"), vec![1; 8 << 20]).is_err());
        Some((first, add(&server, first))).filter(|(_, reply)| reply.status != 200)
    };
    let (written, reply) = (full..100_000).step_by(100).find_map(refusal).unwrap();
    reply.refuses(507, "No space left");
    server
        .send(
            "POST /a/_bulk",
            format!(
                "{{\"index\":{{}}}}\n{{\"body\":\"{}\"}}\n",
                "x ".repeat(2 << 20)
            ),
        )
        .refuses(507, "No space left");
    assert_eq!(server.count("a", "every"), written);

    drop(server);
    let server = Server::start(&sandbox, "disk/root --memory 16MiB");
    assert_eq!(server.count("a", "every"), written);
    fs::remove_file(sandbox.path("disk/ballast")).unwrap();
    add(&server, written).json(200);
    assert_eq!(server.count("a", "every"), written + 100);
}

#[test]
fn an_index_that_another_process_writes_can_be_searched() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    sandbox.write("app.log", "{\"level\":\"Not Found\"}\n");
    let follower = Running(
        sandbox
            .command("add root/a --follow app.log --keyword level")
            .spawn()
            .unwrap(),
    );
    eventually(|| server.send("GET /indexes/a/documents/1", "").status == 200);
    server
        .send("POST /indexes/a/documents", "{}")
        .refuses(503, "another writer");
    server
        .send("DELETE /indexes/a", "")
        .refuses(409, "another process");
    server
        .send(
            "POST /_bulk",
            "{\"index\":{\"_index\":\"a\"}}\n{}\n{\"index\":{\"_index\":\"0\"}}\n{}",
        )
        .refuses(503, "another writer");
    server.send("GET /indexes/0", "").refuses(404, "no index");
    drop(follower);
    server.add("a", "{\"level\":\"Not Found\"}");
    assert_eq!(server.count("a", "level:Not*"), 2);
}

#[test]
fn a_folder_that_is_removed_takes_its_index_along() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    for _again in 0..2 {
        server.add("a", "{}");
        assert_eq!(sandbox.count("root/a", "*"), 1);
        fs::remove_dir_all(sandbox.path("root/a")).unwrap();
    }
    server
        .send("GET /indexes/a/search?q=*", "")
        .refuses(404, "no index");
}

#[test]
fn retention_goes_by_arrival_by_a_field_or_by_size() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root --retain-age 2s");
    server
        .send(
            "PUT /indexes/dated",
            r#"{"retention":{"age":"30d","field":"at"}}"#,
        )
        .json(201);
    server.add(
        "dated",
        "{\"at\":\"2001-01-01\"}\n{\"at\":\"2999-01-01\"}\n{}",
    );
    server
        .send("PUT /indexes/sized", r#"{"retention":{"age":null}}"#)
        .json(201);
    (0..10).for_each(|batch| drop(server.add("sized", records(batch * 1000..batch * 1000 + 1000))));
    server.add("brief", records(0..10));
    eventually(|| server.count("brief", "*") == 0);
    assert_eq!(
        [
            server.count("dated", "*"),
            server.count("dated", "at:2001"),
            server.count("sized", "*")
        ],
        [2, 0, 10_000]
    );

    assert_eq!(
        server
            .send("PUT /indexes/sized/retention", r#"{"size":"2MB"}"#)
            .json(200)["size"],
        json!(2_000_000)
    );
    eventually(|| server.get("/indexes/sized")["bytes"].as_u64().unwrap() <= 2_000_000);
    assert_eq!(
        [server.count("sized", "k0"), server.count("sized", "k9999")],
        [0, 1]
    );

    assert_eq!(server.get("/indexes/brief")["retention"]["age"], 2);
    assert_eq!(
        server
            .send("PUT /indexes/dated/retention", "null")
            .json(200)["age"],
        2
    );
    eventually(|| server.count("dated", "*") == 0);

    // An index that no client asks for is looked after too.
    server.add("brief", records(0..10));
    drop(server);
    let _server = Server::start(&sandbox, "root --retain-age 2s");
    eventually(|| sandbox.count("root/brief", "*") == 0);
}

#[test]
fn a_follower_goes_by_a_schema_but_keeps_to_its_numbers() {
    let sandbox = Sandbox::new();
    let schema =
        r#"{"key":"seq","fields":{"user.mail":"keyword"},"retention":{"age":"30d","field":"at"}}"#;
    Server::start(&sandbox, "root")
        .send("PUT /indexes/a", schema)
        .json(201);
    let mut log = fs::File::create(sandbox.path("app.log")).unwrap();
    writeln!(
        log,
        "{}\n{}",
        json!({ "seq": 7, "user": { "mail": "m" } }),
        json!({ "at": "2001-01-01" })
    )
    .unwrap();
    for (flags, keys) in [(" --no-key", "1 3"), ("", "1 3 4")] {
        writeln!(log, "{}", json!({ "seq": 1 })).unwrap();
        let command = format!("add root/a --follow app.log --ignore user{flags}");
        let _follower = Running(sandbox.command(&command).spawn().unwrap());
        eventually(|| sandbox.keys("search root/a *") == keys);
    }
    assert!(!sandbox.ok("export root/a").contains("mail"));
}
