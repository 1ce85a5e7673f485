//! Sorts, ties, aggregations and stored fields, where the model's small documents do not reach.

use std::time::Duration;

use tillite::{
    Batch, Cursor, Document, Error, Index, Key, Layout, Options, Order, Query, Reorder, Search,
    Snapshot, Timestamp, Value, limits,
};
use tillite_tests::{body, integer};

fn index_of(documents: impl IntoIterator<Item = (i64, Document)>) -> Index {
    let index = Index::in_memory().unwrap();
    let mut batch = Batch::new();
    for (key, document) in documents {
        batch.put(key, document).unwrap();
    }
    index.write(batch).unwrap();
    index
}

fn top(snapshot: &Snapshot, search: impl Into<Search>) -> Vec<i64> {
    let hits = snapshot.search(search).unwrap();
    hits.iter().map(|hit| integer(&hit.key)).collect()
}

/// Every number below 20,000 once, in a scattered order.
fn scattered(n: i64) -> i64 {
    n * 7919 % 20_000
}

#[test]
fn ties_go_to_the_least_keys_in_any_order_of_documents_and_on_any_page() {
    let text = |key: i64| ["disk full", "disk nearly full", "fan stopped"][key as usize % 3];
    let document = |key| {
        body(text(key))
            .integer("n", key % 50)
            .keyword("tag", text(key))
    };
    for is_in_key_order in [true, false] {
        let keys = (0..20_000).map(|n| if is_in_key_order { n } else { scattered(n) });
        let index = index_of(keys.map(|key| (key, document(key))));
        index.delete(3).unwrap();
        for _ in 0..2 {
            let snapshot = index.snapshot();
            let is_live = |key: &i64| *key != 3;
            let disks = (0..20_000).step_by(3).chain((1..20_000).step_by(3));
            let cases: [(Search, Vec<i64>); 5] = [
                ("*".into(), (0..20_000).collect()),
                ("disk".into(), disks.clone().collect()),
                ("disk full".into(), disks.clone().collect()),
                ("n:>=49".into(), (49..20_000).step_by(50).collect()),
                (
                    Search::new("full").sort_by("tag", Order::Ascending),
                    disks.collect(),
                ),
            ];
            for (search, mut expected) in cases {
                expected.retain(is_live);
                for offset in [0, 380, expected.len() / 2 - 15] {
                    let first = snapshot.answer(search.clone().offset(offset)).unwrap();
                    let second = top(&snapshot, search.clone().after(first.next.unwrap()));
                    let first = first.hits.iter().map(|hit| integer(&hit.key));
                    assert_eq!(
                        Vec::from_iter(first.chain(second)),
                        expected[offset..][..20]
                    );
                }
                expected.sort_unstable();
                let mut matches = snapshot.matches(&search).unwrap();
                for from in [15_000, 0, 19_990, 40] {
                    matches.seek(from).unwrap();
                    let found = matches
                        .by_ref()
                        .take(3000)
                        .map(|key| integer(&key.unwrap()));
                    let later = expected.iter().copied().filter(|&key| key >= from);
                    assert!(found.eq(later.take(3000)), "from {from}: {search:?}");
                }
            }
            index
                .compact_with(&Layout::new().reorder(Reorder::None))
                .unwrap();
        }
    }
}

#[test]
fn a_rare_field_is_sorted_by_before_the_documents_that_lack_it() {
    let index = index_of((0..20_000).map(|key| match key % 9 {
        0 => (key, body("stone").integer("rare", scattered(key))),
        _ => (key, body("stone")),
    }));
    index.compact().unwrap();
    let mut expected = Vec::from_iter((0..20_000).step_by(9));
    expected.sort_by_key(|&key| -scattered(key));
    expected.extend([1, 2]);
    let search = Search::new("stone").sort_by("rare", Order::Descending);
    assert_eq!(top(&index.snapshot(), &search), expected[..10]);
    assert_eq!(
        top(&index.snapshot(), search.limit(expected.len())),
        expected
    );
}

#[test]
fn the_aggregations_of_two_indexes_merge_into_those_of_one() {
    let document = |n: i64| {
        let document = Document::new().keyword("tag", &format!("t{}", n % 7));
        let price = n as f64 * 0.1 * 10f64.powi(n as i32 % 40 - 20);
        let time = Timestamp::from_micros(n * 1_000_003);
        (
            n,
            document
                .float("price", price)
                .integer("n", n)
                .timestamp("time", time),
        )
    };
    let search = (Search::new("*").total().facet("tag").histogram("n", 100.0))
        .time_histogram("time", Duration::from_secs(60))
        .summary("price")
        .summary("time");
    let of = |keys: std::ops::Range<i64>| {
        let snapshot = index_of(keys.map(document)).snapshot();
        snapshot.answer(&search).unwrap().aggregations
    };
    let mut merged = of(700..2000);
    merged.merge(&of(0..700)).unwrap();
    merged.merge(&of(0..0)).unwrap();
    assert_eq!(merged, of(0..2000));
    let mean_time = Timestamp::from_micros(1999 * 1_000_003 / 2);
    assert_eq!(
        merged.summaries()[1].mean(),
        Some(Value::Timestamp(mean_time))
    );

    let other = index_of([document(1)])
        .snapshot()
        .answer(Search::new("*").facet("n"));
    assert!(merged.merge(&other.unwrap().aggregations).is_err());
}

#[test]
fn a_decimal_step_starts_buckets_at_its_multiples() {
    let prices = [-0.1, -0.05, 0.3, 0.35, 0.7];
    let index = index_of((0..).zip(prices.map(|price| Document::new().float("price", price))));
    let answer = index
        .snapshot()
        .answer(Search::new("*").histogram("price", 0.1));
    let expected = [(-0.1, 2), (0.3, 2), (0.7, 1)].map(|(from, count)| (Value::Float(from), count));
    assert!(
        answer.unwrap().aggregations.histograms()[0]
            .buckets()
            .eq(expected)
    );
}

#[test]
fn a_wrong_aggregation_or_cursor_gets_an_error_that_names_the_cause() {
    let count = limits::HISTOGRAM_BUCKETS as i64 + 1;
    let document = |n| {
        body("stone")
            .integer("n", n)
            .float("far", 1e300)
            .keyword("tag", "a")
    };
    let snapshot = index_of((0..count).map(|n| (n, document(n)))).snapshot();
    let all = Search::new("*");
    let outcome = snapshot.answer(all.clone().histogram("n", 1.0));
    assert!(matches!(outcome, Err(Error::LimitExceeded { what, .. }) if what.contains("buckets")));

    let by_score = snapshot.answer(&all).unwrap().next.unwrap();
    for (search, cause) in [
        (all.clone().facet("body"), "is text"),
        (all.clone().facet("nothing"), "no field called"),
        (all.clone().histogram("n", 0.0), "above 0"),
        (all.clone().histogram("far", 1.0), "too small"),
        (all.clone().histogram("tag", 1.0), "has no numbers"),
        (
            all.clone().time_histogram("n", Duration::from_secs(1)),
            "has no times",
        ),
        (all.clone().summary("tag"), "has no numbers or times"),
        (
            all.clone().sort_by("n", Order::Ascending).after(by_score),
            "another sort",
        ),
        (Query::web("stone").boost(-1.0).into(), "a boost must be"),
    ] {
        let error = snapshot.answer(search).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    for text in ["", "0", "é1", "02ffffffff0f", "01000080ff0000"] {
        assert!(text.parse::<Cursor>().is_err(), "{text}");
    }
}

#[test]
fn long_keywords_are_sorted_and_counted_by_all_their_bytes() {
    let keyword = |n: i64| format!("{}{}", "x".repeat(100_000), 9 - n % 10);
    let index = index_of((0..40).map(|n| (n, Document::new().keyword("url", &keyword(n)))));
    index.compact().unwrap();
    let search = Search::new("*").sort_by("url", Order::Ascending).limit(5);
    assert_eq!(top(&index.snapshot(), &search), [9, 19, 29, 39, 8]);
    let answer = index.snapshot().answer(search.facet("url")).unwrap();
    assert!(answer.aggregations.facets()[0].top(1) == [(Value::Keyword(&keyword(9)), 4)]);
}

#[test]
fn deleting_by_query_is_one_batch() {
    let index = index_of((0..100).map(|n| (n, body("stone").integer("n", n))));
    index.flush().unwrap();
    let sequence = index.put(100, body("stone").integer("n", 7)).unwrap();
    assert_eq!(index.delete_matching("n:<10").unwrap(), 11);
    assert_eq!(index.delete_matching("n:<10").unwrap(), 0);
    let snapshot = index.snapshot();
    assert_eq!(
        (snapshot.sequence(), snapshot.documents()),
        (sequence + 1, 90)
    );
}

/// Enough text for dictionaries, and for merges to copy blocks.
fn wordy(key: i64) -> Document {
    let mut rng = fastrand::Rng::with_seed(key as u64);
    let words = (0..60).map(|_| format!("w{:x}", rng.u32(..) >> rng.u8(..30)));
    body(&Vec::from_iter(words).join(" ")).text("title", &format!("secret{}x", key / 6000))
}

#[test]
fn stored_fields_survive_copying_and_leave_nothing_of_deleted_documents() {
    let folder = tempfile::tempdir().unwrap();
    let only_stored = tillite::FieldOptions::new().index(false);
    let index = Options::new()
        .field("body", only_stored)
        .open(&folder)
        .unwrap();
    for keys in [0..6000, 6000..6010, 6010..12_500] {
        let mut batch = Batch::new();
        keys.for_each(|key| batch.put(key, wordy(key)).unwrap());
        index.write(batch).and_then(|_| index.flush()).unwrap();
    }
    let has_secret = || {
        let files = std::fs::read_dir(&folder).unwrap();
        let mut contents = files.map(|file| std::fs::read(file.unwrap().path()).unwrap());
        contents.any(|bytes| bytes.windows(8).any(|window| window == b"secret0x"))
    };
    for first_key in [0, 6000] {
        index.compact().unwrap();
        let snapshot = index.snapshot();
        snapshot.verify().unwrap();
        for key in (first_key..12_500).step_by(7) {
            assert_eq!(snapshot.get(key).unwrap(), Some(wordy(key)));
        }
        assert_eq!(has_secret(), first_key == 0);
        index.delete_matching("secret0x").unwrap();
    }
    let title = index
        .snapshot()
        .get_fields(Key::Integer(6000), &["title", "none"]);
    assert_eq!(
        title.unwrap(),
        Some(Document::new().text("title", "secret1x"))
    );
}

/// Flips a bit at `offset` in the only segment, and repairs the index.
fn damage_and_repair(folder: &std::path::Path, offset: usize) -> Vec<tillite::Loss> {
    let mut paths = std::fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path());
    let is_segment = |path: &std::path::PathBuf| path.extension() == Some("segment".as_ref());
    let segment = paths.find(is_segment).unwrap();
    let mut bytes = std::fs::read(&segment).unwrap();
    bytes[offset] ^= 1;
    std::fs::write(segment, bytes).unwrap();
    let losses = Options::new().repair(folder).unwrap();
    Options::new().verify(folder).unwrap();
    losses
}

#[test]
fn a_damaged_dictionary_of_stored_fields_loses_no_document() {
    let folder = tempfile::tempdir().unwrap();
    let index = Index::open(&folder).unwrap();
    let text = |key| wordy(key).get("body").unwrap().as_str().unwrap().to_owned();
    let mut batch = Batch::new();
    (0..3000).for_each(|key| batch.put(key, body(&text(key))).unwrap());
    index.write(batch).and_then(|_| index.flush()).unwrap();
    drop(index);
    // With no rows and no columns, the dictionary comes first.
    assert_eq!(damage_and_repair(folder.path(), 100).len(), 1);
    assert_eq!(Index::open(&folder).unwrap().snapshot().documents(), 3000);
}

#[test]
fn a_damaged_column_without_stored_fields_loses_only_its_values() {
    let folder = tempfile::tempdir().unwrap();
    let index = Options::new().store(false).open(&folder).unwrap();
    let mut batch = Batch::new();
    for n in 0..20_000 {
        let document = body("stone")
            .integer("a", scattered(n))
            .integer("b", scattered(n));
        batch.put(n, document).unwrap();
    }
    index.write(batch).and_then(|_| index.flush()).unwrap();
    drop(index);
    let losses = damage_and_repair(folder.path(), 100);
    assert_eq!(losses[0].fields, ["a"]);
    let snapshot = Index::open(&folder).unwrap().snapshot();
    let counts = ["stone", "a:<100", "b:<100"].map(|query| snapshot.count(query).unwrap());
    assert_eq!(counts, [20_000, 0, 100]);
}
