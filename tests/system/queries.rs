//! The web syntax, fields and filters.

use tillite::{Batch, Document, Error, Index, Options, Order, Query, Search, Timestamp};
use tillite_tests::{body, integer, keys};

use crate::stages::{expect, in_every_stage};

#[test]
fn whatever_is_typed_finds_itself() {
    let typed = [
        "o'neil's",
        "follow-up",
        "v2.1",
        "a@b.org",
        "C++",
        "5\" disk",
        "x - * y",
        "(open",
        "close)",
        "tea AND",
        "OR",
        "--force",
        "http://a.b/c?d=e",
        "body: text",
        "12:30",
        "what?!",
        "~",
        "a~b",
        "[x]",
        "\\",
        "NEAR(",
        "^up",
        "“curly",
    ];
    for analyzer in ["standard", "trigram"] {
        let documents: Vec<_> = typed
            .iter()
            .map(|text| body(&format!("before {text} after")))
            .collect();
        in_every_stage(analyzer, &documents, |snapshot| {
            for (key, text) in (0..).zip(typed) {
                assert!(
                    keys(snapshot, format!("before {text} after")).contains(&key),
                    "{text}"
                );
                assert!(
                    keys(snapshot, text).contains(&key) || !text.contains(char::is_alphanumeric),
                    "{text}"
                );
            }
        });
    }
    expect(
        "standard",
        &["tea"],
        &[
            ("\"", &[]),
            ("- *", &[]),
            ("", &[]),
            ("()", &[]),
            ("*", &[0]),
        ],
    );
}

#[test]
fn operators_bind_as_documented() {
    let answers: [(_, &[i64]); 11] = [
        ("tea AND NOT milk", &[0]),
        ("tea NOT milk", &[0]),
        ("tea -milk", &[0]),
        ("+tea +milk", &[1]),
        ("tea milk OR sugar", &[1, 2]),
        ("(tea OR sugar) milk", &[1, 2]),
        ("-(tea OR water)", &[2]),
        ("milk -\"milk sugar\"", &[1]),
        ("sugar OR -milk", &[0, 2]),
        ("tea or milk", &[]),
        ("\"milk su\"* OR tee~1 -milk", &[0, 2]),
    ];
    expect("standard", &["tea", "tea milk", "milk sugar"], &answers);
}

#[test]
fn a_rare_word_beside_nested_groups_equals_a_scan() {
    let text = |n: i64| {
        let words = [("tag", 2503), ("a", 2), ("b", 3), ("c", 5), ("d", 7)];
        words
            .iter()
            .filter(|(_, every)| n % every == 0)
            .map(|(word, _)| format!("{word} "))
            .collect::<String>()
    };
    let expected: Vec<i64> = (0..20_000)
        .filter(|n| n % 2503 == 0 && (n % 6 == 0 || n % 35 == 0))
        .collect();
    let dir = tempfile::tempdir().unwrap();
    let mut index = Index::open(&dir).unwrap();
    for stage in 0..4 {
        let mut batch = Batch::new();
        (0..20_000)
            .step_by(stage + 1)
            .for_each(|n| batch.put(n, body(&text(n))).unwrap());
        match stage {
            0 => drop(index.write(batch).unwrap()),
            1 => index.flush().unwrap(),
            2 => index.write(batch).and_then(|_| index.compact()).unwrap(),
            _ => index = index.close().and_then(|()| Index::open(&dir)).unwrap(),
        }
        let query = "tag AND ((a AND b) OR (c AND d))";
        assert_eq!(
            (
                keys(&index.snapshot(), query),
                index.snapshot().search(query).unwrap().len()
            ),
            (expected.clone(), 2)
        );
    }
}

#[test]
fn nothing_reaches_from_one_value_into_the_next() {
    let documents = [
        body("red car").text("body", "blue boat"),
        body("red car").text("title", "blue boat"),
        body("car of blue"),
    ];
    in_every_stage("english", &documents, |snapshot| {
        assert_eq!(keys(snapshot, "\"car blue\""), []);
        assert_eq!(keys(snapshot, "\"blue boat\""), [0, 1]);
        for query in [
            Query::web("\"car blue\"~9"),
            Query::web("\"car of blue\""),
            Query::near(["car", "blue"], 9),
        ] {
            assert_eq!(keys(snapshot, query), [2]);
        }
    });
}

#[test]
fn slop_is_shared_by_the_whole_phrase() {
    let texts = [
        "one x two three",
        "one x two x three",
        "two one three",
        "one",
    ];
    let answers: [(_, &[i64]); 3] = [
        ("\"one two three\"~1", &[0]),
        ("\"one two three\"~2", &[0, 1, 2]),
        ("\"one one\"~5", &[]),
    ];
    expect("standard", &texts, &answers);
}

fn products() -> Vec<Document> {
    let time = |text: &str| text.parse::<Timestamp>().unwrap();
    vec![
        body("green tea")
            .text("title", "Sencha")
            .keyword("tag", "New York")
            .integer("price", 3)
            .timestamp("time", time("2024-02-29T23:59:59Z")),
        body("black tea, not sencha")
            .keyword("tag", "new")
            .keyword("tag", "a..b")
            .float("price", -4.5)
            .timestamp("time", time("2024-03-01")),
        body("tea at 10:30").float("price", 3.5).integer("price", 9),
    ]
}

#[test]
fn fields_and_filters_can_be_typed() {
    let answers: [(_, &[i64]); 22] = [
        ("title:sencha", &[0]),
        ("Title:(sencha OR tea)", &[0]),
        ("sencha -title:sencha", &[1]),
        ("10:30", &[2]),
        ("tag:new", &[1]),
        ("tag:\"New York\"", &[0]),
        ("tag:New*", &[0]),
        ("tag:a..b", &[1]),
        ("tag:*", &[0, 1]),
        ("price:3.0", &[0]),
        ("price:-4.5", &[1]),
        ("price:>3", &[2]),
        ("price:<=3", &[0, 1]),
        ("price:4..8", &[]),
        ("price:[3 TO 3.5}", &[0]),
        ("price:(3 OR 9)", &[0, 2]),
        ("price:cheap", &[]),
        ("time:2024-02", &[0]),
        ("time:2024-02-29", &[0]),
        ("time:>2024-02-29", &[1]),
        ("time:..2024", &[0, 1]),
        ("time:>=2024-03-01T01:00+01:00", &[1]),
    ];
    in_every_stage("standard", &products(), |snapshot| {
        answers
            .iter()
            .for_each(|(query, expected)| assert_eq!(keys(snapshot, *query), *expected, "{query}"));
        let sorted = |field, order| -> Vec<_> {
            snapshot
                .search(Search::new("tea").sort_by(field, order))
                .unwrap()
                .iter()
                .map(|hit| integer(&hit.key))
                .collect()
        };
        assert_eq!(
            (
                sorted("price", Order::Descending),
                sorted("time", Order::Descending)
            ),
            (vec![2, 0, 1], vec![1, 0, 2])
        );
        for wrong in [
            Search::new("tea").sort_by("body", Order::Ascending),
            Search::new("tea").weight("titel", 2.0),
        ] {
            assert!(matches!(snapshot.search(wrong), Err(Error::Invalid { .. })));
        }
    });
}

#[test]
fn a_new_field_needs_no_rebuild() {
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    index
        .put(1, body("tea"))
        .and_then(|_| index.compact())
        .unwrap();
    index
        .put(
            2,
            Document::new().integer("year", 2020).text("title", "tea"),
        )
        .unwrap();
    for _ in 0..2 {
        let snapshot = index.snapshot();
        assert_eq!(
            ["body:tea", "title:tea", "tea -year:2020"].map(|query| keys(&snapshot, query)),
            [[1], [2], [1]]
        );
        index.compact().unwrap();
    }
}

#[test]
fn batches_that_were_prepared_at_once_each_keep_their_new_fields() {
    let dir = tempfile::tempdir().unwrap();
    let index = Index::open(&dir).unwrap();
    let prepared = [(1, "left"), (2, "right")].map(|(key, field)| {
        let mut batch = Batch::new();
        batch.put(key, Document::new().text(field, "tea")).unwrap();
        index.snapshot().prepare(batch).unwrap()
    });
    prepared
        .into_iter()
        .for_each(|batch| _ = index.write_prepared(batch).unwrap());
    assert_eq!(
        ["left:tea", "right:tea"].map(|query| keys(&index.snapshot(), query)),
        [[1], [2]]
    );
}

#[test]
fn without_positions_a_phrase_is_refused_and_a_hyphenated_word_is_not() {
    let dir = tempfile::tempdir().unwrap();
    let index = Options::new().positions(false).open(&dir).unwrap();
    index.put(1, body("a follow-up")).unwrap();
    assert_eq!(keys(&index.snapshot(), "follow-up"), [1]);
    assert!(
        index
            .snapshot()
            .count("\"follow up\"")
            .unwrap_err()
            .to_string()
            .contains("no positions")
    );
}
