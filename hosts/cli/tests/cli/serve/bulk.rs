//! Elasticsearch's protocol. hosts/server/tests has real clients.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};

use super::{Client, Server, gzip};
use crate::sandbox::Sandbox;

/// Each item's status, and its result or the type of its error.
fn bulk(client: Client, path: &str, lines: impl AsRef<[u8]>) -> Vec<String> {
    let answer = client.send(&format!("POST {path}"), lines).json(200);
    let items = answer["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item.as_object().unwrap().values().next().unwrap());
    assert_eq!(
        answer["errors"],
        items.clone().any(|item| item.get("error").is_some())
    );
    let word = |item: &Json| {
        item["result"]
            .as_str()
            .or(item["error"]["type"].as_str())
            .unwrap()
            .to_owned()
    };
    items
        .map(|item| format!("{} {}", item["status"], word(item)))
        .collect()
}

#[test]
fn each_item_has_its_own_result() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    let too_wide = Json::from_iter((0..10_001).map(|field| (format!("f{field}"), 1)));
    let steps = [
        (
            r#"{"index":{"_id":"1","_type":"old","routing":"r"}}"#,
            r#"{"a":{"b":1,"c":[2,3]},"d":{"e":4},"f":5,"id":"x"}"#,
            "201 created",
        ),
        (
            r#"{"create":{"_id":"1"}}"#,
            "{}",
            "409 version_conflict_engine_exception",
        ),
        (
            r#"{"update":{"_id":1}}"#,
            r#"{"doc":{"a":{"c":9},"d":"flat","f":{"g":6}}}"#,
            "200 updated",
        ),
        (
            r#"{"update":{"_id":"1"}}"#,
            r#"{"doc":{"a":{"b":1}}}"#,
            "200 noop",
        ),
        (
            r#"{"update":{"_id":"1"}}"#,
            r#"{"script":"x"}"#,
            "400 document_parsing_exception",
        ),
        (
            r#"{"update":{"_id":"2"}}"#,
            r#"{"doc":{}}"#,
            "404 document_missing_exception",
        ),
        (
            r#"{"update":{"_id":"2"}}"#,
            r#"{"doc":{"n":1},"upsert":{"n":0}}"#,
            "201 created",
        ),
        (
            r#"{"update":{"_id":"3"}}"#,
            r#"{"doc":{"n":3},"doc_as_upsert":true}"#,
            "201 created",
        ),
        (
            r#"{"index":{"_id":"4"}}"#,
            &too_wide.to_string(),
            "400 illegal_argument_exception",
        ),
        (
            r#"{"index":{"_id":"4"}}"#,
            "{broken",
            "400 document_parsing_exception",
        ),
        (
            r#"{"index":{"_id":"3","if_seq_no":1}}"#,
            "{}",
            "400 illegal_argument_exception",
        ),
        (
            r#"{"index":{"_index":"../out"}}"#,
            "{}",
            "400 invalid_index_name_exception",
        ),
        (r#"{"create":{"_index":"metrics"}}"#, "{}", "201 created"),
        (r#"{"delete":{"_id":"3"}}"#, "", "200 deleted"),
        (r#"{"delete":{"_id":"3"}}"#, "", "404 not_found"),
        (
            r#"{"delete":{"_index":"none","_id":"3"}}"#,
            "",
            "404 index_not_found_exception",
        ),
    ];
    let lines: String = steps
        .iter()
        .map(|(action, source, _)| format!("{action}\r\n{source}\n"))
        .collect();
    assert_eq!(
        bulk(*server, "/logs/_bulk?refresh=true", gzip(lines)),
        steps.map(|step| step.2)
    );
    assert_eq!(
        server.get("/logs/_doc/1")["_source"],
        json!({ "a.b": 1, "id": "x", "a.c": 9, "d": "flat", "f.g": 6 })
    );
    assert_eq!(server.get("/indexes/logs/documents/1")["_id"], "1");
    assert_eq!(
        [
            server.count("logs", "*"),
            server.count("logs", "n:0"),
            server.count("metrics", "*")
        ],
        [2, 1, 1]
    );
    assert_eq!(
        bulk(*server, "/metrics/_bulk", "{\"index\":{}}\n{}"),
        ["201 created"]
    );
}

#[test]
fn a_malformed_action_refuses_the_whole_request() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    for (lines, words) in [
        ("{\"upsert\":{}}\n{}", "upsert"),
        ("{\"index\":{}}\n{}", "_index"),
        ("{\"delete\":{\"_index\":\"a\"}}", "_id"),
        ("{\"index\":{\"_index\":\"a\"}}\n", "no document"),
        ("text", "line 3"),
    ] {
        server
            .send(
                "POST /_bulk",
                format!("{{\"index\":{{\"_index\":\"a\"}}}}\n{{}}\n{lines}"),
            )
            .refuses(400, words);
    }
    server.send("POST /_bulk", "\n").refuses(400, "no action");
    server
        .send("POST /a/_bulk?pipeline=geo", "{\"index\":{}}\n{}\n")
        .refuses(400, "pipelines");
    server.send("POST /a/_search", "{}").refuses(400, "_search");
    assert_eq!(server.get("/indexes")["indexes"], json!([]));
}

#[test]
fn logs_get_ids_and_times_and_no_odd_line_is_lost() {
    let sandbox = Sandbox::new();
    for _restart in 0..2 {
        let server = Server::start(&sandbox, "root");
        let lines = [
            &b"{\"at\":\"2024-02-29T13:00:00+01:00\",\"message\":\"caf\xe9 open\"}"[..],
            b"{\"at\":\"never\",\"message\":17}",
        ];
        bulk(
            *server,
            "/logs/_bulk",
            lines
                .map(|line| [b"{\"index\":{}}\n", line, b"\n"].concat())
                .concat(),
        );
        let answer = server
            .send("POST /logs/events", "{\"message\":\"alone\"}")
            .json(201);
        assert!(answer.get("status").is_none());
        assert_eq!(
            server.get(&format!("/logs/_doc/{}", answer["_id"].as_str().unwrap()))["found"],
            true
        );
    }
    let counts = ["*", "at:2024-02-29T12:00Z", "open", "never"]
        .map(|query| sandbox.count("root/logs", query));
    assert_eq!(counts, [6, 2, 2, 2]);
}

#[test]
fn a_client_is_greeted_in_json_and_a_browser_with_the_page() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    let reply = server.send("GET /\nAccept: */*", "");
    assert!(
        reply.json(200)["version"]["number"].is_string()
            && reply.head.contains("x-elastic-product: elasticsearch")
    );
    assert!(
        server
            .send("GET /\nAccept: text/html,*/*", "")
            .body
            .starts_with("<!doctype html>")
    );
}

/// Creates of one key have one winner, and updates of one document lose no field.
#[test]
fn requests_that_race_for_a_key_take_turns() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    let (client, mut tally) = (*server, BTreeMap::<String, u32>::new());
    let race = move |racer: u32| {
        let lines = |round| {
            format!(
                "{{\"create\":{{\"_id\":\"r{round}\"}}}}\n{{}}\n{{\"update\":{{\"_id\":\"all\"}}}}\n{{\"doc\":{{\"f{racer}_{round}\":1}},\"doc_as_upsert\":true}}\n"
            )
        };
        Vec::from_iter((0..20).flat_map(|round| bulk(client, "/a/_bulk", lines(round))))
    };
    let racers = Vec::from_iter((0..8).map(|racer| std::thread::spawn(move || race(racer))));
    racers
        .into_iter()
        .flat_map(|racer| racer.join().unwrap())
        .for_each(|result| *tally.entry(result).or_default() += 1);
    assert_eq!(Vec::from_iter(tally.into_values()), [159, 21, 140]);
    assert_eq!(
        server.get("/a/_doc/all")["_source"]
            .as_object()
            .unwrap()
            .len(),
        160
    );
}

#[test]
fn odd_values_do_not_change_later_ones() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    let index = |id: &str, text: &str| {
        format!("{{\"index\":{{\"_id\":\"{id}\"}}}}\n{{\"m\":\"{text}\"}}\n")
    };
    bulk(
        *server,
        "/a/_bulk",
        index("a", "hello") + &index("b", "2024-01-01T00:00:00Z"),
    );
    let lines = index("c", "4155550123")
        + "{\"index\":{}}\n\n"
        + &index("d", r"\udce9 \\udce9 \ud83d\ude00");
    assert_eq!(
        bulk(*server, "/a/_bulk", lines),
        [
            "201 created",
            "400 document_parsing_exception",
            "201 created"
        ]
    );
    let texts = ["c", "d"].map(|id| server.get(&format!("/a/_doc/{id}"))["_source"]["m"].take());
    assert_eq!(texts, ["4155550123", "\u{fffd} \\udce9 😀"]);
}

#[test]
fn small_updates_of_a_large_document_are_written_a_few_at_a_time() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    server.add(
        "a",
        format!("{{\"id\":1,\"body\":\"{}\"}}", " ".repeat(3 << 20)),
    );
    let lines = String::from_iter(
        (0..14).map(|n| format!("{{\"update\":{{\"_id\":1}}}}\n{{\"doc\":{{\"f{n}\":1}}}}\n")),
    );
    assert_eq!(bulk(*server, "/a/_bulk", lines), ["200 updated"; 14]);
    assert!(server.get("/indexes/a")["batches"] == 5 && server.count("a", "f0:1+f13:1") == 1);
}
