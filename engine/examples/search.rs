//! Indexes a few documents, then runs a filtered search and prints a snippet for each hit.
//!
//! `cargo run --package tillite --example search`

use tillite::{Document, Index, Result};

const SNIPPET_CHARS: usize = 60;

fn main() -> Result<()> {
    // `Index::open(folder)` keeps the index on disk instead.
    let index = Index::in_memory()?;
    let rocks = [
        ("tillite", "Glacial till that has turned to stone", 1906),
        ("varve", "A year's layer of mud in a glacial lake", 1862),
        ("granite", "Magma that cooled slowly underground", 1596),
    ];
    for (name, description, year) in rocks {
        let document = Document::new()
            .text("description", description)
            .integer("year", year);
        index.put(name, document)?;
    }

    let query = "glaci* year:>1900";
    let snapshot = index.snapshot();
    let hits = snapshot.search(query)?;
    assert_eq!(hits.len(), 1);

    let highlighter = snapshot.highlighter(query)?;
    for hit in hits {
        let document = snapshot.get(&hit.key)?.unwrap_or_default();
        let description = document.get("description").and_then(|value| value.as_str());
        let description = description.unwrap_or_default();
        let snippet = highlighter.snippet("description", description, SNIPPET_CHARS);
        println!("{} ({:.2}): {}", hit.key, hit.score, snippet.to_html());
    }
    Ok(())
}
