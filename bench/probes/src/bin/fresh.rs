//! `fresh CORPUS.jsonl`: writes one document and searches for it, without a sync, beside SQLite's
//! FTS5.

use anyhow::{Context, Result, ensure};
use probes::seconds;
use tillite::{Document, Durability, Key, Options};

const ROUNDS: usize = 5;
const ROUND_DOCS: usize = 4000;

fn main() -> Result<()> {
    let corpus = probes::corpus_path()?;
    let (records, folder) = (
        probes::records(&corpus)?,
        tempfile::tempdir_in(corpus.parent().context("no folder")?)?,
    );
    let (old, new) = records.split_at(records.len() - ROUNDS * ROUND_DOCS);
    probes::load(&folder.path().join("tillite"), old)?.close()?;
    let index = Options::new()
        .durability(Durability::Os)
        .open(folder.path().join("tillite"))?;

    // Like the index, the table keeps no text.
    let sqlite = rusqlite::Connection::open(folder.path().join("sqlite"))?;
    sqlite.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; PRAGMA cache_size = -256000;
         CREATE VIRTUAL TABLE docs USING fts5(body, content = ''); BEGIN",
    )?;
    let mut insert = sqlite.prepare("INSERT INTO docs(rowid, body) VALUES (?, ?)")?;
    let mut select =
        sqlite.prepare("SELECT rowid FROM docs WHERE docs MATCH ? ORDER BY rank LIMIT 10")?;
    old.iter()
        .try_for_each(|record| insert.execute((record.id, &record.body)).map(drop))?;
    sqlite.execute_batch("INSERT INTO docs(docs) VALUES ('optimize'); COMMIT")?;

    let (mut ours, mut theirs) = (0.0, 0.0);
    for records in new.chunks(ROUND_DOCS) {
        // A word of its own finds each document.
        let marked: Vec<_> = records
            .iter()
            .map(|r| {
                (
                    r.id,
                    format!("{} new{}", r.body, r.id),
                    format!("new{}", r.id),
                )
            })
            .collect();
        ours += seconds(|| {
            marked.iter().try_for_each(|(id, body, word)| {
                index.put(*id, Document::new().text("body", body))?;
                ensure!(
                    index
                        .snapshot()
                        .search(word)?
                        .first()
                        .is_some_and(|hit| hit.key == Key::Integer(*id))
                );
                Ok(())
            })
        })?;
        theirs += seconds(|| {
            marked.iter().try_for_each(|(id, body, word)| {
                insert.execute((id, body))?;
                ensure!(select.query_row([word], |row| row.get::<_, i64>(0))? == *id);
                Ok(())
            })
        })?;
    }
    let [ours, theirs] = [ours, theirs].map(|seconds| seconds * 1e6 / new.len() as f64);
    println!(
        "Write and find: {ours:.1} µs, and {theirs:.1} µs in FTS5 {}: {:.1}×",
        rusqlite::version(),
        theirs / ours
    );
    Ok(())
}
