//! Random writes, transactions and queries, over two connections, on a Tillite table `t` and an
//! FTS5 table `f`.

use fastrand::Rng;
use rusqlite::ffi;
use tillite_tests::fts5::{WORDS, expression, pick, several};
use tillite_tests::scale;

use crate::support::{Db, compare, has_current_fts5};

const STEPS: usize = 500;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    Own,
    External,
    None,
    Deletable,
}

struct Trial {
    rng: Rng,
    dbs: [Db; 2],
    content: Content,
    has_trigrams: bool,
    /// Without it FTS5 refuses most queries, so only the vocabularies are compared.
    has_full_detail: bool,
    /// The connection that is in a transaction, and how many savepoints it has.
    writer: Option<(usize, usize)>,
    last_rowid: i64,
    with_rows: usize,
}

impl Trial {
    fn new(seed: u64, path: &std::path::Path) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut content = [
            Content::Own,
            Content::External,
            Content::Own,
            Content::None,
            Content::Deletable,
        ][seed as usize % 5];
        if content == Content::Deletable && rusqlite::version_number() < 3_043_000 {
            content = Content::Own;
        }
        let tokenizer = ["unicode61", "porter", "trigram", "ascii"][seed as usize % 4];
        let option = match content {
            Content::Own => "prefix = '1 2'",
            Content::External => "content = source, content_rowid = id",
            Content::None => "content = ''",
            Content::Deletable => "content = '', contentless_delete = 1",
        };
        let detail = match seed % 11 {
            6 => "column",
            7 => "none",
            _ => "full",
        };
        let option = format!("{option}, detail = {detail}");
        let dbs = [Db::open(path), Db::open(path)];
        dbs[0].run(
            "PRAGMA journal_mode = WAL; CREATE TABLE source(id INTEGER PRIMARY KEY, title, tag, body, notes)",
        );
        for (table, module) in [("t", "tillite"), ("f", "fts5")] {
            dbs[0].run(&format!(
                "CREATE VIRTUAL TABLE {table} USING {module}(title, tag UNINDEXED, body, notes, tokenize = {tokenizer}, {option});
                 CREATE VIRTUAL TABLE {table}_row USING {module}vocab({table}, row);
                 CREATE VIRTUAL TABLE {table}_col USING {module}vocab({table}, 'col');
                 CREATE VIRTUAL TABLE {table}_instance USING {module}vocab({table}, instance);"
            ));
            dbs[0].run(&format!(
                "INSERT INTO {table}({table}, rank) VALUES ('rank', 'bm25({})')",
                1 + seed % 3
            ));
            let row = |which| {
                ["id", "title", "tag", "body", "notes"]
                    .map(|name| format!("{which}.{name}"))
                    .join(", ")
            };
            let add = format!(
                "INSERT INTO {table}(rowid, title, tag, body, notes) VALUES ({});",
                row("new")
            );
            let remove = format!(
                "INSERT INTO {table}({table}, rowid, title, tag, body, notes) VALUES ('delete', {});",
                row("old")
            );
            if matches!(content, Content::External | Content::None) {
                dbs[0].run(&format!(
                    "CREATE TRIGGER {table}_insert AFTER INSERT ON source BEGIN {add} END;
                     CREATE TRIGGER {table}_delete AFTER DELETE ON source BEGIN {remove} END;
                     CREATE TRIGGER {table}_update AFTER UPDATE ON source BEGIN {remove} {add} END;"
                ));
            }
        }
        dbs[0].run(&format!(
            "INSERT INTO t(t, rank) VALUES ('hashsize', {})",
            1 << rng.u32(8..14)
        ));
        Self {
            rng,
            dbs,
            content,
            has_trigrams: tokenizer == "trigram",
            has_full_detail: detail == "full",
            writer: None,
            last_rowid: 0,
            with_rows: 0,
        }
    }

    fn value(&mut self, most: usize) -> String {
        let word = |rng: &mut Rng| {
            let word = if rng.u8(..3) == 0 {
                pick(rng, &["cabs", "cabbing", "zed", "Yes", "日本"])
            } else {
                pick(rng, &WORDS)
            };
            word.to_owned() + pick(rng, &[" ", " ", " ", " ", " ", ". ", ", ", ":\n", "-"])
        };
        match self.rng.u8(..20) {
            0 => "NULL".into(),
            1 => pick(&mut self.rng, &["''", "17", "2.5"]).into(),
            _ => format!("'{}'", several(&mut self.rng, most, "", word)),
        }
    }

    fn values(&mut self) -> String {
        [4, 2, 40, 8].map(|most| self.value(most)).join(", ")
    }

    fn rowid(&mut self) -> i64 {
        self.rng.i64(-5..self.last_rowid + 5)
    }

    fn write(&mut self) -> String {
        let (rowid, other, values) = (self.rowid(), self.rowid(), self.values());
        let choice = self.rng.u8(..18);
        let (table, conflict) = match self.content {
            Content::Own => {
                // An older FTS5 takes the last two as ABORT.
                let clauses = ["", "", "OR REPLACE", "OR ABORT", "OR IGNORE", "OR FAIL"];
                (
                    "$t",
                    pick(
                        &mut self.rng,
                        &clauses[..if has_current_fts5() { 6 } else { 4 }],
                    ),
                )
            }
            Content::Deletable => ("$t", "OR REPLACE"),
            _ => ("source", ""),
        };
        let insert =
            format!("INSERT {conflict} INTO {table}(rowid, title, tag, body, notes) VALUES");
        match choice {
            0..6 => {
                self.last_rowid += 3;
                format!(
                    "{insert} (NULL, {values}), (NULL, {}), (NULL, {})",
                    self.values(),
                    self.values()
                )
            }
            6 | 7 => format!("{insert} ({rowid}, {values})"),
            8 => format!(
                "{insert} (NULL, {values}), ({rowid}, {}), ({other}, {})",
                self.values(),
                self.values()
            ),
            9 => format!("DELETE FROM {table} WHERE rowid = {rowid}"),
            10 => format!("DELETE FROM {table} WHERE rowid BETWEEN {rowid} AND {rowid} + 3"),
            11 => format!(
                "UPDATE {table} SET (title, tag, body, notes) = ({values}) WHERE rowid IN ({rowid}, {other})"
            ),
            12 if self.content == Content::Deletable => {
                format!("DELETE FROM $t WHERE rowid = {other}")
            }
            12 => format!("UPDATE {conflict} {table} SET rowid = {other} WHERE rowid = {rowid}"),
            13 if self.content == Content::Own => {
                format!(
                    "UPDATE $t SET notes = {} WHERE $t MATCH 'zed' AND rowid > {rowid} AND rowid < {rowid} + 20",
                    self.value(5)
                )
            }
            // An older FTS5 goes wrong when its rank is set by another connection, or is rolled
            // back.
            13 | 14 if has_current_fts5() => {
                format!(
                    "INSERT INTO $t($t, rank) VALUES ('rank', 'bm25({}, 1, 0.5)')",
                    self.rng.u8(..4)
                )
            }
            15 if self.content == Content::Own => {
                // The new terms sort after the one that they are made from.
                "INSERT INTO $t(body) SELECT term || 's' FROM $t_row WHERE term BETWEEN 'zed' AND 'zedsz'"
                    .into()
            }
            // The setting changes no answer, so FTS5 can do without it.
            16 => format!(
                "INSERT INTO t(t, rank) VALUES ('secure-delete', {})",
                self.rng.u8(..2)
            ),
            _ => {
                let commands = [
                    "'optimize', 0",
                    "'merge', 1",
                    "'merge', -1",
                    "'rebuild', 0",
                    "'integrity-check', 1",
                ];
                format!(
                    "INSERT INTO $t($t, rank) VALUES ({})",
                    pick(&mut self.rng, &commands)
                )
            }
        }
    }

    /// A query, and whether FTS5 counts only the phrases that make it match. See docs/sqlite.md.
    fn query(&mut self) -> (String, bool) {
        if self.has_trigrams {
            let piece = |rng: &mut Rng| {
                pick(
                    rng,
                    &[
                        "abc",
                        "cab",
                        "\"b c\"",
                        "\"ab ab\"",
                        "bad",
                        "zed",
                        "ne",
                        "body:near",
                    ],
                )
                .into()
            };
            let joint = pick(&mut self.rng, &[" ", " OR ", " NOT "]);
            return (several(&mut self.rng, 3, joint, piece), true);
        }
        let depth = self.rng.u32(..3);
        let text = expression(&mut self.rng, depth);
        let (ors, nots) = (text.matches(" OR ").count(), text.matches(" NOT ").count());
        let is_simple =
            (!text.contains("NEAR(") || ors + nots == 0) && (nots == 0 || ors + nots == 1);
        (text, is_simple || has_current_fts5())
    }

    fn read(&mut self, db: usize) {
        let ((query, is_exact), rowid) = (self.query(), self.rowid());
        let rng = &mut self.rng;
        let mut shown = vec!["rowid, title, tag".to_owned()];
        // SQLite 3.44 began to join the marks of trigrams that overlap.
        if is_exact && (!self.has_trigrams || rusqlite::version_number() >= 3_044_000) {
            shown.push(format!("highlight($t, {}, '[', ']')", rng.u8(..4)));
            shown.push(format!(
                "snippet($t, {}, '<', '>', '…', {})",
                rng.i8(-1..4).min(rng.i8(-1..4)),
                // An older FTS5 overruns a snippet of one token.
                rng.u8(if has_current_fts5() { 1 } else { 2 }..12)
            ));
        }
        let mut orders = vec![
            "",
            "ORDER BY rowid",
            "ORDER BY rowid DESC",
            "ORDER BY title, rowid",
        ];
        if is_exact {
            shown.push(
                pick(
                    rng,
                    &[
                        "rank",
                        "bm25($t)",
                        "bm25($t, 3, 9, 0.25), rank",
                        "bm25($t, 0, 1, rowid % 7)",
                    ],
                )
                .into(),
            );
            orders.extend([
                "ORDER BY rank",
                "ORDER BY rank",
                "ORDER BY rank",
                "ORDER BY rank DESC",
                "ORDER BY bm25($t), rowid",
            ]);
        }
        let source = pick(
            rng,
            &[
                "$t WHERE $t MATCH ?1",
                "$t WHERE $t MATCH ?1",
                "$t WHERE $t = ?1",
                "$t(?1) WHERE true",
                "$t(?1, 'bm25(0.5, 1, 4)') WHERE true",
                "$t WHERE body MATCH ?1",
                "$t WHERE $t MATCH ?1 AND title MATCH 'abc OR cab OR zed'",
                "$t WHERE $t MATCH ?1 AND rank MATCH 'bm25(-0.01)'",
            ],
        );
        let filter = pick(
            rng,
            &[
                "",
                "",
                "",
                "",
                "AND rowid > $n",
                "AND rowid <= $n",
                "AND rowid IN ($n, $n + 1, 3)",
                "AND rowid % 3 = 0",
            ],
        );
        let limit = pick(rng, &["", "LIMIT 3", "LIMIT 10", "LIMIT 12 OFFSET 9"]);
        let choice = if self.has_full_detail {
            rng.u8(..16)
        } else {
            2
        };
        let sql = match choice {
            0 => format!("SELECT count(*) FROM {source} {filter}"),
            1 => format!(
                "SELECT rowid, body, rank FROM $t WHERE ?1 != '' {filter} {} {limit}",
                pick(rng, &orders[..3])
            ),
            2 => {
                let bounds = pick(
                    rng,
                    &["", "AND term = 'cab'", "AND term > 'ab' AND term <= 'c'"],
                );
                format!(
                    "SELECT * FROM $t_{} WHERE ?1 != '' {bounds}",
                    pick(rng, &["row", "col", "instance"])
                )
            }
            3 if self.has_trigrams => {
                let pattern = pick(
                    rng,
                    &[
                        "LIKE '%ab c%'",
                        "LIKE 'C_b%zed%'",
                        "LIKE '%a'",
                        "GLOB '*[]a]b ab*'",
                        "GLOB '*Bad*'",
                    ],
                );
                format!("SELECT rowid FROM $t WHERE ?1 != '' AND body {pattern}")
            }
            _ => format!(
                "SELECT {} FROM {source} {filter} {} {limit}",
                shown.join(", "),
                pick(rng, &orders)
            ),
        };
        let sql = sql.replace("$n", &format!("({rowid})")) + " -- " + &query;
        self.with_rows += usize::from(
            compare(&self.dbs[db], &sql, [&query]).is_some_and(|rows| !rows.is_empty()),
        );
    }

    /// Runs a write on the Tillite table alone, with one of its inner writes denied. That must
    /// change nothing.
    fn fail_write(&mut self, db: usize, sql: &str) {
        let may_keep_rows = sql.contains("OR FAIL");
        if self.content != Content::Own || may_keep_rows {
            return;
        }
        let db = &self.dbs[db];
        let mut allowed = self.rng.i32(1..4);
        db.run("SAVEPOINT attempt");
        let hook = db.on_authorize(|action| {
            allowed -= i32::from(matches!(
                action,
                ffi::SQLITE_INSERT | ffi::SQLITE_UPDATE | ffi::SQLITE_DELETE
            ));
            allowed < 0
        });
        let has_succeeded = db.0.execute_batch(&sql.replace("$t", "t")).is_ok();
        drop(hook);
        db.run(if has_succeeded {
            "ROLLBACK TO attempt; RELEASE attempt"
        } else {
            "RELEASE attempt"
        });
    }

    fn step(&mut self) {
        if !has_current_fts5() {
            // A write can leave an older FTS5 with a read open, until its next search.
            self.dbs
                .iter()
                .for_each(|db| drop(db.list("SELECT count(*) FROM f('zed')")));
        }
        let any = self.rng.usize(..2);
        let db = self.writer.map_or(any, |(db, _)| db);
        let (sql, writer) = match (self.rng.u8(..24), self.writer) {
            (0..12, _) => return self.read(any),
            (12 | 13, None) => ("BEGIN IMMEDIATE".into(), Some((db, 0))),
            (12, Some((_, depth))) => (format!("SAVEPOINT s{}", depth + 1), Some((db, depth + 1))),
            (13, Some((_, depth @ 1..))) => {
                let target = self.rng.usize(1..=depth);
                match self.rng.bool() {
                    true => (format!("ROLLBACK TO s{target}"), Some((db, target))),
                    false => (format!("RELEASE s{target}"), Some((db, target - 1))),
                }
            }
            (14, Some(_)) => (
                pick(&mut self.rng, &["COMMIT", "COMMIT", "ROLLBACK"]).to_owned(),
                None,
            ),
            _ => {
                let sql = self.write();
                if self.rng.u8(..4) == 0 {
                    self.fail_write(db, &sql);
                }
                return match sql.contains("$t") {
                    true => drop(compare(&self.dbs[db], &sql, ())),
                    false => self.dbs[db].0.execute_batch(&sql).unwrap_or_else(|error| {
                        assert!(error.to_string().contains("UNIQUE"), "{error}")
                    }),
                };
            }
        };
        self.dbs[db].run(&sql);
        self.writer = writer;
    }
}

#[test]
fn random_work_gives_the_same_answers_as_fts5() {
    for seed in 0..20 * scale() {
        println!("seed {seed}");
        let dir = tempfile::tempdir().unwrap();
        let mut trial = Trial::new(seed, &dir.path().join("db"));
        (0..STEPS).for_each(|_| trial.step());
        let db = &trial.dbs[trial.writer.map_or(0, |(db, _)| db)];
        db.check();
        assert!(
            trial.with_rows > STEPS / 8 && db.segments() > 0,
            "{} queries had rows",
            trial.with_rows
        );
    }
}
