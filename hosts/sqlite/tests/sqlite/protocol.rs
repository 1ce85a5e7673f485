//! The ways in which SQLite really calls a virtual table, and the faults that other engines have
//! shipped there.

use std::ffi::c_void;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use rusqlite::functions::FunctionFlags;
use rusqlite::{ErrorCode, ffi};
use tempfile::TempDir;

use crate::support::{Db, EAGER, fill};

fn two_connections(journal: &str) -> (TempDir, Db, Db) {
    let dir = tempfile::tempdir().unwrap();
    let [a, b] = [(); 2].map(|()| Db::open(dir.path().join("db")));
    a.run(&format!("PRAGMA journal_mode = {journal}; {EAGER}"));
    (dir, a, b)
}

fn filled(rows: i64) -> Db {
    let db = Db::memory();
    db.run(EAGER).run(&fill("t", 1, rows));
    db
}

#[test]
fn an_update_that_is_rolled_back_leaves_only_the_old_text() {
    for before_rollback in ["", "INSERT INTO t(t) VALUES ('optimize')"] {
        let db = filled(50);
        db.run("BEGIN; UPDATE t SET body = 'fresh' WHERE rowid = 7");
        assert_eq!((db.find("fresh"), db.find("n7")), ("7".into(), "".into()));
        db.run(before_rollback).run("ROLLBACK");
        assert_eq!((db.find("fresh"), db.find("n7")), ("".into(), "7".into()));
        db.check();
    }
}

#[test]
fn an_insert_that_aborts_takes_back_its_own_rows_only() {
    let db = filled(1);
    db.run("BEGIN").run(&fill("t", 100, 100));
    assert!(
        db.0.execute_batch(&fill("t", 2, 200))
            .unwrap_err()
            .to_string()
            .contains("UNIQUE constraint failed: t.rowid")
    );
    assert_eq!(db.find("common"), "1 100");
    assert_eq!(db.run("COMMIT").find("common"), "1 100");
    db.check();
}

#[test]
fn a_limit_applies_after_an_order_or_filter_that_is_not_the_indexs() {
    let db = filled(500);
    assert_eq!(
        db.list("SELECT rowid FROM t('common') ORDER BY body DESC LIMIT 2"),
        "99 97"
    );
    assert_eq!(
        db.list(
            "SELECT rowid FROM t('common') WHERE body LIKE '%99' ORDER BY rank LIMIT 3 OFFSET 1"
        ),
        "199 299 399"
    );
    db.run("CREATE TABLE allowed(id); INSERT INTO allowed VALUES (498), (333), (500)");
    assert_eq!(
        db.list(
            "SELECT id FROM t CROSS JOIN allowed ON id = t.rowid WHERE t MATCH 'even' ORDER BY rank LIMIT 1"
        ),
        "498"
    );
}

#[test]
fn rank_and_bm25_give_every_row_in_order_without_knowing_the_limit() {
    let db = Db::memory();
    db.run(EAGER)
        .run(&fill("t", 1, 3000))
        .run("UPDATE t SET body = body || substr(' a b c d e f g h', 1, rowid % 17)");
    let by_rank = db.list("SELECT rowid FROM t('odd OR a OR n8') ORDER BY rank");
    assert_eq!(
        by_rank,
        db.list("SELECT rowid FROM t('odd OR a OR n8') ORDER BY bm25(t), rowid")
    );
    assert!(by_rank.starts_with("8 ") && by_rank.len() > 10_000);
}

#[test]
fn a_read_sees_other_connections_without_being_told() {
    let (_dir, a, b) = two_connections("DELETE");
    for last in 1..40 {
        a.run(&fill("t", last, last));
        assert_eq!(b.number("SELECT count(*) FROM t('common')"), last);
    }
    assert_eq!(b.0.total_changes(), 0);
}

#[test]
fn a_commit_that_was_busy_can_be_followed_by_more_writes() {
    let (_dir, a, b) = two_connections("DELETE");
    a.run("PRAGMA busy_timeout = 0");
    b.run("BEGIN").find("common");
    a.run("BEGIN").run(&fill("t", 1, 10));
    assert_eq!(
        a.0.execute_batch("COMMIT").unwrap_err().sqlite_error_code(),
        Some(ErrorCode::DatabaseBusy)
    );
    assert_eq!(a.segments(), 1, "the sync has flushed");
    a.run(&fill("t", 11, 18))
        .run("DELETE FROM t WHERE rowid < 17");
    b.run("COMMIT");
    a.run("COMMIT");
    assert_eq!(b.find("common"), "17 18");
    b.check();
}

/// Nothing is left to do in the two callbacks whose errors SQLite ignores.
#[test]
fn a_commit_that_is_refused_after_the_sync_leaves_nothing() {
    extern "C" fn refuse(_: *mut c_void) -> i32 {
        1
    }
    let db = filled(2);
    db.run("BEGIN").run(&fill("t", 3, 12));
    // SAFETY: the connection is open.
    let set_hook =
        |hook| unsafe { ffi::sqlite3_commit_hook(db.0.handle(), hook, std::ptr::null_mut()) };
    set_hook(Some(refuse));
    db.0.execute_batch("COMMIT").unwrap_err();
    set_hook(None);
    assert_eq!(db.find("common"), "1 2");
    db.check();
}

#[test]
fn a_create_can_be_committed_or_rolled_back() {
    let db = Db::memory();
    db.run("BEGIN")
        .run(EAGER)
        .run(&fill("t", 1, 30))
        .run("ROLLBACK");
    assert_eq!(db.number("SELECT count(*) FROM sqlite_schema"), 0);
    db.run("BEGIN")
        .run(EAGER)
        .run(&fill("t", 31, 32))
        .run("COMMIT");
    assert_eq!(db.find("common"), "31 32");
}

#[test]
fn a_sync_may_come_when_the_shadow_tables_are_gone_or_anothers() {
    for then in [
        "",
        "CREATE VIRTUAL TABLE t USING tillite(tag UNINDEXED, body); INSERT INTO t(t, rank) VALUES ('hashsize', 1); INSERT INTO t VALUES ('x', 'y')",
    ] {
        let db = Db::memory();
        db.run("BEGIN; SAVEPOINT s")
            .run(EAGER)
            .run(&fill("t", 1, 10))
            .run("ROLLBACK TO s")
            .run(then)
            .run("COMMIT");
        assert_eq!(
            db.number("SELECT count(*) FROM sqlite_schema WHERE name = 't'"),
            i64::from(!then.is_empty())
        );
        if !then.is_empty() {
            assert_eq!(
                (db.find("y"), db.find("x OR common")),
                ("1".into(), "".into())
            );
            db.check();
        }
    }
}

#[test]
fn a_drop_or_rename_can_be_rolled_back() {
    for change in [
        "DROP TABLE t",
        "ALTER TABLE t RENAME TO u; INSERT INTO u VALUES ('common'); INSERT INTO u(u) VALUES ('optimize')",
    ] {
        for (begin, undo) in [
            ("BEGIN", "ROLLBACK"),
            ("BEGIN; SAVEPOINT s", "ROLLBACK TO s; COMMIT"),
        ] {
            let db = filled(30);
            db.run(begin)
                .run("DELETE FROM t WHERE rowid > 1")
                .run(change)
                .run(undo)
                .run(&fill("t", 31, 31));
            assert_eq!(db.number("SELECT count(*) FROM t('common')"), 31);
            db.check();
        }
    }
}

#[test]
fn a_table_is_renamed_and_dropped_with_its_shadows() {
    let db = filled(30);
    db.run("ALTER TABLE t RENAME TO \"new \"\"t\"\"\"");
    assert_eq!(db.list("SELECT rowid FROM \"new \"\"t\"\"\"('n7')"), "7");
    assert!(
        db.failure("ALTER TABLE \"new \"\"t\"\"\" RENAME TO body")
            .1
            .contains("one of its columns")
    );
    assert_eq!(
        db.run("DROP TABLE \"new \"\"t\"\"\"")
            .number("SELECT count(*) FROM sqlite_schema"),
        0
    );
}

#[test]
fn two_instances_in_one_transaction_agree() {
    let db = filled(1);
    db.run("CREATE TABLE other(a); BEGIN").run(&fill("t", 2, 9));
    db.find("common");
    db.run("ALTER TABLE other RENAME TO another")
        .run(&fill("t", 10, 29))
        .run("DELETE FROM t WHERE rowid BETWEEN 3 AND 28; COMMIT");
    assert_eq!(db.find("common"), "1 2 29");
    db.check();
}

#[test]
fn savepoints_may_have_the_same_numbers_and_may_start_the_transaction() {
    let db = filled(1);
    db.run("SAVEPOINT outer");
    for word in ["first", "second"] {
        db.run(&format!(
            "SAVEPOINT inner; INSERT INTO t(rowid, body) VALUES (2, '{word}')"
        ));
        assert_eq!(
            (
                db.find(word),
                db.number("SELECT count(*) FROM t('first OR second')")
            ),
            ("2".into(), 1)
        );
        db.run("ROLLBACK TO inner; RELEASE inner");
    }
    db.run(&fill("t", 2, 40)).find("common");
    db.run("ROLLBACK TO outer")
        .run(&fill("t", 41, 41))
        .run("RELEASE outer");
    assert_eq!(db.find("common OR second"), "1 41");
}

#[test]
fn one_row_that_is_refused_leaves_nothing_although_it_has_no_journal() {
    let db = filled(1);
    db.run("BEGIN");
    let state = || db.list("SELECT (SELECT count(*) FROM t_content), hex(record) FROM t_idx");
    let before = state();
    assert!(
        db.failure("INSERT INTO t VALUES (zeroblob(70000000))")
            .1
            .contains("exceeds the limit")
    );
    assert!(
        db.failure("INSERT INTO t(rowid, body) VALUES ('x', 'common')")
            .1
            .contains("mismatch")
    );
    assert!(
        db.failure("INSERT INTO t(rowid, body) VALUES (1, 'common')")
            .1
            .contains("UNIQUE")
    );
    assert_eq!(state(), before);
}

#[test]
fn the_last_insert_rowid_is_the_users() {
    let db = filled(1);
    db.run("CREATE TABLE source(body); CREATE TRIGGER copy AFTER INSERT ON source BEGIN INSERT INTO t VALUES (new.body); END");
    for rowid in 500..540 {
        db.run(&format!(
            "INSERT INTO t(rowid, body) VALUES ({rowid} * 2, 'a')"
        ));
        assert_eq!((db.0.last_insert_rowid(), db.0.changes()), (rowid * 2, 1));
        db.run(&format!(
            "INSERT INTO source(rowid, body) VALUES ({rowid}, 'b'); UPDATE t SET body = 'c' WHERE rowid = 1"
        ));
        assert_eq!(db.0.last_insert_rowid(), rowid);
    }
    assert_eq!(
        db.run("CREATE VIRTUAL TABLE u USING tillite(body)")
            .0
            .last_insert_rowid(),
        539
    );
}

#[test]
fn our_own_sql_may_lead_back_to_us() {
    let db = filled(20);
    db.run("CREATE VIEW odd AS SELECT rowid AS id, body FROM t('odd'); CREATE VIRTUAL TABLE u USING tillite(body, content = odd, content_rowid = id)");
    db.run("INSERT INTO u(u) VALUES ('rebuild'); INSERT INTO t(rowid, body) SELECT rowid + 100, body FROM u('n3 OR n4')");
    assert_eq!(db.find("n3"), "3 103");

    db.run("CREATE VIRTUAL TABLE a USING tillite(body, content = b); CREATE VIRTUAL TABLE b USING tillite(body, content = a)");
    db.run("CREATE VIRTUAL TABLE own USING tillite(body, content = own)");
    for sql in [
        "SELECT * FROM a",
        "SELECT * FROM own",
        "INSERT INTO b(b) VALUES ('rebuild')",
    ] {
        assert!(
            db.failure(sql).1.contains("is used by its own content"),
            "{sql}"
        );
    }
    db.0.close().unwrap();
}

#[test]
fn conflicts_are_settled_as_the_statement_says() {
    for (clause, found, is_in_transaction) in [
        ("REPLACE", "1 2 3", true),
        ("IGNORE", "1 3", true),
        ("FAIL", "1", true),
        ("ABORT", "", true),
        ("ROLLBACK", "", false),
    ] {
        let db = filled(2);
        db.run("DELETE FROM t WHERE rowid = 1; BEGIN");
        let outcome = db.0.execute_batch(&format!(
            "INSERT OR {clause} INTO t(rowid, body) VALUES (1, 'new'), (2, 'new'), (3, 'new')"
        ));
        assert_eq!(
            (&*db.find("new"), outcome.is_ok(), !db.0.is_autocommit()),
            (found, found.len() > 1, is_in_transaction)
        );
        db.check();
    }
}

#[test]
fn rows_can_be_written_while_a_query_is_stepping() {
    for (order, first) in [("rowid", 1), ("rowid DESC", 60), ("rank", 1)] {
        let db = filled(60);
        let mut statement =
            db.0.prepare(&format!(
                "SELECT rowid, highlight(t, 0, '[', ']') FROM t('common') WHERE rowid < 99 ORDER BY {order}"
            ))
            .unwrap();
        let (mut rows, mut seen) = (statement.query([]).unwrap(), Vec::new());
        while let Some(row) = rows.next().unwrap() {
            let (rowid, marked): (i64, String) = row.try_into().unwrap();
            assert!(marked.starts_with("[common] "));
            let next = if first == 1 { rowid + 1 } else { rowid - 1 };
            db.run(&format!(
                "DELETE FROM t WHERE rowid = {next}; INSERT INTO t(t) VALUES ('optimize')"
            ))
            .run(&fill("t", rowid + 100, rowid + 100));
            seen.push(rowid);
        }
        assert!(
            seen.len() == 30
                && seen[0] == first
                && seen.windows(2).all(|pair| pair[0].abs_diff(pair[1]) == 2),
            "{seen:?}"
        );
    }
}

#[test]
fn a_query_goes_on_after_a_rollback_has_taken_its_segments() {
    for order in ["rowid", "rank"] {
        let db = filled(3);
        db.run("BEGIN").run(&fill("t", 4, 400));
        let mut statement =
            db.0.prepare(&format!("SELECT rowid FROM t('common') ORDER BY {order}"))
                .unwrap();
        let mut rows = statement
            .query_map([], |row| row.get::<_, i64>(0))
            .unwrap()
            .map(Result::unwrap);
        assert_eq!(rows.next(), Some(1));
        db.run("ROLLBACK");
        assert_eq!(Vec::from_iter(rows), [2, 3]);
    }
}

#[test]
fn copies_and_restores_have_the_index() {
    let (dir, db, _) = two_connections("WAL");
    db.run(&fill("t", 1, 45));
    let [vacuumed, backup] = ["vacuumed", "backup"].map(|name| dir.path().join(name));
    db.0.execute("VACUUM INTO ?", [vacuumed.to_str()]).unwrap();
    db.copy_to(&mut Db::open(&backup));
    for path in [&vacuumed, &backup] {
        assert_eq!(Db::open(path).find("n1 OR n45"), "1 45");
    }
    assert_eq!(
        db.run("DELETE FROM t WHERE rowid = 45; VACUUM")
            .find("n1 OR n45"),
        "1"
    );
    let mut db = db;
    Db::open(&backup).copy_to(&mut db);
    assert_eq!(db.find("n1 OR n45"), "1 45");

    let reader = Db::memory();
    reader
        .0
        .execute(
            "ATTACH ? AS \"an other\"",
            [format!("file:{}?mode=ro", vacuumed.display())],
        )
        .unwrap();
    assert_eq!(
        reader.list("SELECT rowid FROM \"an other\".t('n45') ORDER BY rank"),
        "45"
    );
}

#[test]
fn a_full_database_refuses_a_write_and_loses_nothing() {
    for spare_pages in 0..12 {
        let db = filled(20);
        db.list(&format!(
            "PRAGMA max_page_count = {}",
            db.number("PRAGMA page_count") + spare_pages
        ));
        let mut writes = (21..).map(|rowid| (rowid, db.0.execute_batch(&fill("t", rowid, rowid))));
        let (refused, error) = writes
            .find_map(|(rowid, outcome)| Some((rowid, outcome.err()?)))
            .unwrap();
        assert_eq!(error.sqlite_error_code(), Some(ErrorCode::DiskFull));
        assert_eq!(db.number("SELECT count(*) FROM t('common')"), refused - 1);
        db.list("PRAGMA max_page_count = 100000");
        db.run(&fill("t", refused, refused + 20)).check();
    }
}

#[test]
fn long_work_obeys_an_interrupt() {
    let db = Db::memory();
    db.run("CREATE VIRTUAL TABLE t USING tillite(body)")
        .run(&fill("t", 1, 4000))
        .run(&fill("t", 4001, 8000));
    let (handle, calls) = (db.0.get_interrupt_handle(), Arc::new(AtomicU32::new(0)));
    let counter = Arc::clone(&calls);
    // The first comes just before our callback, with no turn of SQLite's own loop between.
    let interrupting = move |context: &mut rusqlite::functions::Context<'_>| {
        handle.interrupt();
        context.get::<String>(0)
    };
    db.0.create_scalar_function("interrupting", 1, FunctionFlags::SQLITE_UTF8, interrupting)
        .unwrap();
    db.0.create_scalar_function("reached", 0, FunctionFlags::SQLITE_UTF8, move |_| {
        Ok(counter.fetch_add(1, Relaxed))
    })
    .unwrap();
    let before = db.list("SELECT hex(v) FROM t_config");
    for command in ["optimize", "rebuild", "integrity-check"] {
        assert_eq!(
            db.failure(&format!(
                "INSERT INTO t(t) VALUES (interrupting('{command}'))"
            ))
            .0,
            9
        );
    }
    assert_eq!(
        db.failure("SELECT reached() FROM t(interrupting('n*')) ORDER BY rank")
            .0,
        9
    );
    assert_eq!(
        (db.list("SELECT hex(v) FROM t_config"), calls.load(Relaxed)),
        (before, 0)
    );
    db.check();
}

#[test]
fn merges_go_in_bounded_steps_and_keep_segments_few() {
    let dir = tempfile::tempdir().unwrap();
    let open = || Db::open(dir.path().join("db"));
    let db = open();
    db.run(EAGER);
    for first in (1..3000).step_by(10) {
        db.run(&fill("t", first, first + 9));
        assert!(db.segments() <= 25 && db.number("SELECT count(*) FROM t_idx") < 12);
    }
    // FTS5's documentation tells a merge that did work by its changes.
    let merges = |db: &Db| {
        let before = db.0.total_changes();
        db.run("INSERT INTO t(t, rank) VALUES ('merge', -1)")
            .0
            .total_changes()
            - before
            >= 2
    };
    assert!((0..).take_while(|_| merges(&db)).count() > 5);
    assert_eq!(db.segments(), 1);
    db.run(&fill("t", 3001, 3020));
    assert!(
        (0..10).take_while(|_| merges(&open())).count() < 10,
        "short connections get there too"
    );
    assert_eq!(
        (db.segments(), db.number("SELECT count(*) FROM t('common')")),
        (1, 3020)
    );
    db.check();
}

#[test]
fn deleted_text_is_gone_after_optimize() {
    let db = filled(40);
    db.run("INSERT INTO t VALUES ('zqsecret'); INSERT INTO t(t) VALUES ('flush'); DELETE FROM t WHERE t MATCH 'zqsecret'");
    let mentions =
        || db.number("SELECT count(*) FROM t_data WHERE instr(chunk, CAST('zqsecret' AS BLOB))");
    assert!(mentions() > 0);
    db.run("INSERT INTO t(t) VALUES ('optimize')");
    assert_eq!(mentions(), 0);
}

#[test]
fn a_commit_flushes_a_heavy_log_that_a_rollback_has_brought_back() {
    for lightening in [
        "INSERT INTO t(t) VALUES ('optimize')",
        "INSERT INTO t(t) VALUES ('rebuild')",
    ] {
        let db = Db::memory();
        db.run("CREATE VIRTUAL TABLE t USING tillite(body); BEGIN")
            .run(&fill("t", 1, 3000));
        db.run("SAVEPOINT s")
            .run(lightening)
            .run("INSERT INTO t VALUES ('more'); ROLLBACK TO s; COMMIT");
        assert_eq!(db.number("SELECT count(*) FROM t_idx"), 1);
        assert_eq!(db.number("SELECT count(*) FROM t('common OR more')"), 3000);
    }
}

#[test]
fn or_ignore_keeps_the_row_of_a_table_without_own_content() {
    let deletable = "content = '', contentless_delete = 1";
    for options in ["content = ''", deletable, "content = elsewhere"] {
        let db = Db::memory();
        db.run(&format!(
            "CREATE VIRTUAL TABLE t USING tillite(body, {options})"
        ))
        .run(&fill("t", 1, 2));
        db.run("INSERT INTO t(t) VALUES ('flush')")
            .run(&fill("t", 4, 4));
        db.run("INSERT OR IGNORE INTO t(rowid, body) VALUES (1, 'new'), (3, 'new'), (4, 'new'), (5, 'new'), (5, 'x')");
        assert_eq!(db.0.changes(), 2);
        if options == deletable {
            db.run("UPDATE OR IGNORE t SET rowid = 1, body = 'x' WHERE rowid = 2");
        }
        assert_eq!(db.find("common"), "1 2 4");
        assert_eq!(db.find("new NOT x"), "3 5");
    }
}

#[test]
fn rowids_are_chosen_as_for_an_ordinary_table() {
    let (_dir, a, b) = two_connections("WAL");
    let insert = |db: &Db| db.run("INSERT INTO t VALUES ('x')").0.last_insert_rowid();
    assert_eq!([insert(&a), insert(&b), insert(&a)], [1, 2, 3]);
    assert_eq!(insert(a.run("DELETE FROM t WHERE rowid = 3")), 3);
    assert_eq!(insert(a.run("DELETE FROM t").run(&fill("t", -5, -5))), -4);
    assert_eq!(
        insert(a.run("BEGIN").run(&fill("t", 9, 9)).run("ROLLBACK")),
        -3
    );
    a.run("INSERT INTO t(rowid, body) VALUES (9223372036854775807, 'x')");
    assert!(insert(&a) > 0 && insert(&a) > 0);
    a.check();
}
