//! A statement that fails changes nothing, whichever of our own statements made it fail.
//!
//! SQLite gives a one-row write no statement journal, and the user may commit after the error.

use std::cell::Cell;

use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::{ErrorCode, ffi};

use crate::support::{Db, fill};

const OWN: &str = "";
const EXTERNAL: &str = ", content = source";
const CONTENTLESS: &str = ", content = ''";
const DELETABLE: &str = ", content = '', contentless_delete = 1";
const KEEPS_UNINDEXED: &str = ", content = '', contentless_delete = 1, contentless_unindexed = 1";

/// Each statement, with the kinds of table that take it.
const WRITES: &[(&str, &[&str])] = &[
    (
        "INSERT INTO t VALUES ('fresh', 'new')",
        &[OWN, EXTERNAL, CONTENTLESS, KEEPS_UNINDEXED],
    ),
    (
        "INSERT INTO t(rowid, body, tag) VALUES (-1, 'fresh', 'new')",
        &[OWN, DELETABLE],
    ),
    (
        "REPLACE INTO t(rowid, body, tag) VALUES (2, 'fresh', 'new')",
        &[OWN, DELETABLE, KEEPS_UNINDEXED],
    ),
    (
        "UPDATE t SET body = 'fresh', tag = 'new' WHERE rowid = 2",
        &[OWN, EXTERNAL, KEEPS_UNINDEXED],
    ),
    (
        "UPDATE t SET tag = 'new' WHERE rowid = 2",
        &[KEEPS_UNINDEXED],
    ),
    (
        "UPDATE t SET rowid = 50, body = 'fresh' WHERE rowid = 2",
        &[OWN, DELETABLE, KEEPS_UNINDEXED],
    ),
    ("UPDATE OR REPLACE t SET rowid = 3 WHERE rowid = 2", &[OWN]),
    (
        "DELETE FROM t WHERE rowid = 2",
        &[OWN, DELETABLE, KEEPS_UNINDEXED],
    ),
    (
        "INSERT INTO t(t, rowid) VALUES ('delete', 2)",
        &[EXTERNAL, CONTENTLESS],
    ),
    (
        "INSERT INTO t(t) VALUES ('delete-all')",
        &[EXTERNAL, KEEPS_UNINDEXED],
    ),
    ("INSERT INTO t(t) VALUES ('rebuild')", &[OWN, EXTERNAL]),
    ("INSERT INTO t(t) VALUES ('optimize')", &[OWN, CONTENTLESS]),
    ("INSERT INTO t(t) VALUES ('flush')", &[OWN]),
    ("INSERT INTO t(t, rank) VALUES ('merge', -1)", &[OWN]),
    ("INSERT INTO t(t, rank) VALUES ('rank', 'bm25(7)')", &[OWN]),
    ("INSERT INTO t(t, rank) VALUES ('secure-delete', 1)", &[OWN]),
];

/// A table with a segment and a log. With `is_flush_due`, the next write flushes first.
fn template(options: &str, is_flush_due: bool) -> Db {
    let db = Db::memory();
    let hashsize = if is_flush_due { 200 } else { 100_000 };
    db.run(&format!(
        "CREATE TABLE source(body, tag);
         CREATE VIRTUAL TABLE t USING tillite(body, tag UNINDEXED{options});
         CREATE VIRTUAL TABLE v USING tillitevocab(t, instance)"
    ));
    db.run(&fill("source", 1, 7)).run(&fill("t", 1, 4));
    db.run(&format!(
        "INSERT INTO t(t, rank) VALUES ('hashsize', {hashsize})"
    ))
    .run(&fill("t", 5, 5));
    db
}

fn copy_of(db: &Db) -> Db {
    let mut copy = Db::memory();
    db.copy_to(&mut copy);
    copy
}

/// All that a user can see of the table.
fn state(db: &Db) -> [String; 4] {
    [
        "SELECT rowid, * FROM t",
        "SELECT rowid, rank FROM t('common OR fresh')",
        "SELECT * FROM v",
        "SELECT k, v FROM t_config WHERE k IN ('rank', 'hashsize', 'secure-delete')",
    ]
    .map(|sql| db.list(sql))
}

/// Runs each write with its first inner step failing, then its second, and so on until it succeeds.
/// `run` says whether the step with the given number was reached.
fn fail_each_step(run: impl Fn(&Db, &str, u32) -> bool) {
    let cases = WRITES
        .iter()
        .flat_map(|&(sql, kinds)| kinds.iter().map(move |&options| (sql, options)));
    for (case, (sql, options)) in cases.enumerate() {
        let template = template(options, case % 2 == 1);
        let start = || {
            let db = copy_of(&template);
            db.run("BEGIN").run(&fill("t", 6, 6));
            db
        };
        let before = state(&start());
        let after = state(start().run(sql));
        for step in 0.. {
            let db = start();
            if !run(&db, sql, step) {
                assert!(step > 0, "{sql}{options}: nothing was made to fail");
                assert_eq!(state(&db), after, "{sql}{options}");
                break;
            }
            assert_eq!(
                state(db.run("COMMIT")),
                before,
                "{sql}{options}, step {step}"
            );
            let reopened = copy_of(&db);
            assert_eq!(
                state(&reopened),
                before,
                "{sql}{options}, step {step}, in a new connection"
            );
            reopened.run("INSERT INTO t(t) VALUES ('integrity-check')");
            assert_eq!(
                state(db.run(sql)),
                after,
                "{sql}{options}, step {step}, tried again"
            );
        }
    }
}

#[test]
fn a_write_changes_nothing_when_any_inner_statement_is_denied() {
    let verbs = [
        ffi::SQLITE_SELECT,
        ffi::SQLITE_INSERT,
        ffi::SQLITE_UPDATE,
        ffi::SQLITE_DELETE,
    ];
    fail_each_step(|db, sql, step| {
        let statements = Cell::new(0);
        // All later statements are denied too, so that nothing can be undone by writing.
        let _hook = db.on_authorize(|action| {
            statements.set(statements.get() + u32::from(verbs.contains(&action)));
            statements.get() > step
        });
        db.0.execute_batch(sql).is_err()
    });
}

/// Unlike an authorizer, a trigger also reaches the second use of a prepared statement.
#[test]
fn a_write_changes_nothing_when_any_shadow_row_is_refused() {
    fail_each_step(|db, sql, step| {
        let rows = Cell::new(0);
        let is_refused = move |_: &mut Context<'_>| {
            rows.set(rows.get() + 1);
            Ok(rows.get() == step + 1)
        };
        db.0.create_scalar_function("is_refused", 0, FunctionFlags::SQLITE_UTF8, is_refused)
            .unwrap();
        let shadows =
            db.list("SELECT name FROM sqlite_schema WHERE type = 'table' AND name GLOB 't_*'");
        let for_each_trigger = |statement: fn(&str, &str) -> String| {
            for table in shadows.split(' ') {
                db.run(
                    &["INSERT", "DELETE"]
                        .map(|event| statement(table, event))
                        .concat(),
                );
            }
        };
        for_each_trigger(|table, event| {
            format!(
                "CREATE TEMP TRIGGER {table}_{event} BEFORE {event} ON {table} WHEN is_refused()
                 BEGIN SELECT RAISE(ABORT, 'refused'); END;"
            )
        });
        let has_failed = db.0.execute_batch(sql).is_err();
        for_each_trigger(|table, event| format!("DROP TRIGGER {table}_{event};"));
        has_failed
    });
}

/// SQLite 3.55 locks all shadow tables before it calls us. In 3.40, one of our own statements meets
/// the lock.
#[test]
fn a_write_that_a_shared_cache_reader_blocks_changes_nothing() {
    for read in ["SELECT rowid FROM t('common')", "SELECT * FROM t"] {
        let dir = tempfile::tempdir().unwrap();
        let uri = format!("file:{}?cache=shared", dir.path().join("db").display());
        let [writer, reader] = [(); 2].map(|()| Db::open(&uri));
        writer
            .run("CREATE VIRTUAL TABLE t USING tillite(body)")
            .run(&fill("t", 1, 3));
        writer.run("INSERT INTO t(t) VALUES ('flush')");
        reader.run("BEGIN").list(read);
        writer.run("BEGIN");
        for sql in [
            "INSERT INTO t VALUES ('fresh')",
            "UPDATE t SET body = 'fresh' WHERE rowid = 1",
            "DELETE FROM t WHERE rowid = 2",
        ] {
            let error = writer.0.execute_batch(sql).unwrap_err();
            assert_eq!(error.sqlite_error_code(), Some(ErrorCode::DatabaseLocked));
        }
        writer.run("COMMIT");
        reader.run("COMMIT");
        assert_eq!(
            reader.list("SELECT rowid FROM t WHERE body LIKE 'common%'"),
            "1 2 3"
        );
        assert_eq!(reader.find("common OR fresh"), "1 2 3");
        reader.check();
    }
}

#[test]
fn a_create_rename_or_drop_changes_nothing_when_any_inner_statement_is_denied() {
    let template = template(OWN, false);
    for sql in [
        "CREATE VIRTUAL TABLE u USING tillite(body)",
        "ALTER TABLE t RENAME TO u",
        "DROP TABLE t",
    ] {
        let verbs = [
            ffi::SQLITE_INSERT,
            ffi::SQLITE_ALTER_TABLE,
            ffi::SQLITE_DROP_TABLE,
        ];
        for step in 0.. {
            let db = copy_of(&template);
            let schema = || db.list("SELECT name FROM sqlite_schema");
            let before = (schema(), state(db.run("BEGIN")));
            let statements = Cell::new(0);
            let hook = db.on_authorize(|action| {
                statements.set(statements.get() + u32::from(verbs.contains(&action)));
                statements.get() > step
            });
            if db.0.execute_batch(sql).is_ok() {
                assert!(step > 3, "{sql}");
                break;
            }
            drop(hook);
            assert_eq!(
                (schema(), state(db.run("COMMIT"))),
                before,
                "{sql}, step {step}"
            );
        }
    }
}

#[test]
fn writes_work_under_an_authorizer_that_denies_the_callback_function() {
    for &(sql, kinds) in WRITES {
        for options in kinds {
            let db = template(options, false);
            let expected = state(copy_of(&db).run(sql));
            // An authorizer that lists functions allows `max`, but does not know
            // `tillite_callback`. Only the statement that calls the latter is an INSERT with a
            // function in it.
            let is_insert = Cell::new(false);
            let previous = Cell::new(0);
            let hook = db.on_authorize(|action| {
                if action == ffi::SQLITE_SELECT {
                    is_insert.set(previous.get() == ffi::SQLITE_INSERT);
                }
                previous.set(action);
                action == ffi::SQLITE_FUNCTION && is_insert.get()
            });
            db.run(sql);
            drop(hook);
            assert_eq!(state(&db), expected, "{sql}{options}");
        }
    }
}

#[test]
fn the_callback_function_refuses_every_value_that_sql_can_give() {
    let db = Db::memory();
    for value in ["NULL", "1", "'text'", "x'0102030405060708'"] {
        assert!(
            db.failure(&format!("SELECT tillite_callback({value})"))
                .1
                .contains("own use")
        );
    }
}
