//! The extension does not kill the program that has loaded it.

use crate::support::Db;

#[test]
fn the_deepest_query_is_ranked_and_highlighted_on_a_small_stack() {
    let work = || {
        let db = Db::memory();
        db.run("CREATE VIRTUAL TABLE t USING tillite(body); INSERT INTO t VALUES ('a b'), ('a c')");
        db.run("INSERT INTO t(t) VALUES ('optimize'); INSERT INTO t VALUES ('a b b')");
        for syntax in ["", "*web "] {
            let query = format!(
                "{syntax}{}b{}",
                "z OR a AND body:(".repeat(100),
                ")".repeat(100)
            );
            let sql = format!(
                "SELECT highlight(t, 0, '[', ']') FROM t WHERE t MATCH '{query}' ORDER BY rank"
            );
            assert_eq!(db.list(&sql), "[a] [b] [a] [b] [b]");
        }
    };
    std::thread::Builder::new()
        .stack_size(128 << 10)
        .spawn(work)
        .unwrap()
        .join()
        .unwrap();
}

#[test]
fn a_word_that_snowball_cannot_stem_is_indexed_like_any_other() {
    let db = Db::memory();
    db.run("CREATE VIRTUAL TABLE t USING tillite(body, tokenize = greek); INSERT INTO t VALUES ('αντίθετε')");
    for command in ["integrity-check", "rebuild", "optimize"] {
        assert_eq!(
            db.list("SELECT highlight(t, 0, '[', ']') FROM t('αντίθετος')"),
            "[αντίθετε]"
        );
        db.run(&format!("INSERT INTO t(t) VALUES ('{command}')"));
    }
}

/// Runs in a process of its own, which the next test starts under a limit on memory.
#[test]
#[ignore = "a helper"]
fn use_large_rows_under_a_memory_limit() {
    let db = Db::memory();
    assert!(
        db.rows("SELECT length(randomblob(100000000))", []).is_err(),
        "the limit is not in force"
    );
    let succeeds = |sql: &str| match db.rows(sql, []) {
        Ok(_) => true,
        Err(error) if error.sqlite_error_code() == Some(rusqlite::ErrorCode::OutOfMemory) => false,
        Err(error) => panic!("{sql}: {error}"),
    };
    for options in ["body", "body, content = ''"] {
        db.run(&format!("CREATE VIRTUAL TABLE t USING tillite({options})"));
        let mut rows = 0;
        for words in [1_000_000, 4_000_000, 8_000_000] {
            let text = "a ".repeat(words);
            let inserted = db.rows("INSERT INTO t VALUES (?)", [&text]);
            rows += usize::from(inserted.is_ok());
            drop(text);
            succeeds("SELECT length(highlight(t, 0, '[', ']')) FROM t('a')");
            succeeds("SELECT snippet(t, -1, '[', ']', '', 5) FROM t('a + a') ORDER BY rank");
            assert_eq!(db.list("SELECT count(*) FROM t('a')"), rows.to_string());
        }
        assert!((1..3).contains(&rows), "{rows} rows went in");
        db.run("DROP TABLE t");
    }
}

#[test]
fn a_large_row_under_a_memory_limit_is_an_error() {
    let output = std::process::Command::new("sh")
        .args([
            "-c",
            "ulimit -d 90000 && exec \"$0\" --ignored --exact guest::use_large_rows_under_a_memory_limit",
        ])
        .arg(std::env::current_exe().unwrap())
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("1 passed"),
        "{output:?}"
    );
}
