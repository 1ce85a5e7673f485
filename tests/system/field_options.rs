//! Fields with their own analyzer, their own lengths, and their own choice of what is kept.

use tillite::{
    Document, Error, FieldOptions, Index, Options, Order, Query, Search, Statistics, Value, text,
};
use tillite_tests::{body, integer, keys};

fn with_analyzer(name: &str) -> FieldOptions {
    FieldOptions::new().analyzer(text::analyzer(name).unwrap())
}

#[test]
fn each_field_is_searched_and_marked_by_its_own_analyzer() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options::new().field("body", with_analyzer("english"));
    let index = options
        .field("part", with_analyzer("trigram"))
        .open(&folder)
        .unwrap();
    let bolt = body("the running bolts")
        .text("part", "M8X125")
        .text("title", "running");
    index.put(1, bolt).unwrap();
    index.put(2, body("M8X125").text("title", "runs")).unwrap();
    drop(index);

    let index = Index::open(&folder).unwrap();
    for _ in 0..2 {
        let snapshot = index.snapshot();
        for (query, expected) in [
            ("run", &[1][..]),
            ("runs", &[1, 2]),
            ("title:run", &[]),
            ("8x12", &[1]),
            ("body:8x12", &[]),
            ("the bolt x125", &[1]),
            ("body:blot~1", &[1]),
            ("body:\"run bol\"*", &[1]),
        ] {
            assert_eq!(keys(&snapshot, query), expected, "{query}");
        }
        assert_eq!(keys(&snapshot, Query::all_words("the bolt x125")), [1]);
        let highlighter = snapshot.highlighter("run 8x12").unwrap();
        let marked = |field, text| highlighter.highlight(field, text).to_html();
        assert_eq!(
            marked("body", "running M8X125"),
            "<mark>running</mark> M8X125"
        );
        assert_eq!(marked("part", "M8X125"), "M<mark>8X12</mark>5");
        assert_eq!(marked("title", "running M8X125"), "running M8X125");
        index.compact().unwrap();
    }
    drop(index);
    let other = Options::new()
        .field("part", with_analyzer("english"))
        .open(&folder);
    assert!(
        matches!(other, Err(Error::SettingsDiffer { recorded, .. }) if recorded.contains("trigram"))
    );
}

#[test]
fn a_field_is_stored_or_indexed_or_both_words_and_a_value() {
    let both = FieldOptions::new().words_and_value(true);
    let index = Options::new()
        .field("body", FieldOptions::new().store(false))
        .field("image", FieldOptions::new().index(false))
        .field("title", both.clone())
        .field("zip", both)
        .open_in_memory()
        .unwrap();
    let stored = |title, zip| {
        Document::new()
            .text("title", title)
            .integer("zip", zip)
            .text("image", "png")
    };
    index
        .put(1, stored("Zinc ore", 10115).text("body", "grey"))
        .unwrap();
    index
        .put(2, stored("Iron ore", 80331).text("body", "red"))
        .unwrap();
    for _ in 0..2 {
        let snapshot = index.snapshot();
        assert_eq!(snapshot.get(1).unwrap(), Some(stored("Zinc ore", 10115)));
        for (query, expected) in [
            ("grey", &[1][..]),
            ("png", &[]),
            ("80331", &[2]),
            ("zip:<20000", &[1]),
        ] {
            assert_eq!(keys(&snapshot, query), expected, "{query}");
        }
        let by_title = snapshot.search(Search::new("ore").sort_by("title", Order::Ascending));
        assert_eq!(integer(&by_title.unwrap()[0].key), 2);
        let error = snapshot
            .count(Query::equal("image", Value::Keyword("png")))
            .unwrap_err();
        assert!(error.to_string().contains("not indexed"), "{error}");
        index.compact().unwrap();
    }
}

#[test]
fn with_field_lengths_a_title_that_is_the_query_beats_a_passing_mention() {
    let article = |title, text: &str| Document::new().text("title", title).text("body", text);
    let documents = [
        article(
            "Granite",
            &"a coarse rock of quartz and feldspar ".repeat(20),
        ),
        article(
            "Kitchen counters of all kinds",
            &format!("granite {}", "and more ".repeat(40)),
        ),
        article("Basalt columns by the sea", "dark and fine"),
    ];
    let [whole, first, rest] = [0..3, 0..1, 1..3].map(|keys| {
        let index = Index::in_memory().unwrap();
        for key in keys {
            index.put(key as i64, &documents[key]).unwrap();
        }
        index.snapshot()
    });
    let search = Search::new("granite");
    assert_eq!(integer(&whole.search(&search).unwrap()[0].key), 1);
    let search = search.field_lengths();
    let hits = whole.search(&search).unwrap();
    assert_eq!(integer(&hits[0].key), 0);

    // Two indexes rank as one.
    let mut statistics = first.statistics(&search).unwrap();
    statistics += &Statistics::from_bytes(&rest.statistics(&search).unwrap().to_bytes()).unwrap();
    let search = search.statistics(statistics);
    assert_eq!(
        [
            first.search(&search).unwrap(),
            rest.search(&search).unwrap()
        ]
        .concat(),
        hits
    );
}
