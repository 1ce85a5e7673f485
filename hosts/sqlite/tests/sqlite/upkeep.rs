//! What a table does unasked: it frees space, stays compact, and copies no damage.

use crate::support::{CORRUPT_VTAB, Db, fill};

const CREATE: &str = "CREATE VIRTUAL TABLE t USING tillite(body)";

#[test]
fn deleting_most_rows_frees_their_chunks() {
    let db = Db::memory();
    db.run(CREATE).run("BEGIN");
    for row in 1..=1000 {
        let body: String = (0..400)
            .map(|word| format!(" w{:x}", fastrand::u32(..) ^ word))
            .collect();
        db.run(&format!(
            "INSERT INTO t(rowid, body) VALUES ({row}, '{body}')"
        ));
    }
    let size_bytes = || db.number("SELECT sum(length(chunk)) FROM t_data");
    db.run("COMMIT");
    let full_bytes = size_bytes();
    db.run("DELETE FROM t WHERE rowid > 10");
    assert!(
        size_bytes() < full_bytes / 10,
        "{} of {full_bytes}",
        size_bytes()
    );
    db.check();
}

#[test]
fn short_connections_leave_a_short_log_and_few_segments() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("db");
    Db::open(&path).run(CREATE);
    for run in 0..60 {
        let db = Db::open(&path);
        db.run(&fill("t", run * 1000, run * 1000 + 999));
        assert!(db.number("SELECT count(*) FROM t_idx") < 3000);
        assert!(db.segments() <= 21);
    }
}

#[test]
fn a_merge_does_not_copy_a_chunk_that_has_changed_since_it_was_read() {
    let db = Db::memory();
    db.run(CREATE)
        .run(&fill("t", 1, 5000))
        .run("INSERT INTO t(t) VALUES ('optimize')");
    db.list("SELECT count(*) FROM t('n*')");
    db.check();
    let id = db.number("SELECT id FROM t_data ORDER BY length(chunk) DESC LIMIT 1");
    let read = format!("SELECT chunk FROM t_data WHERE id = {id}");
    let mut chunk: Vec<u8> = db.0.query_row(&read, [], |row| row.get(0)).unwrap();
    let middle = chunk.len() / 2;
    chunk[middle] ^= 1;
    db.0.execute(
        &format!("UPDATE t_data SET chunk = ? WHERE id = {id}"),
        [&chunk],
    )
    .unwrap();
    db.run(&fill("t", 5001, 5001));
    // The merge either meets the damage, or copies the intact bytes that the connection has cached.
    match db.0.execute_batch("INSERT INTO t(t) VALUES ('optimize')") {
        Err(error) => assert_eq!(crate::support::code(&error), CORRUPT_VTAB),
        Ok(()) => db.check(),
    }
}
