//! The extension does not kill the program that has loaded it.

use crate::support::Db;

#[test]
fn the_deepest_query_is_ranked_and_highlighted_on_a_small_stack() {
    let work = || {
        let db = Db::memory();
        db.run("CREATE VIRTUAL TABLE t USING tillite(body); INSERT INTO t VALUES ('a b'), ('a c')");
        db.run("INSERT INTO t(t) VALUES ('optimize'); INSERT INTO t VALUES ('a b b')");
        for syntax in ["", "*web "] {
            let query = format!("{syntax}{}b{}", "z OR a AND body:(".repeat(100), ")".repeat(100));
            let sql =
                format!("SELECT highlight(t, 0, '[', ']') FROM t WHERE t MATCH '{query}' ORDER BY rank");
            assert_eq!(db.list(&sql), "[a] [b] [a] [b] [b]");
        }
    };
    std::thread::Builder::new().stack_size(128 << 10).spawn(work).unwrap().join().unwrap();
}

#[test]
fn a_word_that_snowball_cannot_stem_is_indexed_like_any_other() {
    let db = Db::memory();
    db.run("CREATE VIRTUAL TABLE t USING tillite(body, tokenize = greek); INSERT INTO t VALUES ('αντίθετε')");
    for command in ["integrity-check", "rebuild", "optimize"] {
        assert_eq!(db.list("SELECT highlight(t, 0, '[', ']') FROM t('αντίθετος')"), "[αντίθετε]");
        db.run(&format!("INSERT INTO t(t) VALUES ('{command}')"));
    }
}
