//! Generated queries in FTS5's syntax, against SQLite's own FTS5.

use fastrand::Rng;
use rusqlite::Connection;
use tillite::{Batch, Document, Error, Index, Query};
use tillite_tests::fts5::{COLUMNS, WORDS, expression, pick, several};
use tillite_tests::{keys, scale};

#[test]
fn generated_queries_match_the_same_rows_and_fail_alike() {
    let (mut rng, sqlite, dir) = (
        Rng::with_seed(1),
        Connection::open_in_memory().unwrap(),
        tempfile::tempdir().unwrap(),
    );
    sqlite
        .execute_batch("CREATE VIRTUAL TABLE t USING fts5(title, body, notes)")
        .unwrap();
    let index = Index::open(&dir).unwrap();
    for first in [0, 300] {
        let mut batch = Batch::new();
        for key in first..first + 300 {
            let texts =
                [4, 30, 8].map(|most| several(&mut rng, most, " ", |rng| pick(rng, &WORDS).into()));
            let row = (key, &texts[0], &texts[1], &texts[2]);
            sqlite
                .execute(
                    "INSERT INTO t(rowid, title, body, notes) VALUES (?, ?, ?, ?)",
                    row,
                )
                .unwrap();
            batch
                .put(
                    key,
                    COLUMNS
                        .iter()
                        .zip(&texts)
                        .fold(Document::new(), |d, (name, text)| d.text(name, text)),
                )
                .unwrap();
        }
        index.flush().and_then(|()| index.write(batch)).unwrap();
    }

    let mut select = sqlite
        .prepare("SELECT rowid FROM t WHERE t MATCH ? ORDER BY rowid")
        .unwrap();
    let (mut with_rows, mut refused) = (0, 0);
    for _ in 0..6000 * scale() {
        let depth = rng.u32(..4);
        let mut text = expression(&mut rng, depth);
        if rng.u8(..6) == 0 {
            // A leading star is a command to FTS5.
            let at = text
                .char_indices()
                .map(|(at, _)| at)
                .nth(rng.usize(1..=text.len()))
                .unwrap_or(text.len());
            text.insert_str(
                at,
                pick(
                    &mut rng,
                    &[
                        "(", ")", "\"", " AND ", ":", "+", ",", ".", "^", "-", "{", " ",
                    ],
                ),
            );
        }
        let theirs: Result<Vec<i64>, _> = select
            .query_map([&text], |row| row.get(0))
            .and_then(Iterator::collect);
        let ours = Query::fts5(&text).and_then(|query| {
            index
                .snapshot()
                .count(&query)
                .map(|_| keys(&index.snapshot(), query))
        });
        match (ours, theirs) {
            (Ok(ours), Ok(theirs)) => {
                assert_eq!(ours, theirs, "{text}");
                with_rows += u32::from(!ours.is_empty());
            }
            (Err(_), Err(_)) => refused += 1,
            (ours, theirs) => panic!("{text}: {ours:?} here, and {theirs:?} in FTS5"),
        }
    }
    assert!(
        with_rows > 3000 && refused > 300,
        "{with_rows} queries had rows, and {refused} were refused"
    );
}

#[test]
fn an_error_points_at_its_place() {
    for (text, place) in [
        ("a AND", 5),
        ("é.b", 2),
        ("a \"b", 2),
        ("(a) b", 4),
        ("NEAR(a b, x)", 10),
        ("{a b c", 6),
        ("", 0),
    ] {
        assert!(
            matches!(Query::fts5(text), Err(Error::Syntax { offset, .. }) if offset == place),
            "{text}"
        );
    }
}
