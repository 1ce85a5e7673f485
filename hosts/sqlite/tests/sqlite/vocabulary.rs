//! `tillitevocab`, beyond what the random test reaches.

use crate::support::{Db, EAGER, compare, fill};

#[test]
fn a_vocabulary_that_leads_back_to_itself_is_an_error() {
    for schema in [
        "CREATE VIRTUAL TABLE doc USING tillite(body); CREATE VIRTUAL TABLE temp.doc USING tillitevocab(doc, row)",
        "CREATE VIRTUAL TABLE temp.doc USING tillitevocab(term, row);
         CREATE VIRTUAL TABLE temp.term USING tillitevocab(doc, col)",
        "CREATE VIRTUAL TABLE temp.doc USING tillitevocab(w, row); CREATE TEMP VIEW w AS SELECT term AS w FROM doc",
    ] {
        let db = Db::memory();
        assert!(
            db.run(schema)
                .failure("SELECT * FROM temp.doc")
                .1
                .contains("no such tillite table")
        );
    }
}

#[test]
fn a_long_chain_of_content_tables_is_an_error() {
    const LINKS: usize = 200;
    let db = Db::memory();
    db.run("CREATE TABLE link0(body); INSERT INTO link0 VALUES ('text')");
    for link in 1..=LINKS {
        db.run(&format!(
            "CREATE VIRTUAL TABLE link{link} USING tillite(body, content = link{})",
            link - 1
        ));
    }
    assert_eq!(db.list("SELECT * FROM link10"), "text");
    assert!(
        db.failure(&format!("SELECT * FROM link{LINKS}"))
            .1
            .contains("nest more than")
    );
}

#[test]
fn a_vocabulary_scan_does_not_see_its_own_statements_writes() {
    for (select, rows) in [
        ("term || 's' FROM v", 3),
        ("a.term || b.term FROM v a, v b", 5),
    ] {
        let db = Db::memory();
        db.run(
            "CREATE VIRTUAL TABLE t USING tillite(body); CREATE VIRTUAL TABLE v USING tillitevocab(t, row)",
        );
        db.run("INSERT INTO t VALUES ('one two')")
            .run(&format!("INSERT INTO t SELECT {select} LIMIT 100"));
        assert_eq!(db.number("SELECT count(*) FROM t"), rows);
    }
}

#[test]
fn a_vocabulary_scan_outlives_the_segments_that_it_reads() {
    for kind in ["row", "col", "instance"] {
        let db = Db::memory();
        db.run(EAGER).run(&fill("t", 1, 60));
        db.run(&format!(
            "CREATE VIRTUAL TABLE v USING tillitevocab(t, {kind}); CREATE TABLE other(a)"
        ));
        let expected = db.list("SELECT term FROM v");
        let mut statement = db.0.prepare("SELECT term FROM v").unwrap();
        let mut seen = Vec::new();
        for term in statement
            .query_map([], |row| row.get::<_, String>(0))
            .unwrap()
            .take(1000)
        {
            let term = term.unwrap();
            db.run(&format!(
                "INSERT INTO t VALUES ('{term}s'); DELETE FROM t WHERE rowid = {}",
                60 - seen.len() as i64
            ));
            match seen.len() {
                1 => _ = db.run("INSERT INTO t(t) VALUES ('optimize')"),
                // This forgets the cached chunks.
                2 => db.check(),
                _ => {}
            }
            seen.push(term);
        }
        assert_eq!(seen.join(" "), expected);
    }
}

#[test]
fn a_vocabulary_scan_goes_on_after_a_rollback_has_taken_its_segments() {
    let db = Db::memory();
    db.run(EAGER)
        .run("CREATE VIRTUAL TABLE v USING tillitevocab(t, row)")
        .run(&fill("t", 1, 2));
    db.run("BEGIN").run(&fill("t", 3, 100));
    let mut statement = db.0.prepare("SELECT term FROM v").unwrap();
    let mut terms = statement
        .query_map([], |row| row.get::<_, String>(0))
        .unwrap()
        .map(Result::unwrap);
    assert_eq!(terms.next().unwrap(), "common");
    db.run("ROLLBACK");
    assert_eq!(Vec::from_iter(terms), ["even", "n1", "n2", "odd"]);
}

#[test]
fn a_vocabulary_has_as_much_detail_as_fts5s() {
    for detail in ["full", "col", "column", "none"] {
        let db = Db::memory();
        for (table, module) in [("t", "tillite"), ("f", "fts5")] {
            db.run(&format!(
                "CREATE VIRTUAL TABLE {table} USING {module}(tag UNINDEXED, a, b, detail = {detail});
                 INSERT INTO {table} VALUES ('u', 'x y x', 'x'), ('u', NULL, 'z z y'), ('u', 'x', '')"
            ));
            for kind in ["row", "col", "instance"] {
                db.run(&format!(
                    "CREATE VIRTUAL TABLE {table}_{kind} USING {module}vocab({table}, {kind})"
                ));
            }
        }
        for kind in ["row", "col", "instance"] {
            compare(&db, &format!("SELECT * FROM $t_{kind} -- {detail}"), ()).unwrap();
        }
    }
}
