//! Tables that something else made: FTS5, or a release that knows more options.

use crate::support::{Db, compare, fill};

/// A new connection to a copy of `db`, where the statement that created `t` has `new` in place of
/// `old`.
/// That is what loading an edited dump gives.
fn with_edited_schema(db: &Db, old: &str, new: &str) -> Db {
    db.run(&format!(
        "PRAGMA writable_schema = ON; UPDATE sqlite_schema SET sql = replace(sql, '{old}', '{new}') WHERE name = 't'"
    ));
    let mut copy = Db::memory();
    db.copy_to(&mut copy);
    copy
}

#[test]
fn a_table_whose_definition_is_refused_says_why_and_can_be_dropped() {
    for (definition, cause) in [
        ("body, tokenize = icu", "no such tokenizer: icu"),
        ("body, tokenize = \"ascii x y\"", "has no option"),
        ("body, locale = 1", "locale=1"),
        ("body, novelty = 1", "novelty"),
        ("body NOVEL", "NOVEL"),
    ] {
        let db = Db::memory();
        db.run(
            "CREATE VIRTUAL TABLE t USING tillite(body); CREATE VIRTUAL TABLE v USING tillitevocab(t, row)",
        );
        let db = with_edited_schema(db.run(&fill("t", 1, 3)), "body", definition);
        for sql in [
            "SELECT body FROM t('common')",
            "SELECT * FROM v",
            "INSERT INTO t VALUES ('x')",
            "INSERT INTO t(t) VALUES ('rebuild')",
            "ALTER TABLE t RENAME TO u",
        ] {
            assert!(db.failure(sql).1.contains(cause), "{definition}: {sql}");
        }
        assert_eq!(
            db.run("DROP TABLE t; DROP TABLE v")
                .number("SELECT count(*) FROM sqlite_schema"),
            0
        );
    }
}

#[test]
fn a_vocabulary_whose_definition_is_refused_says_why_and_can_be_dropped() {
    let db = Db::memory();
    let db = with_edited_schema(
        db.run("CREATE VIRTUAL TABLE t USING tillitevocab(u, row)"),
        "row",
        "novel",
    );
    assert!(db.failure("SELECT * FROM t").1.contains("is not a type"));
    assert_eq!(
        db.run("DROP TABLE t")
            .number("SELECT count(*) FROM sqlite_schema"),
        0
    );
}

fn fts5_twins(options: &str) -> Db {
    let db = Db::memory();
    db.run("CREATE TABLE source(body)")
        .run(&fill("source", 1, 300));
    for table in ["t", "f"] {
        db.run(&format!(
            "CREATE VIRTUAL TABLE {table} USING fts5(body{options})"
        ))
        .run(&fill(table, 1, 300));
        db.run(&format!(
            "INSERT INTO {table}({table}, rank) VALUES ('rank', 'bm25(3)')"
        ));
    }
    db
}

#[test]
fn an_fts5_table_with_the_module_renamed_asks_for_a_rebuild_and_takes_it() {
    const SEARCH: &str = "SELECT rowid, body, rank FROM $t('odd OR n2*') ORDER BY rank";
    for options in ["", ", columnsize = 0, prefix = 2", ", content = source"] {
        let db = with_edited_schema(&fts5_twins(options), "fts5", "tillite");
        let require_refusal = || {
            for sql in [
                "SELECT * FROM t('odd')",
                "INSERT INTO t VALUES ('x')",
                "INSERT INTO t(t) VALUES ('optimize')",
            ] {
                assert!(db.failure(sql).1.contains("run 'rebuild'"), "{sql}");
            }
        };
        require_refusal();
        db.run("BEGIN; INSERT INTO t(t) VALUES ('rebuild')")
            .find("odd");
        db.run("ROLLBACK");
        require_refusal();

        db.run("INSERT INTO t(t) VALUES ('rebuild')").check();
        compare(&db, SEARCH, ()).unwrap();
        db.run(&fill("source", 301, 310));
        compare(&db, &fill("$t", 301, 310), ()).unwrap();
        let mut reopened = Db::memory();
        db.copy_to(&mut reopened);
        compare(&reopened, SEARCH, ()).unwrap();
        assert_eq!(
            reopened.number("SELECT v FROM t_config WHERE k = 'version'"),
            2
        );

        db.run("ALTER TABLE t RENAME TO u; INSERT INTO u(u) VALUES ('optimize'); DROP TABLE u; DROP TABLE f");
        assert_eq!(db.list("SELECT name FROM sqlite_schema"), "source");
    }
}

#[test]
fn a_contentless_fts5_table_with_the_module_renamed_asks_to_be_emptied() {
    let db = with_edited_schema(&fts5_twins(", content = ''"), "fts5", "tillite");
    assert!(
        db.failure("SELECT * FROM t('odd')")
            .1
            .contains("run 'delete-all'")
    );
    db.run("INSERT INTO t(t) VALUES ('delete-all')")
        .run(&fill("t", 1, 300));
    assert_eq!(
        compare(&db, "SELECT rowid, rank FROM $t('odd')", ())
            .unwrap()
            .len(),
        150
    );
}

#[test]
fn an_fts5_table_with_the_module_renamed_can_be_dropped() {
    let db = with_edited_schema(&fts5_twins(""), "fts5", "tillite");
    assert_eq!(
        db.run("DROP TABLE t; DROP TABLE f")
            .list("SELECT name FROM sqlite_schema"),
        "source"
    );
}
