//! Who may use the server, and how much of it.

use std::io::Write;

use serde_json::json;

use super::{Reply, Server, gzip, records};
use crate::sandbox::{Sandbox, eventually};

#[test]
fn an_address_that_others_can_reach_needs_a_token() {
    let sandbox = Sandbox::new();
    sandbox.fails("serve root --listen 0.0.0.0:0", 1, &["needs a token"]);
    sandbox.write("token", "\n");
    sandbox.fails(
        "serve root --listen 127.0.0.1:0 --token-file token",
        1,
        &["token must be"],
    );

    sandbox.write("token", "open-sesame\r\n");
    let server = Server::start(&sandbox, "root --token-file token");
    for request in [
        "GET /",
        "GET /metrics",
        "GET /indexes",
        "POST /_bulk",
        "POST /indexes/a/documents",
        "DELETE /a",
        "GET /no/such/route/here",
    ] {
        server.send(request, "{}").refuses(401, "needs its token");
        server
            .send(&format!("{request}\nAuthorization: Bearer open"), "{}")
            .refuses(401, "wrong");
    }
    for credentials in [
        "Bearer open-sesame",
        "ApiKey open-sesame",
        "Basic YW55Om9wZW4tc2VzYW1l",
    ] {
        assert_eq!(
            server
                .send(&format!("GET /indexes\nAuthorization: {credentials}"), "")
                .json(200)["indexes"],
            json!([])
        );
    }
    assert_eq!(server.get("/health")["status"], "ok");
    assert_eq!(server.send("GET /\nAccept: text/html", "").status, 200);
}

#[test]
fn a_page_from_elsewhere_is_refused() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root --allow-host logs.test");
    for headers in [
        "Host: rebound.test",
        "Host: localhost.rebound.test",
        "Host: rebound.test\nOrigin: http://rebound.test",
        "Origin: http://other.test",
        "Origin: null",
        "Origin: http://127.0.0.1:1",
        "Sec-Fetch-Site: cross-site",
    ] {
        assert_eq!(
            server
                .send(&format!("POST /indexes/a/documents\n{headers}"), "{}")
                .status,
            403,
            "{headers}"
        );
        assert_eq!(
            server.send(&format!("GET /indexes\n{headers}"), "").status,
            403,
            "{headers}"
        );
    }
    for headers in [
        "Host: LOCALHOST:1\nOrigin: http://localhost:1",
        "Host: [::1]:1",
        "Host: logs.test\nOrigin: https://logs.test",
    ] {
        assert_eq!(
            server
                .send(&format!("GET /indexes\n{headers}"), "")
                .json(200)["indexes"],
            json!([])
        );
    }
    assert_eq!(
        server
            .send("GET /\nAccept: text/html\nSec-Fetch-Site: cross-site", "")
            .status,
        200
    );
}

#[test]
fn no_name_leaves_the_root_or_harms_other_files() {
    let sandbox = Sandbox::new();
    sandbox.write("one.jsonl", "{}");
    sandbox.ok("add outside one.jsonl");
    sandbox.write("root/photos/cat.jpg", "cat");
    std::os::unix::fs::symlink("../outside", sandbox.path("root/link")).unwrap();
    let server = Server::start(&sandbox, "root");
    for name in [
        "..",
        "%2e%2e",
        "..%2Foutside",
        "%2Ftmp",
        "a%5Cb",
        "a%00",
        ".hidden",
        &"a".repeat(201),
    ] {
        for request in [
            "PUT /indexes/@",
            "DELETE /indexes/@",
            "POST /indexes/@/documents",
            "GET /indexes/@/search?q=a",
            "POST /@/_doc",
        ] {
            server
                .send(&request.replace('@', name), "{}")
                .refuses(400, "no name for an index");
        }
    }
    for name in ["photos", "link"] {
        server
            .send(&format!("DELETE /indexes/{name}"), "")
            .refuses(404, name);
        server
            .send(&format!("POST /indexes/{name}/documents"), "{}")
            .refuses(409, "not an index");
    }
    assert!(sandbox.count("outside", "*") == 1 && sandbox.path("root/photos/cat.jpg").exists());
    sandbox.fails("serve root --listen 127.0.0.1:0", 1, &["another server"]);
    sandbox.fails("serve outside --listen 127.0.0.1:0", 1, &["it is an index"]);
}

#[test]
fn a_body_has_a_limit_however_it_grows() {
    let sandbox = Sandbox::new();
    let (server, add) = (
        Server::start(&sandbox, "root --max-body 100KiB"),
        "POST /indexes/a/documents",
    );
    server
        .send(add, " ".repeat(8 << 20))
        .refuses(413, "100.0 KiB");
    server
        .send(add, gzip(" ".repeat(8 << 20)))
        .refuses(413, "100.0 KiB");
    server
        .send(add, gzip(gzip("{}\n".repeat(1 << 20))))
        .refuses(400, "line 1");
    server
        .send(
            add,
            format!("{{\"{}\":[{}1]}}", "n".repeat(1000), "1,".repeat(1000)),
        )
        .refuses(413, "flattened");
    server.add("a", "{}".to_owned() + &" ".repeat(102_398));
    assert_eq!(server.metric("pending_bytes"), 0.0);
}

#[test]
fn overload_gives_429_and_passes() {
    let sandbox = Sandbox::new();
    let is_told_to_retry =
        |reply: Reply| reply.status == 429 && reply.head.contains("retry-after: 1");
    let (server, add) = (
        Server::start(&sandbox, "root --max-body 1000 --max-connections 8"),
        "POST /indexes/a/documents",
    );
    let begin = |_| {
        let mut stream = server.begin(add, 1000).unwrap();
        stream.write_all(&[b' '; 998]).map(|()| stream).unwrap()
    };
    let unfinished = Vec::from_iter((0..4).map(begin));
    eventually(|| server.metric("pending_bytes") == 3992.0);
    assert!(is_told_to_retry(server.send(add, "{\"some\":\"text\"}")));

    let idle = Vec::from_iter((0..8).map(|_| server.connect().unwrap()));
    assert!(is_told_to_retry(server.send("GET /health", "")));
    drop(idle);
    for mut stream in unfinished {
        stream.write_all(b"{}").unwrap();
        Reply::read(stream).unwrap().json(200);
    }
    eventually(|| server.send("GET /health", "").status == 200);
    assert_eq!(server.count("a", "*"), 4);
}

#[test]
fn more_indexes_than_may_be_open_take_turns() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root --max-open-indexes 3");
    let client = *server;
    let write = move |writer: u64| {
        for key in writer * 20..writer * 20 + 20 {
            let request = format!("POST /indexes/i{}/documents", key % 10);
            eventually(|| {
                Some(client.send(&request, records(key..key + 1)))
                    .filter(|r| r.status != 429)
                    .map(|r| r.json(200))
                    .is_some()
            });
        }
    };
    Vec::from_iter((0..4).map(|writer| std::thread::spawn(move || write(writer))))
        .into_iter()
        .for_each(|writer| writer.join().unwrap());
    assert!((0..10).all(|index| server.count(&format!("i{index}"), "every") == 8));
    assert!(
        server
            .send("GET /metrics", "")
            .body
            .matches("\ntillite_segments{")
            .count()
            <= 3
    );
}
