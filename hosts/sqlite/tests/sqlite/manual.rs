//! The SQL of docs/sqlite.md runs, and gives the rows that its comments show.

use crate::support::Db;

#[test]
fn the_manuals_sql_does_what_it_says() {
    let (db, mut shown) = (Db::memory(), 0);
    let blocks = include_str!("../../../../docs/sqlite.md")
        .split("```sql\n")
        .skip(1);
    for block in blocks.map(|block| block.split_once("```").unwrap().0) {
        for step in block.split_inclusive("\n\n") {
            match step.split_once("\n--> ") {
                Some((query, rows)) => {
                    assert_eq!(db.list(query), rows.trim_end().replace("\n--> ", " "));
                    shown += 1;
                }
                None => drop(db.run(step)),
            }
        }
    }
    assert!(shown >= 5);
}
