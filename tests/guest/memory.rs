//! Whatever memory there is, a large input either works or fails with an error that changes
//! nothing.

use tillite::embed::{Core, Settings};
use tillite::{Batch, Document, Index, Options, Query, Result, Search};
use tillite_tests::{body, keys, scale};

use crate::allocator::with_budget;

/// Larger than the headroom that the engine keeps, so that one unchecked copy of it aborts the
/// test.
const TEXT_BYTES: usize = 5 << 20;

/// Tries `work` with more and more memory until it succeeds, and calls `after_failure` in between.
fn with_rising_budget<T>(
    mut work: impl FnMut() -> Result<T>,
    mut after_failure: impl FnMut(),
) -> T {
    let mut budget_bytes = 2 << 20;
    loop {
        match with_budget(budget_bytes, &mut work) {
            Ok(outcome) => return outcome,
            Err(error) => assert_eq!(error.to_string(), "out of memory"),
        }
        after_failure();
        budget_bytes += budget_bytes / (2 * scale() as usize);
    }
}

fn eventually<T>(work: impl FnMut() -> Result<T>) -> T {
    with_rising_budget(work, || ())
}

/// Writes, searches, flushes and merges a batch whose document 1 matches `query`.
fn survive(analyzer: &str, query: &str, fill: impl Fn(&mut Batch) -> Result<()>) {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new()
        .background_threads(false)
        .analyzer(tillite::text::analyzer(analyzer).unwrap());
    let index = options.open(&folder).unwrap();
    index.put(i64::MAX, body("small")).unwrap();
    index.flush().unwrap();

    let write = || {
        let mut batch = Batch::new();
        fill(&mut batch)?;
        index.write(batch)
    };
    let sequence = with_rising_budget(write, || assert_eq!(index.snapshot().documents(), 1));
    assert_eq!(sequence, 2);

    read(&index, query);
    eventually(|| index.flush());
    read(&index, query);
    eventually(|| index.compact());
    index.close().unwrap();
    assert_eq!(keys(&options.open(&folder).unwrap().snapshot(), query), [1]);
}

fn read(index: &Index, query: &str) {
    let snapshot = index.snapshot();
    assert_eq!(eventually(|| snapshot.search(Search::new(query))).len(), 1);
    assert!(eventually(|| snapshot.get(1)).is_some());
}

fn survive_text(analyzer: &str, query: &str, text: &str) {
    survive(analyzer, query, |batch| batch.put(1, body(text)));
    let core = Core::<Vec<u8>>::create(
        &Settings::new().analyzer(tillite::text::analyzer(analyzer).unwrap()),
    );
    let highlighter = core.snapshot().highlighter(query).unwrap();
    assert!(
        !eventually(|| highlighter.try_snippet("body", text, 100))
            .marks()
            .is_empty()
    );
}

fn repeated(piece: &str) -> String {
    piece.repeat(TEXT_BYTES / piece.len())
}

#[test]
fn a_document_of_one_repeated_word_needs_memory_or_fails_cleanly() {
    survive_text("standard", "\"ab ab a\"*", &repeated("ab "));
}

#[test]
fn a_document_of_distinct_words_needs_memory_or_fails_cleanly() {
    let text: String = (0..TEXT_BYTES / 16)
        .map(|number| format!("w{number:014} "))
        .collect();
    survive_text("standard", "w00000000000007", &text);
}

#[test]
fn a_document_without_spaces_needs_memory_or_fails_cleanly() {
    survive_text("english", "x*", &repeated("x"));
    survive_text(
        "english",
        "\"x y\"",
        &format!("x.y.{}", "granite.".repeat(TEXT_BYTES / 16)),
    );
    survive_text(
        "trigram",
        "abc",
        &format!("abc{}", "z".repeat(TEXT_BYTES / 8)),
    );
    survive_text(
        "standard",
        "e",
        &format!("e{}", "\u{301}".repeat(TEXT_BYTES / 16)),
    );
}

#[test]
fn a_large_keyword_needs_memory_or_fails_cleanly() {
    let keyword = repeated("k");
    survive("standard", "granite", |batch| {
        batch.put(1, body("granite").keyword("tag", &keyword))
    });
}

#[test]
fn a_batch_of_many_documents_needs_memory_or_fails_cleanly() {
    survive("standard", "first", |batch| {
        // Keys that descend need a table and a sort.
        (2..60_000)
            .rev()
            .try_for_each(|key| batch.put(key, Document::new().text("body", "granite")))?;
        batch.put(1, body("first"))
    });
}

#[test]
fn a_shard_that_grows_by_small_batches_fails_cleanly() {
    let mut core = Core::<Vec<u8>>::create(&Settings::new());
    let error = with_budget(16 << 20, || {
        let mut apply = |key: i64| {
            let mut batch = Batch::new();
            batch.put(key, body(&format!("a{key} b{key} c{key} d{key}")))?;
            core.apply(batch)
        };
        (0..).find_map(|key| apply(key).err()).unwrap()
    });
    assert_eq!(error.to_string(), "out of memory");
    assert_eq!(
        core.snapshot().count(Query::everything()).unwrap(),
        core.sequence()
    );
}

#[test]
fn a_long_text_is_analyzed_in_pieces() {
    let text = repeated("Granite cools slowly, deep underground. ") + "The end";
    let mut batch = Batch::new();
    batch.put(1, body(&text)).unwrap();
    let mut core = Core::<Vec<u8>>::create(&Settings::new().store(false));
    with_budget(5 * TEXT_BYTES, || core.apply(batch)).unwrap();

    let snapshot = core.snapshot();
    let sentences = TEXT_BYTES / 40;
    assert_eq!(snapshot.words() as usize, 5 * sentences + 2);
    let explanation = snapshot
        .explain("\"granite cools slowly deep underground\"", 1)
        .unwrap()
        .unwrap();
    assert_eq!(explanation.contributions[0].frequency, sentences as f32);

    let highlighter = snapshot.highlighter("end").unwrap();
    let snippet = with_budget(TEXT_BYTES, || highlighter.snippet("body", &text, 7));
    assert_eq!(snippet.to_html(), "…The <mark>end</mark>");
}

#[test]
fn replaying_or_repairing_without_memory_loses_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().background_threads(false);
    let index = options.open(folder.path().join("live")).unwrap();
    index.put(1, body(&repeated("granite "))).unwrap();
    // A copy of an open index is what a crash would leave.
    let crashed = folder.path().join("crashed");
    std::fs::create_dir(&crashed).unwrap();
    for entry in std::fs::read_dir(folder.path().join("live"))
        .unwrap()
        .map(Result::unwrap)
    {
        std::fs::copy(entry.path(), crashed.join(entry.file_name())).unwrap();
    }

    assert_eq!(
        eventually(|| options.open_reader(&crashed))
            .snapshot()
            .documents(),
        1
    );
    for _ in ["in the log", "in a segment"] {
        assert!(eventually(|| options.repair(&crashed)).is_empty());
        eventually(|| options.verify(&crashed));
        let reopened = eventually(|| options.open(&crashed));
        assert_eq!(keys(&reopened.snapshot(), "granite"), [1]);
        reopened.flush().unwrap();
    }
}
