//! What a release has stored in a database, every later one opens. Never change a golden file: add another.

use std::path::Path;

use crate::support::{Db, compare, fill};

/// It has every kind of record in its logs, and segments with deleted rows.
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

#[test]
fn the_golden_database_opens_whole_and_answers_as_fts5_does() {
    let (golden, dir) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/golden/sqlite-1.db"),
        tempfile::tempdir().unwrap(),
    );
    if !golden.exists() {
        write(&Db::open(&golden));
        panic!("the golden database was missing, and has been written: commit it");
    }
    std::fs::copy(golden, dir.path().join("db")).unwrap();
    let db = Db::open(dir.path().join("db"));
    db.run("CREATE VIRTUAL TABLE f USING fts5(body, note UNINDEXED, tokenize = porter);
            INSERT INTO f(rowid, body) SELECT rowid, body FROM t; INSERT INTO f(f, rank) VALUES ('rank', 'bm25(2)')");
    for command in ["integrity-check", "optimize"] {
        db.run(&format!(
            "INSERT INTO t(t) VALUES ('{command}'); INSERT INTO bare(bare) VALUES ('{command}')"
        ));
        let sql = "SELECT rowid, rank, highlight($t, 0, '[', ']') FROM $t('common OR \"stone of arhus\" OR n1*') ORDER BY rank";
        assert_eq!(compare(&db, sql, ()).unwrap().len(), 199);
        assert_eq!(db.list("SELECT count(*), min(rowid) FROM bare('ommo')"), "199|-3");
    }
}
