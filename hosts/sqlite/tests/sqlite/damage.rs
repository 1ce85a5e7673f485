//! Shadow tables that are damaged, or edited by hand.

use fastrand::Rng;
use rusqlite::config::DbConfig;
use tillite_tests::scale;

use crate::support::{CORRUPT_VTAB, Db, EAGER, code, fill};

const SEARCH: &str = "SELECT rowid, rank, highlight(t, 0, '[', ']') FROM t('odd OR n1* OR \"common even\"') ORDER BY rank";

/// A table with segments, deletions and a log, after `damage`. Gives a new connection, and the
/// answer from before.
fn damaged(damage: impl FnOnce(&Db)) -> (Db, String) {
    let db = Db::memory();
    db.run(EAGER)
        .run(&fill("t", 1, 40))
        .run("DELETE FROM t WHERE rowid = 3; INSERT INTO t(t, rank) VALUES ('merge', 1000)")
        .run(&fill("t", 41, 44));
    let answer = db.list(SEARCH);
    damage(&db);
    let mut fresh = Db::memory();
    db.copy_to(&mut fresh);
    (fresh, answer)
}

#[test]
fn edits_are_reported_and_a_rebuild_mends_them() {
    for edit in [
        "DELETE FROM t_config WHERE k = 'manifest'",
        "DELETE FROM t_config",
        "UPDATE t_config SET v = 'x'",
        "UPDATE t_config SET v = NULL WHERE k = 'manifest'",
        "UPDATE t_config SET v = substr(v, 1, 30) WHERE k = 'manifest'",
        "UPDATE t_config SET v = -1 WHERE k = 'version'",
        "DELETE FROM t_idx",
        "DELETE FROM t_idx WHERE id = (SELECT min(id) FROM t_idx)",
        "DELETE FROM t_idx WHERE id = (SELECT max(id) - 2 FROM t_idx)",
        "DELETE FROM t_idx WHERE id = (SELECT max(id) FROM t_idx)",
        "UPDATE t_idx SET id = id + 100",
        "UPDATE t_idx SET record = 7",
        "INSERT INTO t_idx VALUES (9223372036854775807, x'')",
        "DELETE FROM t_data",
        "DELETE FROM t_data WHERE id = (SELECT max(id) FROM t_data)",
        "UPDATE t_data SET chunk = 'text'",
        "UPDATE t_data SET chunk = (SELECT chunk FROM t_data ORDER BY id) WHERE id & 1",
        "UPDATE t_data SET chunk = zeroblob(length(chunk)) WHERE id & 1",
        "UPDATE t_data SET id = -id",
    ] {
        let (db, answer) = damaged(|db| _ = db.run(edit));
        for sql in [
            SEARCH,
            "INSERT INTO t(t) VALUES ('integrity-check')",
            "INSERT INTO t(t) VALUES ('optimize')",
        ] {
            let (code, message) = db.failure(sql);
            assert!(
                code == CORRUPT_VTAB && message.contains("damaged"),
                "{edit}: {code}, {message}"
            );
        }
        assert_eq!(
            db.run("INSERT INTO t(t) VALUES ('rebuild')").list(SEARCH),
            answer,
            "{edit}"
        );
        db.check();
    }
}

#[test]
fn a_table_without_a_shadow_is_reported_and_can_be_dropped() {
    for suffix in ["config", "idx", "data", "content"] {
        let (db, _) = damaged(|db| _ = db.run(&format!("DROP TABLE t_{suffix}")));
        assert_eq!(db.failure(SEARCH).0, CORRUPT_VTAB);
        assert_eq!(
            db.run("DROP TABLE t")
                .number("SELECT count(*) FROM sqlite_schema"),
            0
        );
    }
}

#[test]
fn content_that_disagrees_with_the_index_is_reported() {
    for edit in [
        "DELETE FROM t_content WHERE id = 5",
        "UPDATE t_content SET c0 = 'odd common n5' WHERE id = 5",
        "INSERT INTO t_content VALUES (3, '')",
    ] {
        let (db, _) = damaged(|db| _ = db.run(edit));
        assert_eq!(
            db.failure("INSERT INTO t(t) VALUES ('integrity-check')").0,
            CORRUPT_VTAB,
            "{edit}"
        );
        if rusqlite::version_number() >= 3_044_000 {
            assert!(
                db.list("PRAGMA integrity_check")
                    .contains("does not agree with its content")
            );
        }
    }
    let (db, _) = damaged(|db| _ = db.run("DELETE FROM t_content WHERE id = 5"));
    assert_eq!(
        db.failure(SEARCH),
        (
            CORRUPT_VTAB,
            "tillite: missing row 5 from the content of t".into()
        )
    );
}

#[test]
fn any_flipped_bit_gives_the_right_answer_or_an_error() {
    let (mut rng, mut reported) = (Rng::with_seed(3), 0);
    for round in 0..150 * scale() as usize {
        let (table, column) =
            [("t_data", "chunk"), ("t_idx", "record"), ("t_config", "v")][round % 3];
        let (db, answer) = damaged(|db| {
            let sql = format!(
                "SELECT rowid, {column} FROM {table} WHERE typeof({column}) = 'blob' ORDER BY rowid * {} % 101",
                rng.u8(..)
            );
            let (rowid, mut bytes): (i64, Vec<u8>) =
                db.0.query_row(&sql, [], |row| row.try_into()).unwrap();
            let at = rng.usize(..bytes.len());
            bytes[at] ^= 1 << rng.u8(..8);
            db.0.execute(
                &format!("UPDATE {table} SET {column} = ? WHERE rowid = ?"),
                (bytes, rowid),
            )
            .unwrap();
        });
        match db.rows(SEARCH, []) {
            Ok(_) => assert_eq!(db.list(SEARCH), answer),
            Err(error) => reported += u32::from(code(&error) == CORRUPT_VTAB),
        }
        assert_eq!(
            db.failure("INSERT INTO t(t) VALUES ('integrity-check')").0,
            CORRUPT_VTAB
        );
    }
    assert!(reported > 100);
}

#[test]
fn a_later_format_is_refused_and_left_alone() {
    let (db, _) = damaged(|db| _ = db.run("UPDATE t_config SET v = 3 WHERE k = 'version'"));
    for sql in [
        SEARCH,
        "INSERT INTO t VALUES ('x')",
        "INSERT INTO t(t) VALUES ('rebuild')",
    ] {
        assert!(db.failure(sql).1.contains("upgrade Tillite"));
    }
}

#[test]
fn defensive_mode_guards_the_shadow_tables_and_lets_us_write() {
    let db = Db::memory();
    db.0.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)
        .unwrap();
    db.run("PRAGMA trusted_schema = OFF").run(EAGER);
    db.run("CREATE TABLE source(body); CREATE TRIGGER copy AFTER INSERT ON source BEGIN INSERT INTO t VALUES (new.body); END");
    db.run(&fill("source", 1, 39))
        .run("ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME TO t");
    assert!(
        db.failure("DELETE FROM t_data")
            .1
            .contains("may not be modified")
    );
    assert_eq!(db.find("n39"), "39");
    db.run("DROP TABLE t");
}
