//! The server on storage that fills up, fails or is changed under it.

use std::fs;

use serde_json::json;

use super::{Server, records};
use crate::sandbox::{Mounted, Sandbox, eventually, junk, shorten_segments};

fn is_healthy(server: &Server) -> bool {
    server.send("GET /health", "").status == 200
}

#[test]
fn health_reports_a_full_disk_and_recovers_without_a_write() {
    let sandbox = Sandbox::new();
    let Some(disk) = Mounted::new(sandbox.path("disk")) else {
        return;
    };
    let server = Server::start(&sandbox, "disk/root");
    server.add("a", records(0..10));
    server.add("b", records(0..10));
    disk.fill();
    eventually(|| !is_healthy(&server));
    server
        .send("POST /indexes/a/documents", records(10..2000))
        .refuses(507, "No space left");
    let health = server.send("GET /health", "").json(503);
    assert_eq!(
        health,
        json!({ "status": "writes_refused", "cause": "disk_full" })
    );
    disk.fill();
    assert_eq!(
        server.send("DELETE /indexes/a/documents/1", "").json(200)["deleted"],
        true
    );
    disk.fill();
    server.send("DELETE /indexes/b", "").json(200);
    disk.free();
    eventually(|| is_healthy(&server));
    assert_eq!(server.get("/health"), json!({ "status": "ok" }));
}

#[test]
fn health_reports_a_read_only_disk() {
    let sandbox = Sandbox::new();
    let Some(disk) = Mounted::new(sandbox.path("disk")) else {
        return;
    };
    Server::start(&sandbox, "disk/root").add("a", "{}");
    disk.remount("ro");
    let server = Server::start(&sandbox, "disk/root");
    server
        .send("POST /indexes/a/documents", "{}")
        .refuses(500, "Read-only");
    assert_eq!(
        server.send("GET /health", "").json(503)["cause"],
        "storage_error"
    );
    disk.remount("rw");
    eventually(|| is_healthy(&server));
}

#[test]
fn retention_frees_a_full_disk_after_a_restart() {
    for retention in ["--retain-age 1s", "--retain-size 1MB"] {
        let sandbox = Sandbox::new();
        let Some(disk) = Mounted::new(sandbox.path("disk")) else {
            return;
        };
        let server = Server::start(&sandbox, "disk/root --memory 16MiB");
        for first in (0..8000).step_by(1000) {
            server.add("a", records(first..first + 1000));
        }
        drop(server);
        disk.fill();
        let server = Server::start(&sandbox, &format!("disk/root --memory 16MiB {retention}"));
        eventually(|| server.count("a", "k0") == 0);
        eventually(|| {
            server
                .send("POST /indexes/a/documents", records(9000..9100))
                .status
                == 200
        });
        eventually(|| is_healthy(&server));
        drop(server);
        assert_eq!(sandbox.count("disk/root/a", "k0"), 0, "{retention}");
    }
}

#[test]
fn without_mmap_a_segment_that_is_cut_short_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("all.jsonl", records(0..1000));
    sandbox.ok("add root/a all.jsonl --no-mmap");
    let server = Server::start(&sandbox, "root --no-mmap");
    assert_eq!(server.count("a", "k1"), 1);
    shorten_segments(sandbox.path("root/a"));
    server
        .send("GET /indexes/a/search?q=k999&documents=true", "")
        .refuses(500, ".segment");
    assert!(is_healthy(&server));
}

#[test]
fn an_index_that_is_moved_into_place_is_served_whole() {
    let sandbox = Sandbox::new();
    sandbox.write("new.jsonl", records(0..50));
    sandbox.ok("add new new.jsonl");
    let server = Server::start(&sandbox, "root");
    server.add("a", records(100..103));
    fs::rename(sandbox.path("root/a"), sandbox.path("old")).unwrap();
    fs::rename(sandbox.path("new"), sandbox.path("root/a")).unwrap();
    server.add("a", records(50..51));
    assert_eq!(server.count("a", "every"), 51);
    assert_eq!(sandbox.count("old", "every"), 3);
}

#[test]
fn a_deleted_document_gives_its_fields_back() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, "root");
    let good = r#"{"id": 2, "body": "junk7:timeout"}"#;
    server.add("a", junk(9_999));
    server
        .send("POST /indexes/a/documents", good)
        .refuses(400, "fields");
    server.send("DELETE /indexes/a/documents/1", "").json(200);
    server.add("a", good);
    assert_eq!(server.count("a", "junk7:timeout"), 1);
    server.get("/indexes/a/search?q=timeout&sort=junk7");
}
