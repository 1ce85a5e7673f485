//! The server's own routes.

use serde_json::json;

use super::{Server, gzip, records};
use crate::sandbox::Sandbox;

const ROCKS: &str = r#"{"id":1,"title":"Tillite","body":"Glacial <b>till</b>, turned to stone","year":1906}
{"id":2,"title":"Glacial flour","body":"Stone that ice has ground","year":1850}
{"id":3,"title":"Granite","body":"Stone, stone and stone","year":1596,"tags":["hard","old"]}
"#;

#[test]
fn a_search_answers_as_the_command_does() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    assert_eq!(server.add("rocks", ROCKS)["documents"], 3);
    for (parameters, arguments) in [
        ("q=stone", "stone"),
        (
            "q=glacial+stone&k=1&offset=1&explain",
            "glacial·stone -k 1 --offset 1 --explain",
        ),
        (
            "q=ice+granite&any=true&k1=2&b=0.1",
            "ice·granite --any --k1 2 --b 0.1",
        ),
        (
            "q=glacial&weight=title%3D9&documents=true",
            "glacial --weight title=9 --documents",
        ),
        (
            "q=*&filter=year:%3E1600&filter=stone&sort=year:asc",
            "* --filter year:>1600 --filter stone --sort year",
        ),
        (
            "q=stone&k=1&total&facet=year&facet_size=1&histogram=year:100&summary=year&fields=title,year",
            "stone -k 1 --total --facet year --facet-size 1 --histogram year:100 --summary year --fields title,year",
        ),
        (
            "q=stone&field_lengths&require=stone%5E2&optional=ice&optional=till&min_match=1&key=2&key=3",
            "stone --field-lengths --require stone^2 --optional ice --optional till --min-match 1 --key 2 --key 3",
        ),
        (
            "q=NEAR(ice+stone)&syntax=fts5&count=true",
            "NEAR(ice·stone) --syntax fts5 --count",
        ),
    ] {
        let mut answers = [
            server.get(&format!("/indexes/rocks/search?{parameters}")),
            sandbox
                .json(&format!("search root/rocks --json {arguments}"))
                .remove(0),
        ];
        answers
            .iter_mut()
            .for_each(|answer| assert!(answer["micros"].take().is_number()));
        assert!(
            answers[0] == answers[1] && answers[0]["hits"] != json!([]),
            "{answers:?}"
        );
    }
    let hit = &server.get("/indexes/rocks/search?q=till&documents=true")["hits"][0];
    assert_eq!(
        hit["snippet"]["html"],
        "Glacial &lt;b&gt;<mark>till</mark>&lt;/b&gt;, turned to stone"
    );
    for (parameters, words) in [
        ("k=1", "give a query"),
        ("q=a&limit=3", "\"limit\""),
        ("q=a&k=-1", "whole number"),
        ("q=a&k=9000&offset=2000", "10000"),
        ("q=a&sort=body", "cannot sort"),
        ("q=a+AND&syntax=fts5", "syntax error"),
    ] {
        server
            .send(&format!("GET /indexes/rocks/search?{parameters}"), "")
            .refuses(400, words);
    }
    server
        .send("GET /indexes/rocks/search?q=stone&timeout=0", "")
        .refuses(504, "deadline");
    server
        .send("GET /indexes/pebbles/search?q=a", "")
        .refuses(404, "pebbles");
}

#[test]
fn one_document_is_got_and_deleted_by_its_key() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    server.add("rocks", ROCKS);
    assert_eq!(
        server.get("/indexes/rocks/documents/3").to_string(),
        ROCKS.lines().last().unwrap()
    );
    assert_eq!(
        server.add("rocks", "{}\n{\"id\":\"9\"}\n{}")["new_keys"],
        json!([10, 11])
    );
    for is_deleted in [true, false] {
        assert_eq!(
            server
                .send("DELETE /indexes/rocks/documents/3", "")
                .json(200)["deleted"],
            is_deleted
        );
    }
    for key in ["3", "three", "01"] {
        server
            .send(&format!("GET /indexes/rocks/documents/{key}"), "")
            .refuses(404, key);
    }
    server.add("paths", "{\"id\":\"a/b é?\",\"n\":1}\n{\"id\":7}");
    assert_eq!(
        server.get("/indexes/paths/documents/a%2Fb%20%C3%A9%3F"),
        json!({ "id": "a/b é?", "n": 1 })
    );
    assert_eq!(
        server.get("/indexes/paths/documents/7"),
        json!({ "id": "7" })
    );
}

#[test]
fn a_batch_with_one_bad_line_leaves_nothing() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    server
        .send("POST /indexes/rocks/documents", "{}\n{")
        .refuses(400, "line 2: invalid JSON");
    assert_eq!(server.get("/indexes")["indexes"], json!([]));
    server.add("rocks", ROCKS);
    for (line, words) in [
        (&b"[1]"[..], "not a JSON object"),
        (b"{\"id\":\"x\"}", "integer keys"),
        (b"{\"id\":[]}", "one value"),
        (b"{\"a\":\"\xe9\"}", "UTF-8"),
    ] {
        let reply = server.send(
            "POST /indexes/rocks/documents",
            [b"{\"id\":8}\n\n", line].concat(),
        );
        reply.refuses(400, "line 3");
        reply.refuses(400, words);
    }
    assert_eq!(server.count("rocks", "*"), 3);
}

#[test]
fn a_body_reads_alike_however_it_was_saved() {
    let sandbox = Sandbox::new();
    let (server, line) = (Server::start(&sandbox, "root"), r#"{"id":1,"body":"café"}"#);
    let utf16: Vec<u8> = format!("\u{feff}{line}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let latin = encoding_rs::WINDOWS_1252.encode(line).0.into();
    for (number, (headers, body)) in [
        ("Content-Encoding: gzip", gzip(line)),
        ("", gzip(line)),
        ("", format!("\u{feff}[\n{line}\n]").into()),
        ("", utf16),
        ("Content-Type: application/json; charset=ISO-8859-1", latin),
    ]
    .into_iter()
    .enumerate()
    {
        server
            .send(
                &format!("POST /indexes/i{number}/documents\n{headers}"),
                body,
            )
            .json(200);
        assert_eq!(
            server
                .get(&format!("/indexes/i{number}/documents/1"))
                .to_string(),
            line
        );
    }
    server
        .send("POST /indexes/a/documents\nContent-Encoding: gzip", line)
        .refuses(400, "unzip");
    server
        .send("POST /indexes/a/documents", &gzip(line)[..20])
        .refuses(400, "unzip");
    server
        .send("POST /indexes/a/documents\nContent-Encoding: br", line)
        .refuses(415, "br");
}

#[test]
fn an_index_keeps_its_schema_until_it_is_dropped() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    let schema = r#"{"analyzer":"english","key":"url","fields":{"level":"keyword","at":"timestamp","n":"integer","raw":"ignore"}}"#;
    server.send("PUT /indexes/logs", schema).json(201);
    server.send("PUT /indexes/logs", "").refuses(409, "already");
    for (schema, words) in [
        (r#"{"analyzer":"elvish"}"#, "elvish"),
        (r#"{"fields":{"a":"geo"}}"#, "geo"),
        (r#"{"shards":2}"#, "shards"),
        (r#"{"retention":{"age":"soon"}}"#, "give a time"),
    ] {
        server.send("PUT /indexes/bad", schema).refuses(400, words);
    }
    drop(server);
    sandbox.ok("backup root/logs root/copy");
    sandbox.write(
        "a.jsonl",
        r#"{"url":"v","level":"A b","raw":1,"_received":"2024-02-29T00:00:00Z"}"#,
    );
    sandbox.ok("add root/logs a.jsonl");
    assert_eq!(
        sandbox.keys("search root/logs level:A*·_received:<2025·-raw:1"),
        "v"
    );
    assert_eq!(sandbox.json("export root/logs")[0]["url"], "v");

    let server = Server::start(&sandbox, "root");
    let line = r#"{"url":"u","id":4,"body":"running","level":"Not Found","at":1709208000,"n":"12","raw":{"x":"secret"}}"#;
    server.add("copy", line);
    assert_eq!(
        server.count(
            "copy",
            "runs+level:%22Not+Found%22+at:2024-02-29+n:12+id:4+-secret"
        ),
        1
    );
    server
        .send("POST /indexes/copy/documents", r#"{"n":1.5}"#)
        .refuses(400, "the field \"n\"");
    let described = server.get("/indexes/copy");
    assert!(described["documents"] == 1 && described["settings"]["fields"]["level"] == "keyword");

    let names = || {
        Vec::from_iter(
            server.get("/indexes")["indexes"]
                .as_array()
                .unwrap()
                .iter()
                .map(|index| index["name"].clone()),
        )
    };
    assert_eq!(names(), ["copy", "logs"]);
    server.send("DELETE /indexes/copy", "").json(200);
    server.send("DELETE /indexes/copy", "").refuses(404, "copy");
    assert!(names() == ["logs"] && std::fs::read_dir(sandbox.path("root")).unwrap().count() == 1);
    server.add("copy", line);
    assert_eq!(server.count("copy", "secret"), 1);
}

#[test]
fn a_mistyped_request_writes_nothing() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    for route in [
        "POST /indexes/a/document",
        "POST /index/events/documents",
        "POST /a/search",
        "DELETE /a/documents/1",
    ] {
        server.send(route, "{}").refuses(404, "no route");
    }
    server
        .send("POST /indexes/a/documents?key=sku", "{}")
        .refuses(400, "no parameters");
    server
        .send("PUT /indexes/a/retention", "")
        .refuses(400, "give a retention");
    server
        .send("GET /indexes/a/documents/%ff", "")
        .refuses(400, "UTF-8");
    server
        .send("GET /indexes/a/search?q=a&any&syntax=fts5", "")
        .refuses(400, "no syntax");
    assert_eq!(server.get("/indexes")["indexes"], json!([]));
}

#[test]
fn metrics_count_what_has_happened() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root --memory 16MiB");
    (0..20).for_each(|batch| drop(server.add("a", records(batch * 200..batch * 200 + 200))));
    server.send("POST /indexes/a/documents", "nonsense \x1b[2J");
    let route = "route=\"/indexes/{name}/documents\"";
    assert_eq!(
        server.metric(&format!("requests_total{{{route},status=\"200\"}}")),
        20.0
    );
    assert_eq!(
        server.metric(&format!("request_seconds_count{{{route}}}")),
        21.0
    );
    assert_eq!(
        server.metric("errors_total{type=\"document_parsing_exception\"}"),
        1.0
    );
    let of_index = |name: &str| server.metric(&format!("{name}{{index=\"a\"}}"));
    assert_eq!(
        [of_index("documents"), of_index("documents_written_total")],
        [4000.0; 2]
    );
    assert!(
        [
            "segments",
            "flushes_total",
            "syncs_total",
            "shard_bytes",
            "log_bytes"
        ]
        .iter()
        .all(|name| of_index(name) > 0.0)
    );
    assert!(
        std::fs::read_to_string(sandbox.path("log"))
            .unwrap()
            .contains("documents: 400: line 1")
    );
}

#[test]
fn a_schema_gives_fields_their_options_and_a_query_deletes() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    let schema =
        json!({"field_options": {"title": {"analyzer": "trigram", "words_and_value": true}}});
    server
        .send("PUT /indexes/rocks", schema.to_string())
        .json(201);
    server.add("rocks", ROCKS);
    let search = "/indexes/rocks/search?q=it&sort=title&k=1";
    let first = server.get(search);
    let second = server.get(&format!(
        "{search}&after={}",
        first["next"].as_str().unwrap()
    ));
    assert_eq!(
        [&first["hits"][0]["key"], &second["hits"][0]["key"]],
        [3, 1]
    );

    let delete =
        |parameters| server.send(&format!("DELETE /indexes/rocks/documents{parameters}"), "");
    delete("").refuses(400, "give a query");
    delete("?q=*&filter=ice").refuses(400, "no other parameter");
    assert_eq!(delete("?q=year:%3C1900").json(200)["deleted"], 2);
    assert_eq!(server.count("rocks", "*"), 1);
}

#[test]
fn a_mistyped_route_creates_no_document() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    let reply = server.send("PUT /rocks/doc/1?op_type=create", "{}");
    reply.refuses(404, "in the place of _doc");
}
