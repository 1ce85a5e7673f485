//! What must not be in the database file: the text of a contentless table, and with
//! `secure-delete`, what was deleted.

use std::path::Path;

use tempfile::TempDir;

use crate::support::{Db, fill};

struct File(TempDir);

impl File {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn open(&self) -> Db {
        Db::open(self.0.path().join("db"))
    }

    /// Whether the database or a journal has these bytes.
    fn has(&self, text: &str) -> bool {
        let mut files = std::fs::read_dir(&self.0)
            .unwrap()
            .map(|entry| entry.unwrap().path());
        files.any(|path| {
            std::fs::read(path)
                .unwrap()
                .windows(text.len())
                .any(|bytes| bytes == text.as_bytes())
        })
    }
}

#[test]
fn a_table_without_own_content_never_stores_the_text() {
    for options in [
        "content = ''",
        "content = '', contentless_delete = 1",
        "content = elsewhere",
    ] {
        for tokenizer in ["unicode61", "trigram", "english"] {
            let file = File::new();
            let db = file.open();
            db.run("PRAGMA journal_mode = WAL; PRAGMA secure_delete = OFF");
            db.run(&format!(
                "CREATE VIRTUAL TABLE t USING tillite(body, {options}, tokenize = {tokenizer})"
            ));
            db.run("INSERT INTO t(rowid, body) VALUES (1, 'Patient Zq, diagnosis unknown')");
            assert_eq!(file.open().find("\"diagnosis unknown\""), "1");
            assert!(
                !file.has("Patient") && !file.has("diagnosis unknown"),
                "{options}, {tokenizer}"
            );
        }
    }
}

/// Stop words leave gaps, stemmers add variants, and a long word is cut and ends in a hash.
#[test]
fn logged_terms_replay_as_the_text_would() {
    let long_word = "é".repeat(200);
    for tokenizer in ["porter", "trigram", "english", "standard"] {
        let db = Db::memory();
        for (table, options) in [("t", ""), ("bare", ", content = ''")] {
            db.run(&format!(
                "CREATE VIRTUAL TABLE {table} USING tillite(a, tag UNINDEXED, b, tokenize = {tokenizer}{options});
                 CREATE VIRTUAL TABLE {table}_terms USING tillitevocab({table}, instance);
                 INSERT INTO {table} VALUES ('The running of the dogs of the', 'x', 'runs 日本語 {long_word} dogs'),
                    (NULL, 'x', 17), ('the', NULL, x'ff20646f6773'), ('', '', ''), ('dogs', '', 'of')"
            ));
        }
        assert_eq!(
            db.list("SELECT * FROM bare_terms"),
            db.list("SELECT * FROM t_terms")
        );
        for query in ["dogs", "\"dogs of the\"", "b:^runs", "runni*", &long_word] {
            let ranks = |table| db.list(&format!("SELECT rowid, rank FROM {table}('{query}')"));
            assert_eq!(ranks("bare"), ranks("t"), "{tokenizer}: {query}");
        }
    }
}

#[test]
fn the_first_write_takes_the_text_out_of_a_version_1_log() {
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/golden/sqlite-1.db");
    for write in [
        "DELETE FROM bare WHERE rowid = -3",
        "INSERT INTO bare VALUES ('more')",
    ] {
        let file = File::new();
        std::fs::copy(&golden, file.0.path().join("db")).unwrap();
        let db = file.open();
        let logged =
            "SELECT count(*) FROM bare_idx WHERE instr(record, CAST('The stones' AS BLOB))";
        let versions = "SELECT t_config.v, bare_config.v FROM t_config JOIN bare_config USING (k) WHERE k = 'version'";
        assert_eq!(db.list("SELECT rowid FROM bare('stones')"), "-3");
        assert_eq!(db.number(logged), 1);
        assert_eq!(db.list(versions), "1|1");
        db.run(write)
            .run("INSERT INTO t(body) VALUES ('more'); DELETE FROM t WHERE rowid = 1");
        assert_eq!(db.number(logged), 0);
        assert_eq!(
            db.list(versions),
            "1|2",
            "only the table that needs version 2 has it"
        );
    }
}

#[test]
fn secure_delete_leaves_no_trace_of_a_row_after_the_commit() {
    let deletable = ", content = '', contentless_delete = 1";
    for (options, removal) in [
        ("", "DELETE FROM t WHERE rowid = 500"),
        ("", "UPDATE t SET body = 'plain' WHERE rowid = 500"),
        (
            "",
            "DELETE FROM t WHERE rowid = 500; SAVEPOINT s; INSERT INTO t(t) VALUES ('optimize'); ROLLBACK TO s",
        ),
        (
            "",
            "DELETE FROM t WHERE rowid = 500; ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME TO t",
        ),
        (deletable, "DELETE FROM t WHERE rowid = 500"),
        (
            deletable,
            "REPLACE INTO t(rowid, body) VALUES (500, 'plain')",
        ),
        (
            ", content = ''",
            "INSERT INTO t(t, rowid, body) VALUES ('delete', 500, 'zqsecret')",
        ),
        (
            ", content = elsewhere",
            "INSERT INTO t(t, rowid, body) VALUES ('delete', 500, 'zqsecret')",
        ),
    ] {
        // The row is in the log, in a segment, or in a merge that is paused.
        for upkeep in [
            "",
            "INSERT INTO t(t) VALUES ('flush')",
            "INSERT INTO t(t, rank) VALUES ('merge', -1)",
        ] {
            let file = File::new();
            let db = file.open();
            db.run(&format!(
                "PRAGMA secure_delete = ON; CREATE VIRTUAL TABLE t USING tillite(body{options})"
            ));
            db.run(&fill("t", 1001, 2000));
            file.open().run(
                "PRAGMA secure_delete = ON; INSERT INTO t(t, rank) VALUES ('secure-delete', 1)",
            );
            db.run("INSERT INTO t(rowid, body) VALUES (500, 'zqsecret'), (501, 'common')")
                .run(upkeep);
            assert!(file.has("qsecret"));
            db.run("BEGIN").run(removal).run("COMMIT");
            assert!(!file.has("qsecret"), "{options}; {upkeep}; {removal}");
            assert_eq!(file.open().number("SELECT count(*) FROM t('common')"), 1001);
            db.run("INSERT INTO t(t) VALUES ('integrity-check')");
        }
    }
}

#[test]
fn secure_delete_removes_earlier_deletions_and_rewrites_only_their_segments() {
    let db = Db::memory();
    let mentions = |word| {
        db.number(&format!(
            "SELECT count(*) FROM t_data WHERE instr(chunk, CAST('{word}' AS BLOB))"
        ))
    };
    db.run("CREATE VIRTUAL TABLE t USING tillite(body)")
        .run(&fill("t", 1, 50));
    db.run("INSERT INTO t(t) VALUES ('flush')")
        .run(&fill("t", 51, 60));
    let untouched = "SELECT hex(chunk) FROM t_data ORDER BY id LIMIT 2";
    let before = db.list(untouched);
    db.run("INSERT INTO t(rowid, body) VALUES (61, 'xfirst'), (62, 'ysecond'); INSERT INTO t(t) VALUES ('flush')");
    db.run("DELETE FROM t WHERE rowid = 61; INSERT INTO t(t, rank) VALUES ('secure-delete', 1)");
    assert_eq!(mentions("first"), 0);
    assert_eq!(db.list(untouched), before);

    let chunks = db.list("SELECT id FROM t_data");
    db.run("INSERT INTO t VALUES ('only added')");
    assert_eq!(
        db.list("SELECT id FROM t_data"),
        chunks,
        "an insert needs no flush"
    );

    db.run("INSERT INTO t(t, rank) VALUES ('secure-delete', 0); DELETE FROM t WHERE rowid = 62");
    assert_eq!(mentions("second"), 1);
}
