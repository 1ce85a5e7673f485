//! Fields come and go with the documents that have them.

use tillite::testing::SimulatedDisk;
use tillite::{Batch, Document, Error, Index, Options, Order, Search, limits};
use tillite_tests::{body, keys};

use super::PATH;

fn on(disk: &SimulatedDisk) -> Options {
    Options::new().simulated_disk(disk)
}

/// A document with as many fields as fit beside `body` and one more.
fn junk(prefix: &str) -> Document {
    (2..limits::FIELDS).fold(body("junk"), |document, number| {
        document.keyword(&format!("{prefix}{number}"), "x")
    })
}

#[test]
fn the_fields_of_a_deleted_document_make_room_for_new_ones() {
    let disk = SimulatedDisk::new(1);
    let mut index = on(&disk).open(PATH).unwrap();
    index.put(0, body("kept").keyword("tag", "x")).unwrap();
    for round in 0..4 {
        let prefix = format!("round{round}_");
        index.put(1, junk(&prefix)).unwrap();
        assert!(matches!(
            index.put(2, body("").integer("more", 1)),
            Err(Error::LimitExceeded { .. })
        ));

        // The batch that took over old fields' numbers has to replay.
        disk.lose_power();
        index = on(&disk).open(PATH).unwrap();
        let snapshot = index.snapshot();
        assert_eq!(keys(&snapshot, format!("{prefix}7:x")), [1]);
        assert_eq!(keys(&snapshot, "tag:x"), [0]);
        assert_eq!(snapshot.fields().len(), limits::FIELDS);
        index.delete(1).unwrap();
        if round % 2 == 0 {
            index.compact().unwrap();
            assert_eq!(index.snapshot().fields().len(), 2);
        }
    }
    on(&disk).verify(PATH).unwrap();
}

#[test]
fn a_batch_that_was_prepared_before_fields_were_retired_keeps_its_fields() {
    let index = on(&SimulatedDisk::new(1)).open(PATH).unwrap();
    index
        .put(1, junk("old"))
        .and_then(|_| index.delete(1))
        .unwrap();
    let mut batch = Batch::new();
    batch.put(2, body("").keyword("old2", "x")).unwrap();
    let prepared = index.snapshot().prepare(batch).unwrap();

    index.put(3, junk("new")).unwrap();
    index.write_prepared(prepared).unwrap();
    assert_eq!(keys(&index.snapshot(), "old2:x"), [2]);
    assert_eq!(keys(&index.snapshot(), "new2:x OR new3:x"), [3]);
}

#[test]
fn a_name_is_a_field_only_while_a_live_document_has_it() {
    let stages: [fn(&Index); 3] = [
        |_| {},
        |index| index.flush().unwrap(),
        |index| index.compact().unwrap(),
    ];
    for stage in stages {
        let index = on(&SimulatedDisk::new(1)).open(PATH).unwrap();
        index.put(1, body("error:timeout")).unwrap();
        index
            .put(2, body("other").keyword("error", "timeout"))
            .unwrap();
        index
            .put(3, body("other").text("error", "timeout"))
            .unwrap();
        stage(&index);
        let with_both = index.snapshot();
        index.delete(2).unwrap();
        assert_eq!(keys(&index.snapshot(), "error:timeout"), [3]);

        index.delete(3).unwrap();
        stage(&index);
        let snapshot = index.snapshot();
        assert_eq!(keys(&snapshot, "error:timeout"), [1]);
        let highlighter = snapshot.highlighter("error:timeout").unwrap();
        assert_eq!(
            highlighter.highlight("body", "error:timeout").to_html(),
            "<mark>error:timeout</mark>"
        );
        assert_eq!(keys(&with_both, "error:timeout"), [2, 3]);
    }
}

#[test]
fn a_program_may_go_on_sorting_by_a_field_that_is_gone() {
    let index = on(&SimulatedDisk::new(1)).open(PATH).unwrap();
    index.put(1, body("all")).unwrap();
    index
        .put(2, body("all").integer("price", 3).text("title", "tea"))
        .unwrap();
    index.delete(2).and_then(|_| index.compact()).unwrap();
    let search = Search::new("all")
        .sort_by("price", Order::Ascending)
        .weight("title", 2.0);
    assert_eq!(index.snapshot().search(search).unwrap().len(), 1);
}

#[test]
fn an_occurrence_names_its_field_after_others_have_been_retired() {
    let index = on(&SimulatedDisk::new(1)).open(PATH).unwrap();
    index.put(1, Document::new().integer("gone", 1)).unwrap();
    index.put(2, body("granite")).unwrap();
    index.delete(1).and_then(|_| index.compact()).unwrap();
    let snapshot = index.snapshot();
    let mut names = Vec::new();
    let note_field = |_: &_, field: usize, _| names.push(snapshot.fields()[field].name());
    snapshot.occurrences(b"granite", note_field).unwrap();
    assert_eq!(names, ["body"]);
}
