//! What a release has stored in a database, every later one opens. Never change a golden file: add
//! another.

use std::path::{Path, PathBuf};

use crate::support::{Db, compare, fill};

/// What every golden database has: each kind of record in its logs, and segments with deleted rows.
fn write(db: &Db) {
    db.run("PRAGMA page_size = 1024; CREATE VIRTUAL TABLE t USING tillite(body, note UNINDEXED, tokenize = porter);
            CREATE VIRTUAL TABLE bare USING tillite(body, content = '', contentless_delete = 1, tokenize = trigram)");
    for table in ["t", "bare"] {
        db.run(&fill(table, 1, 200)).run(&format!(
            "INSERT INTO {table}({table}) VALUES ('flush'); DELETE FROM {table} WHERE rowid = 7;
             INSERT INTO {table}({table}, rank) VALUES ('rank', 'bm25(2)'); DELETE FROM {table} WHERE rowid = 8;
             INSERT INTO {table}(rowid, body) VALUES (-3, 'The stones of Århus are common')"
        ));
    }
    db.run("VACUUM");
}

/// In version 2, `bare` and `stemmed` log terms. `secure` has `secure-delete`, and shadow tables
/// that FTS5 created.
fn write_version_2(db: &Db) {
    write(db);
    db.run("CREATE VIRTUAL TABLE stemmed USING tillite(a, b, content = '', tokenize = english);
            INSERT INTO stemmed VALUES ('The running of the dogs', NULL), ('', 'Dogs run, dogs run to the');
            CREATE VIRTUAL TABLE secure USING fts5(body); INSERT INTO secure VALUES ('first'), ('second');
            PRAGMA writable_schema = ON;
            UPDATE sqlite_schema SET sql = replace(sql, 'fts5', 'tillite') WHERE name = 'secure';
            PRAGMA writable_schema = RESET;
            INSERT INTO secure(secure) VALUES ('rebuild'); INSERT INTO secure(secure, rank) VALUES ('secure-delete', 1);
            INSERT INTO secure VALUES ('third'); VACUUM");
}

/// A missing one is written by `write`, which is right only while this release writes that version.
fn golden(name: &str, write: Option<fn(&Db)>) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../tests/golden")
        .join(name);
    if let Some(write) = write.filter(|_| !path.exists()) {
        write(&Db::open(&path));
        panic!("the golden database was missing, and has been written: commit it");
    }
    path
}

#[test]
fn the_golden_database_of_version_1_opens_whole_and_answers_as_fts5_does() {
    require_answers(&golden("sqlite-1.db", None));
}

#[test]
fn the_golden_database_of_version_2_opens_whole_and_answers_as_fts5_does() {
    let path = golden("sqlite-2.db", Some(write_version_2));
    require_answers(&path);
    let db = Db::open(format!("file:{}?mode=ro", path.display()));
    assert_eq!(
        db.list("SELECT rowid FROM stemmed('a:\"run of the dog\"')"),
        "1"
    );
    assert_eq!(db.list("SELECT rowid FROM stemmed('b:\"run dog\"')"), "2");
    assert_eq!(
        db.list("SELECT rowid, body FROM secure('first OR third')"),
        "1|first 3|third"
    );
}

fn require_answers(golden: &Path) {
    let dir = tempfile::tempdir().unwrap();
    let copy = dir.path().join("db");
    std::fs::copy(golden, &copy).unwrap();
    let reader = Db::open(format!("file:{}?mode=ro", copy.display()));
    assert_eq!(reader.number("SELECT count(*) FROM t('common')"), 199);
    assert_eq!(reader.number("SELECT count(*) FROM bare('ommo')"), 199);

    let db = Db::open(&copy);
    db.run("CREATE VIRTUAL TABLE f USING fts5(body, note UNINDEXED, tokenize = porter);
            INSERT INTO f(rowid, body) SELECT rowid, body FROM t; INSERT INTO f(f, rank) VALUES ('rank', 'bm25(2)')");
    for command in ["integrity-check", "optimize"] {
        db.run(&format!(
            "INSERT INTO t(t) VALUES ('{command}'); INSERT INTO bare(bare) VALUES ('{command}')"
        ));
        let sql = "SELECT rowid, rank, highlight($t, 0, '[', ']') FROM $t('common OR \"stone of arhus\" OR n1*') ORDER BY rank";
        assert_eq!(compare(&db, sql, ()).unwrap().len(), 199);
        assert_eq!(
            db.list("SELECT count(*), min(rowid) FROM bare('ommo')"),
            "199|-3"
        );
    }
}
