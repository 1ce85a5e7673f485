//! Past a limit the refusal is clear and changes nothing. At the limit all works.

use tillite::{Batch, Document, Error, Index, Query, Result, limits};
use tillite_tests::body;

fn is_refused<T>(outcome: Result<T>, limit: usize) -> bool {
    matches!(outcome, Err(Error::LimitExceeded { limit: named, .. }) if named == limit as u64)
}

#[test]
fn documents_past_a_limit_are_refused_with_their_whole_batch() {
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    let fields = |count: usize| {
        (0..count).fold(Document::new(), |document, n| {
            document.integer(&n.to_string(), 1)
        })
    };
    assert!(is_refused(
        index.put("k".repeat(limits::KEY_BYTES + 1), body("")),
        limits::KEY_BYTES
    ));
    assert!(is_refused(
        index.put("k", body(&" ".repeat(limits::DOCUMENT_BYTES))),
        limits::DOCUMENT_BYTES
    ));
    assert!(is_refused(
        index.put("k", body(&"a ".repeat(limits::DOCUMENT_WORDS + 1))),
        limits::DOCUMENT_WORDS
    ));
    assert!(is_refused(
        index.put("k", Document::new().text(&"n".repeat(1025), "")),
        limits::FIELD_NAME_BYTES
    ));
    assert!(matches!(
        index.put("k", Document::new().float("n", f64::NAN)),
        Err(Error::Invalid { .. })
    ));
    let mut batch = Batch::new();
    batch
        .put("fine", body("granite"))
        .and_then(|()| batch.put("wide", fields(limits::FIELDS)))
        .unwrap();
    assert!(is_refused(index.write(batch), limits::FIELDS));
    assert_eq!(
        (
            index.snapshot().sequence(),
            index.snapshot().fields().len(),
            index.snapshot().key_kind()
        ),
        (0, 0, None)
    );

    index.put(1, fields(limits::FIELDS)).unwrap();
    assert!(
        index
            .put("one", fields(1))
            .unwrap_err()
            .to_string()
            .contains("integer keys")
    );
}

#[test]
fn the_last_words_of_the_longest_document_are_found() {
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    index
        .put(
            1,
            body(&("a ".repeat(limits::DOCUMENT_WORDS - 2) + "last words")),
        )
        .unwrap();
    index.flush().unwrap();
    assert_eq!(index.snapshot().count("\"a last words\"").unwrap(), 1);
}

#[test]
fn queries_past_a_limit_are_refused_and_those_at_it_run() {
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    index.put(1, body("w1 w2")).unwrap();
    let count = |query: Query| index.snapshot().search(query).map(|hits| hits.len());
    let nested =
        |depth: usize| format!("{}w1{}", "w2 AND (w3 OR ".repeat(depth), ")".repeat(depth));
    let words = |count: usize| {
        (0..count)
            .map(|n| format!("w{n}"))
            .collect::<Vec<_>>()
            .join(" OR ")
    };
    let built = |depth: usize| (0..depth).fold(Query::phrase("w1"), |query, _| !query);

    for parse in [|text: &str| Ok(Query::web(text)), Query::fts5] {
        let count = |text: String| parse(&text).and_then(count);
        assert_eq!(count(nested(limits::QUERY_DEPTH)).unwrap(), 1);
        assert_eq!(count(words(limits::QUERY_WORDS)).unwrap(), 1);
        assert!(is_refused(
            count(nested(limits::QUERY_DEPTH + 1)),
            limits::QUERY_DEPTH
        ));
        assert!(is_refused(count("(".repeat(500_000)), limits::QUERY_DEPTH));
        assert!(is_refused(
            count(words(limits::QUERY_WORDS + 1)),
            limits::QUERY_WORDS
        ));
        assert!(is_refused(
            count(" ".repeat(limits::QUERY_BYTES + 1)),
            limits::QUERY_BYTES
        ));
    }
    assert_eq!(count(built(limits::QUERY_DEPTH)).unwrap(), 1);
    assert!(is_refused(count(built(500_000)), limits::QUERY_DEPTH));
    assert!(is_refused(count(Query::typo("w1", 3)), limits::TYPO_EDITS));
    assert_eq!(
        count(Query::web(format!("{}w1", "NOT ".repeat(200_000)))).unwrap(),
        1
    );
}
