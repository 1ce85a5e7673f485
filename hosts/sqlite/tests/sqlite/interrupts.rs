//! Long work stops for a progress handler and for `sqlite3_interrupt`, although SQLite's own loop
//! is not running.

use std::cell::Cell;

use crate::support::{Db, fill};

const INTERRUPT: i32 = 9;
/// What Datasette uses. No statement below runs as many instructions of its own.
const INSTRUCTIONS: i32 = 1000;

/// Few rows with many words each, so that nearly all the work is ours.
fn wordy_rows(first: i64, last: i64) -> String {
    format!(
        "WITH RECURSIVE n(i) AS (SELECT {first} UNION ALL SELECT i + 1 FROM n WHERE i < {last})
         INSERT INTO t(rowid, body) SELECT i, replace(hex(zeroblob(30000)), '00', 'a b ') FROM n"
    )
}

/// Runs `sql` once with a handler that stops it, and once with a handler that calls
/// `sqlite3_interrupt`.
/// `prepare` runs before each.
fn require_stoppable(db: &Db, sql: &str, prepare: impl Fn()) {
    for uses_interrupt in [false, true] {
        prepare();
        let interrupter = db.0.get_interrupt_handle();
        let calls = Cell::new(0);
        // It objects only once, which must be enough.
        let _hook = db.on_progress(INSTRUCTIONS, || {
            calls.set(calls.get() + 1);
            if uses_interrupt && calls.get() == 2 {
                interrupter.interrupt();
            }
            !uses_interrupt && calls.get() == 2
        });
        assert_eq!(db.failure(sql).0, INTERRUPT, "{sql}");
    }
}

#[test]
fn a_progress_handler_stops_searches_of_cached_segments() {
    let db = Db::memory();
    db.run("CREATE VIRTUAL TABLE t USING tillite(body)")
        .run(&fill("t", 1, 10_000));
    let prefixes = Vec::from_iter((1..10).map(|digit| format!("n{digit}*"))).join(" OR ");
    let phrases = ["\"common odd\" OR \"common even\""; 100].join(" OR ");
    for sql in [
        format!("SELECT rowid FROM t('(n* OR {prefixes}) NOT common')"),
        format!("SELECT rowid FROM t('{phrases}') ORDER BY rank LIMIT 1"),
        format!("SELECT count(*) FROM t('({phrases}) NOT \"common odd\" NOT \"common even\"')"),
    ] {
        let answer = db.list(&sql);
        require_stoppable(&db, &sql, || {});
        assert_eq!(db.list(&sql), answer);
    }
}

#[test]
fn a_progress_handler_stops_a_prefix_search_of_the_log() {
    let db = Db::memory();
    db.run("CREATE VIRTUAL TABLE t USING tillite(body); BEGIN")
        .run(&fill("t", 1, 10_000));
    let prefixes = Vec::from_iter((1..100).map(|number| format!("n{number}*"))).join(" OR ");
    let sql = format!("SELECT rowid FROM t('({prefixes}) NOT common')");
    require_stoppable(&db, &sql, || drop(db.find("n1")));
}

#[test]
fn a_progress_handler_stops_log_replay_vocabulary_scans_and_checks() {
    let db = Db::memory();
    db.run("CREATE VIRTUAL TABLE t USING tillite(body); CREATE VIRTUAL TABLE v USING tillitevocab(t, row)");
    db.run("BEGIN").run(&wordy_rows(1, 12));
    require_stoppable(&db, "SELECT rowid FROM t('absent')", || {});
    require_stoppable(&db, "SELECT * FROM v", || drop(db.find("absent")));
    db.run("COMMIT");
    require_stoppable(&db, "SELECT * FROM v", || drop(db.list("SELECT * FROM v")));
    require_stoppable(&db, "INSERT INTO t(t) VALUES ('integrity-check')", || {});
    require_stoppable(&db, "INSERT INTO t(t) VALUES ('rebuild')", || {});
    assert_eq!(db.list("SELECT * FROM v"), "a|12|360000 b|12|360000");
}
