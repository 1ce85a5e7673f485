//! A query that repeats a word, against a document that repeats it too, takes neither words times
//! occurrences of memory, nor that much time without a check for cancellation.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tillite::embed::{Core, Settings};
use tillite::{Batch, Canceller, Error, Query, Search, Snapshot};
use tillite_tests::body;
use tillite_tests::pages::{Paged, Pages};

use crate::allocator::with_budget;

const WORDS: usize = 300;
const OCCURRENCES: usize = 30_000;
/// Half of what one position for each word and occurrence would take.
const BUDGET_BYTES: usize = WORDS * OCCURRENCES * size_of::<u32>() / 2;

fn text() -> String {
    "a ".repeat(OCCURRENCES)
}

/// The text in a shard, and in a segment.
fn snapshots() -> [Snapshot<Paged>; 2] {
    let mut core = Core::create(&Settings::new());
    let mut batch = Batch::new();
    batch.put(1, body(&text())).unwrap();
    core.apply(batch).unwrap();
    let in_shard = core.snapshot();
    core.freeze();
    let job = core.plan_flush().unwrap();
    core.install(job.run(&Pages::default()).unwrap()).unwrap();
    [in_shard, core.snapshot()]
}

fn queries(words: usize) -> [(&'static str, Query); 6] {
    let repeated = "a ".repeat(words);
    [
        ("phrase", Query::phrase(&repeated)),
        ("slop", Query::phrase_with_slop(&repeated, 2)),
        ("NEAR", Query::near(vec!["a"; words], 5)),
        ("AND of words", Query::all_words(&repeated)),
        (
            "OR of phrases",
            Query::or(vec![Query::phrase("a a"); words / 2]),
        ),
        (
            "OR of NEARs",
            Query::or(vec![Query::near(["a", "a a"], 1); words / 3]),
        ),
    ]
}

#[test]
fn a_repeated_word_is_searched_in_bounded_memory() {
    for snapshot in snapshots() {
        for (name, query) in queries(WORDS) {
            let hits = with_budget(BUDGET_BYTES, || snapshot.search(&query));
            assert_eq!(hits.expect(name).len(), 1, "{name}");
        }
        let explanation = snapshot
            .explain(Query::phrase("a ".repeat(WORDS)), 1)
            .unwrap()
            .unwrap();
        assert_eq!(
            explanation.contributions[0].frequency,
            (OCCURRENCES - WORDS + 1) as f32
        );
    }
}

/// Up to a million marks are listed one by one, whatever the query.
const MARKS_BUDGET_BYTES: usize = 96 << 20;

#[test]
fn a_repeated_word_is_highlighted_in_bounded_memory() {
    let [snapshot, _] = snapshots();
    let text = text();
    for (name, query) in queries(WORDS) {
        let highlighter = snapshot.highlighter(query).unwrap();
        let marked = with_budget(MARKS_BUDGET_BYTES, || highlighter.highlight("body", &text));
        let marked_words: usize = marked
            .marks()
            .iter()
            .map(|mark| mark.len().div_ceil(2))
            .sum();
        assert_eq!(marked_words, OCCURRENCES, "{name}");
    }
}

#[test]
fn the_instances_of_a_repeated_word_take_bounded_memory() {
    let [_, snapshot] = snapshots();
    for (name, query) in queries(WORDS) {
        let mut matches = snapshot.fts5_matches(query, Canceller::new()).unwrap();
        let instances = with_budget(MARKS_BUDGET_BYTES, || {
            assert_eq!(matches.best(1, &[])?.len(), 1);
            assert!(matches.visit(1)?);
            matches.instances()
        });
        let ends = instances
            .expect(name)
            .into_iter()
            .map(|instance| instance.position + instance.words);
        assert_eq!(ends.max(), Some(OCCURRENCES as u32), "{name}");
    }
}

/// Far more checks than a search makes before it comes to the first document.
fn cancelled_at_the_fiftieth_check(query: Query) -> Search {
    let checks = Arc::new(AtomicUsize::new(0));
    Search::new(query).canceller(Canceller::when(move || checks.fetch_add(1, Relaxed) >= 50))
}

#[test]
fn a_search_is_cancelled_inside_one_document() {
    for snapshot in snapshots() {
        for (name, query) in queries(WORDS) {
            let outcome = snapshot.search(cancelled_at_the_fiftieth_check(query));
            assert!(matches!(outcome, Err(Error::Cancelled)), "{name}");
        }
    }
}

#[test]
fn highlighting_is_cancelled_inside_one_text() {
    let [snapshot, _] = snapshots();
    // A NEAR of one phrase and its repeats has nothing long to do.
    for (name, query) in queries(WORDS)
        .into_iter()
        .filter(|(name, _)| *name != "NEAR")
    {
        let highlighter = snapshot
            .highlighter(cancelled_at_the_fiftieth_check(query))
            .unwrap();
        assert!(
            matches!(
                highlighter.try_highlight("body", &text()),
                Err(Error::Cancelled)
            ),
            "{name}"
        );
    }
}
