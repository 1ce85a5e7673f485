//! Definitions, commands and functions that the random test does not reach.

use fastrand::Rng;
use tillite_tests::fts5::{pick, several};

use crate::support::{Db, compare, fill, has_current_fts5};

fn twins(arguments: &str) -> Db {
    let db = Db::memory();
    db.run(&format!(
        "CREATE VIRTUAL TABLE t USING tillite({arguments}); CREATE VIRTUAL TABLE f USING fts5({arguments})"
    ));
    db
}

fn is_comparable(sql: &&str) -> bool {
    has_current_fts5() || !sql.contains("/* current */")
}

fn compare_all(db: &Db, statements: &str) {
    statements
        .split(";\n")
        .filter(is_comparable)
        .for_each(|sql| drop(compare(db, sql, ())));
}

#[test]
fn definitions_are_taken_and_refused_as_by_fts5() {
    let definitions = "a, b UNINDEXED;'a b', \"c\"\"d\", [e f] unindexed, `g`;é;a, prefix = 2, prefix='3,4 5';a, detail = none;a, detail=column;\
        a, columnsize=0;a, TOKENIZE = 'porter';a, tok = ascii;a, tokenize = '''unicode61'' ''remove_diacritics'' ''0''';a, content=;\
        ;a, a;a, A;rank;rowid;a TEXT;a b c;a, nothing = 1;a, prefix = x;a, prefix = 1000;a, detail = some;a, columnsize = 2;\
        a, tokenize = nothing;a, tokenize = 'ascii tokenchars';a, tokenize = 'unicode61 remove_diacritics 3';a, tokenize = 'ascii x y';\
        a, tokenize = ascii, tokenize = ascii;a, content = x, content = y;a, contentless_delete = 1;\
        a, /* current */ tokenize = \"unicode61 categories 'Xx'\"";
    for arguments in definitions.split(';').filter(is_comparable) {
        let db = Db::memory();
        let create = |table, module| {
            db.0.execute_batch(&format!(
                "CREATE VIRTUAL TABLE {table} USING {module}({arguments})"
            ))
        };
        let (ours, theirs) = (create("t", "tillite"), create("f", "fts5"));
        assert!(
            arguments.is_empty() && ours.is_err() || ours.is_ok() == theirs.is_ok(),
            "{arguments}: {ours:?} and {theirs:?}"
        );
        if ours.is_ok() {
            compare(
                &db,
                "SELECT name, hidden FROM pragma_table_xinfo('$t') WHERE name != '$t'",
                (),
            )
            .unwrap();
        }
    }
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let db = twins("body");
    for (sql, name) in [
        (
            "CREATE VIRTUAL TABLE u USING tillite(a, locale = 1)",
            "locale=1",
        ),
        (
            "CREATE VIRTUAL TABLE u USING tillite(a, tokendata = 1)",
            "tokendata=1",
        ),
        (
            "CREATE VIRTUAL TABLE u USING tillite(a, tokenize = icu)",
            "icu",
        ),
        (
            "CREATE VIRTUAL TABLE u USING tillite(a, tokenize = 'porter english')",
            "english",
        ),
        (
            "INSERT INTO t(t, rank) VALUES ('insttoken', 1)",
            "insttoken",
        ),
        ("INSERT INTO t(t, rank) VALUES ('rank', 'mine(1)')", "mine"),
        ("INSERT INTO t(t) VALUES ('polish')", "polish"),
        ("SELECT * FROM t('*reads')", "*reads"),
        ("DELETE FROM t WHERE t MATCH '*table'", "*table"),
        ("SELECT * FROM t('title:x')", "title"),
    ] {
        assert!(db.failure(sql).1.contains(name), "{sql}");
    }
}

#[test]
fn a_rebuild_takes_every_row_of_content_whose_rowids_are_text() {
    let db = twins("body, content = t_log, content_rowid = id");
    db.run("CREATE TABLE t_log(id TEXT PRIMARY KEY, body); INSERT INTO t_log VALUES (1, 'a'), (95, 'a'), (-5, 'a')");
    compare(&db, "INSERT INTO $t($t) VALUES ('rebuild')", ()).unwrap();
    assert_eq!(
        compare(&db, "SELECT rowid, body FROM $t('a')", ())
            .unwrap()
            .len(),
        3
    );
    db.check();
}

#[test]
fn odd_statements_have_the_same_outcome() {
    let db = twins("title, tag UNINDEXED, body");
    compare_all(&db, "SELECT * FROM $t('tag:x OR title:x');
        SELECT count(*) FROM $t;
        INSERT INTO $t(rowid, title, tag, body) VALUES (-9223372036854775808, 'x', 'y', 'x y'), ('7', 1.5, x'00', NULL), (8.0, '', 3, 'y');
        INSERT INTO $t(rowid, body) VALUES (9223372036854775807, 'y z'), (9, 'w'), (10, 'w'), (11, 'w');
        INSERT INTO $t(rowid, body) VALUES (1.5, 'y');
        UPDATE $t SET rowid = NULL WHERE rowid = 8 /* current */;
        UPDATE $t SET rowid = 7 WHERE rowid = 8;
        SELECT rowid, *, typeof(tag), rank, bm25($t), highlight($t, 2, '[', ']') FROM $t;
        SELECT rowid, rank FROM $t('y OR 5') ORDER BY rowid DESC;
        SELECT rowid FROM $t('y') WHERE rowid >= 9223372036854775807;
        SELECT rowid FROM $t('y') WHERE rowid > 7.5 AND rowid < 'text';
        SELECT rowid FROM $t('y') WHERE rowid = '8';
        SELECT rowid FROM $t('y') WHERE rowid = NULL OR rowid = 8.0;
        SELECT rowid FROM $t WHERE rowid < 8.5 ORDER BY rowid DESC;
        SELECT rowid FROM $t WHERE $t MATCH 'x' OR $t MATCH 'z' ORDER BY 1;
        SELECT rowid FROM $t WHERE $t MATCH 1;
        SELECT rowid FROM $t WHERE $t MATCH NULL;
        SELECT rowid FROM $t('');
        SELECT rowid FROM $t('a.b');
        SELECT rowid FROM $t WHERE tag MATCH 'y';
        SELECT rowid FROM $t WHERE rowid MATCH 'y';
        SELECT rowid FROM $t WHERE NOT $t MATCH 'y';
        SELECT rank FROM $t('y', 'bm25');
        SELECT highlight($t, 2, NULL, 7), snippet($t, 2, NULL, NULL, NULL, 64) FROM $t('y');
        SELECT highlight($t, 0, '[') FROM $t('y');
        SELECT snippet($t) FROM $t('y');
        SELECT bm25(body) FROM $t('y');
        SELECT a.rowid, b.rowid, b.rank FROM $t a JOIN $t b ON b.$t MATCH a.body WHERE a.$t MATCH 'y' ORDER BY 1, 2;
        SELECT word, (SELECT rowid FROM $t WHERE $t MATCH word ORDER BY rank LIMIT 1) FROM (SELECT 'y' word UNION SELECT 'z');
        SELECT id, rank FROM (SELECT 8 id UNION SELECT 9) LEFT JOIN $t ON $t.rowid = id AND $t MATCH 'y';
        SELECT tag, min(rank), count(*) FROM $t('y OR w') GROUP BY tag;
        SELECT rowid, row_number() OVER (ORDER BY rank) FROM $t('y');
        INSERT INTO $t($t, rank) VALUES ('automerge', 8);
        INSERT INTO $t($t, rank) VALUES ('crisismerge', 8);
        INSERT INTO $t($t, rank) VALUES ('usermerge', 1);
        INSERT INTO $t($t, rank) VALUES ('pgsz', 4072);
        INSERT INTO $t($t, rank) VALUES ('secure-delete', -1);
        INSERT INTO $t($t, rank) VALUES ('secure-delete', 'on');
        INSERT INTO $t($t, rank) VALUES ('secure-delete', 2) /* current */;
        INSERT INTO $t($t, rank) VALUES ('rank', 'bm25(');
        INSERT INTO $t($t) VALUES ('delete-all');
        INSERT INTO $t($t, rowid) VALUES ('delete', 8);
        INSERT INTO $t($t) VALUES ('OPTIMIZE');
        DELETE FROM $t WHERE $t MATCH 'w';
        SELECT count(*), max(rowid) FROM $t;
        DELETE FROM $t;
        SELECT count(*) FROM $t('y')");
}

#[test]
fn contentless_tables_have_the_same_outcome() {
    let newer = [
        "contentless_delete = 1",
        "contentless_delete = 1, contentless_unindexed = 1",
    ];
    for option in ["columnsize = 1"].iter().chain(
        newer
            .iter()
            .filter(|_| rusqlite::version_number() >= 3_047_000),
    ) {
        compare_all(
            &twins(&format!("a, tag UNINDEXED, b, content = '', {option}")),
            "INSERT INTO $t VALUES ('x', 't', 'y'), ('x', 'u', 'z');
            INSERT INTO $t(rowid, a) VALUES (10, 'x'), (NULL, 'x');
            SELECT rowid, *, rank, highlight($t, 0, '[', ']'), snippet($t, 0, '[', ']', '', 3) FROM $t('x');
            UPDATE $t SET a = 'v' WHERE rowid = 1;
            UPDATE $t SET a = 'v', b = 'w' WHERE rowid = 2;
            DELETE FROM $t WHERE rowid = 11;
            INSERT INTO $t($t, rowid, a) VALUES ('delete', 10, 'x');
            INSERT INTO $t($t) VALUES ('rebuild');
            INSERT INTO $t(a) VALUES ('w');
            SELECT rowid, * FROM $t;
            SELECT rowid, tag, rank FROM $t('x OR w');
            INSERT INTO $t($t) VALUES ('delete-all');
            SELECT count(*) FROM $t",
        );
    }
}

#[test]
fn external_content_is_rebuilt_checked_and_emptied() {
    let db = twins("\"the \"\"body\"\"\", content = 'my ''source''', content_rowid = 'the id'");
    db.run("CREATE TABLE \"my 'source'\"(\"the \"\"body\"\"\", \"the id\" INTEGER PRIMARY KEY); INSERT INTO \"my 'source'\" VALUES ('x y', 5), ('y', 9)");
    compare_all(
        &db,
        "SELECT rowid, * FROM $t;
        SELECT rowid FROM $t('y');
        INSERT INTO $t($t) VALUES ('rebuild');
        INSERT INTO $t($t, rank) VALUES ('integrity-check', 1);
        SELECT rowid, *, rank FROM $t('\"the \"\"body\"\"\":y');
        DELETE FROM $t WHERE rowid = 5;
        INSERT INTO $t($t, rank) VALUES ('integrity-check', 1);
        SELECT rowid FROM $t('y');
        INSERT INTO $t($t) VALUES ('delete-all');
        SELECT rowid FROM $t('y')",
    );
}

#[test]
fn a_utf16_database_and_a_temporary_table_work() {
    let db = Db::memory();
    db.run("PRAGMA encoding = 'UTF-16'; CREATE VIRTUAL TABLE temp.t USING tillite(body)")
        .run(&fill("t", 1, 3000));
    db.run("INSERT INTO t VALUES ('la École'); CREATE VIRTUAL TABLE temp.v USING tillitevocab(temp, t, row)");
    assert_eq!(
        db.list("SELECT highlight(t, 0, '[', ']') FROM t('ecole')"),
        "la [École]"
    );
    assert_eq!(
        db.list("SELECT * FROM v WHERE term = 'ODD' COLLATE NOCASE"),
        "odd|1500|1500"
    );
    db.check();
}

#[test]
fn a_vocabulary_needs_a_tillite_table() {
    let db = twins("body");
    for table in ["f", "nothing"] {
        db.run(&format!(
            "CREATE VIRTUAL TABLE of_{table} USING tillitevocab({table}, row)"
        ));
        assert!(
            db.failure(&format!("SELECT * FROM of_{table}"))
                .1
                .contains("no such tillite table")
        );
    }
}

#[test]
fn typed_text_never_raises_an_error() {
    let db = Db::memory();
    db.run("CREATE VIRTUAL TABLE t USING tillite(title, body, tag UNINDEXED)");
    db.run("INSERT INTO t VALUES ('Green tea', 'o''neil''s C++ follow-up', 1), ('Milk', 'tea, green and cold', 2)");
    let marked = |typed: &str| {
        db.list(&format!(
            "SELECT rowid, snippet(t, -1, '[', ']', '', 9) FROM t(tillite_query('{typed}')) ORDER BY rank"
        ))
    };
    assert_eq!(marked("o''neil''s C++ \""), "1|[o'neil's] [C]++ follow-up");
    assert_eq!(marked("tea -milk"), "1|Green [tea]");
    assert_eq!(marked("body:gre*"), "2|tea, [green] and cold");
    assert_eq!(marked("\"tea cold\"~2"), "2|[tea, green and cold]");
    assert_eq!(marked("mlik~1"), "2|[Milk]");

    let mut rng = Rng::with_seed(5);
    let pieces = [
        "tea", "milk", " ", " ", "\"", "(", ")", "*", "-", "~", "~1", ":", "title:", "tag:", ">3",
        "..", " OR ", " NOT ", "\0", "é",
    ];
    for _ in 0..2000 {
        let typed = several(&mut rng, 12, "", |rng| pick(rng, &pieces).into());
        let search = |order| {
            db.rows(
                &format!("SELECT rowid, highlight(t, 1, '[', ']') FROM t(tillite_query(?)) ORDER BY {order}"),
                [&typed],
            )
        };
        assert_eq!(
            search("rank").expect(&typed),
            search("bm25(t), rowid").expect(&typed),
            "{typed}"
        );
    }
    assert_eq!(
        db.list("SELECT count(*) FROM t WHERE t MATCH tillite_query(NULL)"),
        "0"
    );
}

#[test]
fn a_long_prefix_finds_a_longer_word() {
    let word = "abcdefghij".repeat(40);
    for options in ["", ", content = ''"] {
        let db = twins(&format!("body{options}"));
        compare(
            &db,
            "INSERT INTO $t VALUES (?1), (substr(?1, 1, 250)), (substr(?1, 1, 100))",
            [&word],
        )
        .unwrap();
        for command in ["integrity-check", "optimize"] {
            db.run(&format!("INSERT INTO t(t) VALUES ('{command}')"));
            for len in [238, 239, 250, 255, 256, 400] {
                let prefix = format!("{}*", &word[..len]);
                assert!(
                    !compare(&db, "SELECT rowid FROM $t(?)", [&prefix])
                        .unwrap()
                        .is_empty()
                );
            }
        }
    }
}
